"""What every method returns."""

from collections.abc import Iterator
from typing import Annotated, Any, Self, cast

import jax
import numpy as np

from eb_jax.core.arrays import ArrayLike, Bools, Columns, Floats, Named
from eb_jax.core.attributes import as_sold_out, named_columns
from eb_jax.core.batching import take
from eb_jax.core.checks import as_amounts, as_counts, as_exposure, require_per_item
from eb_jax.core.derivatives import WHOLE_COUNTS, not_differentiable
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import distinct
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array, float64, is_traced, namespace
from eb_jax.core.records import static
from eb_jax.core.storage import Saved, added
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.law import Law
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.posteriors import Posteriors
from eb_jax.distributions.priors import Prior
from eb_jax.distributions.rates import Rates
from eb_jax.methods.cases import Cases, needs_a_prior, own_rates, refined
from eb_jax.methods.effects import AttributeEffects
from eb_jax.methods.outliers import warn_of_outliers

_NPMLE_PRIOR = (
    "the NPMLE's prior and predictions are not differentiable in its data, only its "
    'log_likelihood is. Use method="gamma", or differentiate in the prior through eb.Oracle(prior)'
)


class _GuardedPrior:
    """A fit's prior. Where it has no derivative the fit's gap has none, and reading it says so."""

    def __get__(self, fit: Any, owner: type) -> Any:
        if fit is None:
            return None
        not_differentiable(fit.gap, _NPMLE_PRIOR)
        return vars(fit)["prior"]

    def __set__(self, fit: Any, prior: Prior | None) -> None:
        vars(fit)["prior"] = prior


