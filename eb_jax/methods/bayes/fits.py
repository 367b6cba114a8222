"""Predictions from draws of the hyperparameters, and those draws for ArviZ."""

import functools
from typing import Annotated, Any

import jax
import numpy as np
from jax.scipy.special import logsumexp

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.batching import map_chunks, widen
from eb_jax.core.errors import InputError, warn
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array, float64, namespace
from eb_jax.core.records import static
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.bayes.families import FAMILIES
from eb_jax.methods.cases import Cases
from eb_jax.methods.result import Fit

_STRATA = 8
_CASES_A_CALL = 32
_MAX_POINTWISE_CELLS = 2**28  # 2 GB


class BayesFit(Fit, kw_only=True):
    """Draws from the posterior of a family's mean and spread.

    `prior` is the family averaged over the draws, and `log_likelihood` is under that average.

    Attributes:
        draws: (chains, draws, 2) logs of the mean and the spread.
        r_hat: The larger of their two R-hats; None for SVI.
        ess: Their smallest effective sample size.
        divergences: How many transitions diverged after warm-up; None for SVI.
    """

    family: str = static()
    draws: Annotated[Floats, "*batch chains draws 2"]
    r_hat: Annotated[Floats, "*batch"] | None = None
    ess: Annotated[Floats, "*batch"]
    divergences: Annotated[Ints, "*batch"] | None = None
    statistics: dict[str, Array]
    data: Histogram

    def _rates(self, cases: Cases) -> Mixture:
        # Every draw has equal weight: weighing them by an item's count would use it twice.
        return _over_draws(_posteriors, self.family, self.draws, *cases[:3])

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """The draws as ArviZ's `InferenceData`, or from ArviZ 1 on its `DataTree`.

        Args:
            log_likelihood: Include what `arviz.loo` needs: (chain, draw, item), with the items
                sorted by count and exposure, as in `observed_data` and `constant_data`.

        >>> import arviz, eb_jax as eb
        >>> fit = eb.fit([0, 1, 2, 3, 7], weights=[40, 25, 15, 10, 5], method="bayes")
        >>> sorted(arviz.summary(fit.to_arviz()).index)
        ['mean', 'rate', 'shape', 'spread']
        """
        import arviz

        if self._is_batch:
            raise InputError("to_arviz takes one fit, but this is a batch; use fits[i].to_arviz()")
        groups = {"posterior": self._parameters(), "sample_stats": self.statistics}
        if log_likelihood:
            groups |= self._pointwise()
        dims = {name: ["item"] for name in ("count", "exposure")}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, dims=dims)
        return arviz.from_dict(groups, dims=dims)

    @float64
    def _parameters(self) -> dict[str, Array]:
        mean, spread = np.exp(np.moveaxis(self.draws, -1, 0))
        return {"mean": mean, "spread": spread, **FAMILIES[self.family].parameters(self.draws)}

    @float64
    def _pointwise(self) -> dict[str, dict[str, Array]]:
        counts, exposure, weights, *flags = (column[self.data.weights > 0] for column in self.data)
        cells = weights.sum() * self.draws[..., 0].size
        if np.any(weights % 1) or cells > _MAX_POINTWISE_CELLS:
            why = "would take over 2 GB" if cells > _MAX_POINTWISE_CELLS else "needs whole weights"
            warn(f"the log-likelihood of each item {why}, so it is left out")
            return {}
        kernel = functools.partial(_log_marginals, self.draws, family=self.family)
        by_row = np.moveaxis(map_chunks(kernel, counts, exposure, *flags, width=widen(4)), 0, -1)
        rows = np.arange(weights.size).repeat(weights.astype(int))
        return {
            "log_likelihood": {"count": by_row[..., rows]},
            "observed_data": {"count": counts[rows].astype(np.int64)},
            "constant_data": {"exposure": exposure[rows]},
        }


def averaged_prior(family: str, draws: Floats) -> Mixture:
    """The rate of a new item, for each instance of `draws` (instances, chains, draws, 2)."""
    none = namespace(draws).zeros(len(draws))
    return _over_draws(_posteriors, family, draws, np.arange(len(draws)), none, none)


def averaged_log_likelihood(family: str, draws: Array, data: Histogram) -> Array:
    """Each instance's total log-likelihood under its averaged prior."""
    xp = namespace(data)
    used = instance, _ = np.nonzero(data.weights if xp is np else np.ones(data.weights.shape))
    columns = (column[used] for column in (*data[:2], *data[3:]))
    terms = data.weights[used] * _over_draws(_log_averages, family, draws, instance, *columns)
    return np.bincount(instance, terms) if xp is np else terms.reshape(len(draws), -1).sum(axis=1)


def _over_draws(kernel: Any, family: str, draws: Array, instance: Array, *columns: Array) -> Any:
    points = namespace(draws, instance).asarray(_representatives(draws))
    return map_chunks(
        functools.partial(kernel, family=family),
        instance,
        *(column.astype(float) for column in columns),
        width=widen(_CASES_A_CALL),
        select=lambda instance, *columns: (points[instance], *columns),
    )


def _representatives(draws: Array) -> Array:
    """(instances, 64, 2): the centres of equal groups of draws, split by spread and then by mean.

    They stand for all the draws, with far less noise than 64 picked from among them.
    """
    xp, flat = namespace(draws), draws.reshape(len(draws), -1, 2)
    groups = flat[:, None, : flat.shape[1] // _STRATA**2 * _STRATA**2]
    for coordinate in (1, 0):
        order = xp.argsort(groups[..., coordinate], axis=2)[..., None]
        groups = xp.take_along_axis(groups, order, axis=2)
        groups = groups.reshape(len(draws), groups.shape[1] * _STRATA, -1, 2)
    return groups.mean(axis=2)


@functools.partial(jax.jit, static_argnames="family")
def _posteriors(points: jax.Array, counts: jax.Array, exposure: jax.Array, family: str) -> Mixture:
    return jax.vmap(FAMILIES[family].posterior)(points, counts, exposure)


@functools.partial(jax.jit, static_argnames="family")
def _log_averages(points: jax.Array, *columns: Array, family: str) -> jax.Array:
    log_chances = FAMILIES[family].log_chance(points, *(column[:, None] for column in columns))
    return logsumexp(log_chances, axis=1) - np.log(points.shape[1])


@functools.partial(jax.jit, static_argnames="family")
def _log_marginals(draws: jax.Array, *columns: Array, family: str) -> jax.Array:
    return jax.vmap(functools.partial(FAMILIES[family].log_chance, draws))(*columns)
