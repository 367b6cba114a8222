"""What every method returns."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from eb_jax.core.batching import take
from eb_jax.core.checks import as_amounts, as_counts, as_exposure, require_per_item
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import distinct
from eb_jax.core.precision import Array, ArrayLike, float64, is_traced, namespace
from eb_jax.core.records import static
from eb_jax.core.storage import Saved
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.priors import Prior
from eb_jax.distributions.rates import Rates


class Cases(NamedTuple):
    """The distinct cases among the items being predicted: flat arrays of one length."""

    instance: Array
    counts: Array
    exposure: Array
    horizon: Array


class Fit(Saved, kw_only=True):
    """A fitted method, or a batch of them from `fit_many`.

    In a batch every array has a leading axis of instances, and `fits[i]` is one fit.

    Attributes:
        method: The method's name.
        prior: The distribution of rates, or None where the method has none.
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
    prior: Prior | None = None
    log_likelihood: Array
    converged: Array
    gap: Array | None = None
    exposure: Array = None

    @float64
    def predict(
        self, counts: ArrayLike, horizon: ArrayLike = 1.0, exposure: ArrayLike | None = None
    ) -> Demand:
        """The distribution of each item's demand over the next `horizon`, given its count.

        Args:
            counts: (items,), which need not be the counts that were fitted. A batch of fits takes
                (instances, items), or (items,) to ask every fit about the same counts.
            horizon: One number or one per item, in the time unit of `exposure`.
            exposure: One number or one per item. Defaults to the fit's, if that was one number.
                Exposure 0 with count 0 is a new item, which gets the prior's prediction.
        """
        cases, index = self._cases(counts, exposure, horizon)
        return self._as_batch()._demand(cases, index)

    @float64
    def posterior(self, counts: ArrayLike, exposure: ArrayLike | None = None) -> Rates:
        """The distribution of each item's rate, given its count; arguments as for `predict`."""
        cases, index = self._cases(counts, exposure, 1.0)
        return Rates(self._as_batch()._rates(cases), index)

    def _demand(self, cases: Cases, index: Array) -> Demand:
        """Subclasses whose predictions are not Poisson given a rate replace this."""
        return Demand(self._rates(cases).over(cases.horizon), index)

    def _rates(self, cases: Cases) -> Mixture:
        """The posterior of each case. `self` is always a batch here."""
        assert self.prior is not None, "a fit without a prior must define _rates"
        rates, log_marginal = self.prior.components().given(*cases[:3])
        impossible = log_marginal == -np.inf
        if not is_traced(impossible):
            if not impossible.any():
                return rates
            warnings.warn(
                f"the prior has only the rate 0, which cannot give a count of "
                f"{cases.counts[impossible][0]}; such items get their own rate, count / exposure",
                stacklevel=5,
            )
        own = own_rates(cases).replace(weights=np.arange(rates.means.shape[1]) == 0)
        xp = namespace(rates)
        return jax.tree.map(lambda a, b: xp.where(impossible[:, None], a, b), own, rates)

    def _cases(
        self, counts: ArrayLike, exposure: ArrayLike | None, horizon: ArrayLike
    ) -> tuple[Cases, Array]:
        counts = as_counts("counts", counts)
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
        rows, index = distinct(instance, counts, exposure, horizon)
        return Cases(*rows), index

    @property
    def _is_batch(self) -> bool:
        return np.ndim(self.converged) > 0

    def _as_batch(self) -> Self:
        if self._is_batch:
            return self
        return jax.tree.map(lambda leaf: namespace(leaf).asarray(leaf)[None], self)

    def __len__(self) -> int:
        if not self._is_batch:
            raise TypeError("this is one fit, not a batch from fit_many")
        return len(self.converged)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, instances: Any) -> Self:
        """One fit of a batch, or a smaller batch."""
        fit = take(self, np.arange(len(self))[instances])
        return fit if fit.prior is None else fit.replace(prior=fit.prior.trimmed())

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


def own_rates(cases: Cases) -> Mixture:
    """A point at count / exposure for each case; at 0 for an item never observed."""
    xp = namespace(cases)
    rates = (cases.counts / xp.where(cases.exposure > 0, cases.exposure, 1.0))[:, None]
    return Mixture(np.ones(rates.shape), rates, np.zeros(rates.shape))
