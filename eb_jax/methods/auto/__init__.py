"""The default method: an average over priors that allows for their uncertainty.

It joins `smooth`'s candidate mixtures, one for each gamma shape, to two families that are
averaged in full: the gamma, and the one-humped `templates`. Each component is widened by the error
in its place, and a thin, long tail leaves no count impossible.
"""

import dataclasses

import jax
import numpy as np

from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array, namespace
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.priors import DiscretePrior, GammaMixture
from eb_jax.methods.auto.families import UNSEEN_SALES, fit_families
from eb_jax.methods.auto.outliers import set_aside
from eb_jax.methods.protocol import log_likelihood
from eb_jax.methods.result import Fit
from eb_jax.methods.smooth import Smooth, as_shares, candidate_shapes, compact, within_bounds

# Weights before any data: the gamma, the humps, then the mixtures. The families' evidence has
# already paid for their shapes, and the mixtures pay `penalty` for theirs.
_LOG_ODDS = np.log([6, 10, 3, 3, 3, 3, 3, 1, 4])
# A last mixture of one component says that all items share a rate, which the families all but rule
# out. It gets this much more weight, but the more items there are, the less likely that is.
_COMMON_RATE_ODDS, _COMMON_RATE_ITEMS = 1.0, 100.0
# The tail is exponentials that hold a hundredth of an item and add up to a power law. The first
# has a mean this many sales above the catalogue's, and the others have multiples of it.
_TAIL_START, _TAIL_MEANS = 16.0, 8.0 ** np.arange(12)
_TAIL_ITEMS = 0.01 * _TAIL_MEANS**-2.5


@dataclasses.dataclass(frozen=True, kw_only=True)
class Auto(Smooth):
    """The best general choice, which may improve between releases. Its settings are `Smooth`'s.

    >>> import eb_jax as eb
    >>> fit = eb.fit([0] * 30, method=eb.Auto())
    >>> none, fifty = fit.predict([0, 50]).mean()
    >>> print(f"{none:.3f} {fifty:.0f}")
    0.016 48
    """

    def _fit_fixed(self, data: Histogram, doublings: int | None) -> tuple[Fit, Array]:
        xp, sample = namespace(data), within_bounds(data)
        outliers: tuple[Mixture, ...] = ()
        if sample.sold_out is not None:
            sample, far = set_aside(sample)
            outliers = (far,)
        found = fit_families(sample)
        shapes = candidate_shapes(sample, found.likeliest_shape[:, None])
        candidates, converged, overflowed = self._fit_candidates(sample, shapes, doublings)

        evidence = [found.gamma.log_evidence, found.humps.log_evidence, self._score(candidates)]
        items = data.weights.sum(axis=1, keepdims=True)
        shares = as_shares(xp.column_stack(evidence) + _log_odds(candidates.means, items))
        exposure = (data.weights * data.exposure).sum(axis=1, keepdims=True) / items
        gamma, humps = found.gamma.prior, found.humps.prior
        parts = (
            gamma.replace(weights=gamma.weights * shares[:, :1]),
            humps.replace(weights=humps.weights * shares[:, 1:2]),
            _candidate_components(
                candidates.means, shapes, shares[:, 2:], items[..., None], exposure[..., None]
            ),
            _tail(gamma.mean()[:, None] + _TAIL_START / exposure, items),
            *outliers,
        )
        whole = jax.tree.map(lambda *columns: xp.concatenate(columns, axis=1), *parts)
        prior = compact(
            GammaMixture.unchecked(
                shapes=1 / whole.dispersions,
                rates=1 / (whole.dispersions * whole.means),
                weights=whole.weights / whole.weights.sum(axis=1, keepdims=True),
            )
        )
        total = log_likelihood(prior, data)
        converged = converged & found.settled & xp.isfinite(total)
        return Fit(prior=prior, log_likelihood=total, converged=converged), overflowed


def _log_odds(mixtures: DiscretePrior, items: Array) -> Array:
    xp, last = namespace(mixtures), np.arange(_LOG_ODDS.size) == _LOG_ODDS.size - 1
    common = (mixtures.weights[:, -1:] > 0).sum(axis=2) == 1
    extra = _COMMON_RATE_ODDS * xp.minimum(_COMMON_RATE_ITEMS / items, 1.0)
    return _LOG_ODDS + xp.log1p(extra * (common & last))


def _candidate_components(
    means: DiscretePrior, shapes: Array, shares: Array, items: Array, exposure: Array
) -> Mixture:
    """Each is widened by the error in a mean of as many items as it holds."""
    xp = namespace(means)
    members, dispersions = xp.maximum(items * means.weights, 1.0), 1 / shapes[..., None]
    sold = xp.maximum(members * exposure * means.atoms, UNSEEN_SALES)
    mixtures = Mixture(means.weights * shares[..., None], sold / (members * exposure), dispersions)
    mixtures = mixtures.widened(dispersions / members + 1 / sold)
    return jax.tree.map(lambda part: part.reshape(len(shares), -1), mixtures)


def _tail(scale: Array, items: Array) -> Mixture:
    means = scale * _TAIL_MEANS
    return Mixture(_TAIL_ITEMS / (items + 1), means, namespace(means).ones_like(means))