class Fit(Saved, kw_only=True):
    """A fitted method, or a batch of them from `fit_many`.

    In a batch every array has a leading axis of instances, and `fits[i]` is one fit.

    Attributes:
        method: The method's name.
        prior: The distribution of rates, or None where the method has none. With attributes,
            an item's rate is one of these times its factor; the fitted items' factors average 1.
        log_likelihood: The total over items, factorial terms included.
        converged: Whether the method met its tolerance or passed its diagnostics.
        gap: NPMLE only: no prior has a mean log-likelihood more than this much higher.
        exposure: The exposure shared by all items, or NaN where it varied.

    >>> import eb_jax as eb
    >>> fit = eb.fit([0, 0, 0, 1, 1, 2, 6, 8], method="npmle")
    >>> fit.predict([0, 8], horizon=2.0).mean().round(1)
    array([ 1.3, 13.5])
    """

    method: str = static(default="")
    prior: Prior | None = cast(Prior, _GuardedPrior())
    log_likelihood: Annotated[Floats, "*batch"]
    converged: Annotated[Bools, "*batch"]
    gap: Annotated[Floats, "*batch"] | None = None
    exposure: Annotated[Floats, "*batch"] = cast(Floats, None)  # set by `fit`, not by the method
    _effects: AttributeEffects | None = added()

    @float64
    def predict(
        self,
        counts: Annotated[ArrayLike, "*items"],
        horizon: Annotated[ArrayLike, "*#items"] = 1.0,
        exposure: Annotated[ArrayLike, "*#items"] | None = None,
        *,
        sold_out: Annotated[ArrayLike, "*items"] | None = None,
        attributes: Named | None = None,
    ) -> Demand:
        """The distribution of each item's demand over the next `horizon`, given its count.

        Args:
            counts: (items,), which need not be the counts that were fitted. A batch of fits takes
                (instances, items), or (items,) to ask every fit about the same counts.
            horizon: One number or one per item, in the time unit of `exposure`.
            exposure: One number or one per item. Defaults to the fit's, if that was one number.
                Exposure 0 with count 0 is a new item, which gets the prior's prediction.
            sold_out: For each of these counts, whether demand may have been more.
            attributes: Of these items; needed if, and only if, the fit was given any.
        """
        cases, index = self._cases(counts, exposure, horizon, sold_out, attributes)
        batch = self._as_batch()
        demand = batch._demand(cases, index)
        warn_of_outliers(batch.method, vars(batch)["prior"], cases, demand)
        return demand

    @float64
    def posterior(
        self,
        counts: Annotated[ArrayLike, "*items"],
        exposure: Annotated[ArrayLike, "*#items"] | None = None,
        *,
        sold_out: Annotated[ArrayLike, "*items"] | None = None,
        attributes: Named | None = None,
    ) -> Rates:
        """The distribution of each item's rate, given its count; arguments as for `predict`."""
        cases, index = self._cases(counts, exposure, 1.0, sold_out, attributes)
        batch = self._as_batch()
        rates = Rates(batch._over_horizon(cases), index)
        warn_of_outliers(batch.method, vars(batch)["prior"], cases, rates)
        return rates

    def effects(self) -> Columns:
        """Columns with a row for each effect of an attribute: a factor on the rate.

        They are `effect`, `level`, `items`, `factor`, and the `spread` that shrank it toward 1.
        """
        if self._effects is None:
            raise InputError("this fit was given no attributes", argument="attributes")
        return self._effects.table()

    def _demand(self, cases: Cases, index: Array) -> Demand:
        """Subclasses whose predictions are not Poisson given a rate replace this."""
        law: Law | None = None
        if type(self) is Fit and cases.sold_out is None and cases.factor_variance is None:
            assert self.prior is not None
            law = Posteriors.of(self.prior.components(), *cases[1:4])
        return Demand(self._over_horizon(cases) if law is None else law, index)

    def _over_horizon(self, cases: Cases) -> Mixture:
        rates = self._rates(cases)
        if cases.sold_out is not None or cases.factor_variance is not None:
            assert self.prior is not None
            rates = refined(rates, self.prior.components(), cases)
        return rates.over(cases.horizon)

    def _rates(self, cases: Cases) -> Mixture:
        """The posterior of each case, taking its count as exact. `self` is always a batch here."""
        assert self.prior is not None, "a fit without a prior must define _rates"
        rates, log_marginal = self.prior.components().given(*cases[:3])
        impossible = log_marginal == -np.inf  # under a prior that has only the rate 0
        if not is_traced(impossible) and not impossible.any():
            return rates
        own = own_rates(cases).replace(weights=np.arange(rates.means.shape[1]) == 0)
        return choose(impossible, own, rates)

    def _cases(
        self,
        counts: Annotated[ArrayLike, "*items"],
        exposure: Annotated[ArrayLike, "*#items"] | None,
        horizon: Annotated[ArrayLike, "*#items"],
        sold_out: Annotated[ArrayLike, "*items"] | None = None,
        attributes: Named | None = None,
    ) -> tuple[Cases, Array]:
        counts = not_differentiable(as_counts("counts", counts), WHOLE_COUNTS)
        extras = {"sold_out": as_sold_out(sold_out, counts.shape)}
        if extras["sold_out"] is not None and self.prior is None:
            raise needs_a_prior(self.method, "sold_out")
        instance = np.zeros((), np.int64)
        if self._is_batch:
            instance = np.arange(len(self))[:, None]
            shape = (len(self), counts.shape[-1] if counts.ndim else 1)
            require_per_item("counts", counts, shape)
            counts = namespace(counts).broadcast_to(counts, shape)
        if exposure is None:
            if not is_traced(self.exposure) and np.isnan(self.exposure).any():
                raise InputError(
                    "exposure must be given, because it varied between the items of the fit",
                    argument="exposure",
                )
            exposure = self.exposure[:, None] if self._is_batch else self.exposure
        exposure = as_exposure(exposure, counts)
        horizon = as_amounts("horizon", horizon, counts.shape)
        if self._effects is not None:
            factors, factor_variance = (
                x.reshape(counts.shape) for x in self._effects.of(attributes, counts.size)
            )
            exposure, horizon = exposure * factors, horizon * factors
            extras["factor_variance"] = factor_variance if factor_variance.any() else None
        elif named_columns("attributes", attributes):
            raise InputError("this fit was given no attributes", argument="attributes")
        extras = {name: 1 * column for name, column in extras.items() if column is not None}
        rows, index = distinct(instance, counts, exposure, horizon, *extras.values())
        return Cases(**dict(zip((*Cases._fields[:4], *extras), rows, strict=True))), index

    @property
    def _is_batch(self) -> bool:
        return np.ndim(self.converged) > 0

    def _as_batch(self) -> Self:
        if self._is_batch:
            return self
        plain = self.replace(_effects=None)
        return jax.tree.map(lambda leaf: namespace(leaf).asarray(leaf)[None], plain)

    def __len__(self) -> int:
        if not self._is_batch:
            raise TypeError("this is one fit, not a batch from fit_many")
        return len(self.converged)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, instances: Any) -> Self:
        """One fit of a batch, or a smaller batch."""
        fit = take(self, np.arange(len(self))[instances])
        prior = vars(fit)["prior"]
        return fit if prior is None else fit.replace(prior=prior.trimmed())

    def __iter__(self) -> Iterator[Self]:
        return (self[instance] for instance in range(len(self)))

    def __repr__(self) -> str:
        if is_traced(self):
            details = "traced"
        elif self._is_batch:
            details = f"instances={len(self)}, converged={np.sum(self.converged)}"
        else:
            details = f"log_likelihood={self.log_likelihood:.4f}, converged={self.converged}"
        return f"{type(self).__name__}(method={self.method!r}, {details})"
