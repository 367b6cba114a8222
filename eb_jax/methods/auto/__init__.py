"""The default method: an average over priors that allows for their uncertainty.

It joins `smooth`'s candidate mixtures, one for each gamma shape, to two families that are
averaged in full: the gamma, and the one-humped `templates`. Each component is widened by the error
in its place and spread, and a thin, long tail leaves no count impossible.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array, namespace
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.priors import DiscretePrior, GammaMixture, as_gammas
from eb_jax.methods.auto.families import UNSEEN_SALES, Families, fit_families
from eb_jax.methods.auto.outliers import set_aside
from eb_jax.methods.npmle.driver import Mixing
from eb_jax.methods.smooth import Smooth, as_shares

# Weights before any data: the gamma, the humps, then the mixtures. The families' evidence has
# already paid for their shapes, and the mixtures pay `penalty` for theirs.
_LOG_ODDS = np.log([14, 20, 3, 3, 3, 5, 4, 1, 4])
# A last mixture of one component says that all items share a rate, which the families all but rule
# out. It gets this much more weight, but the more items there are, the less likely that is.
_COMMON_RATE_ODDS, _COMMON_RATE_ITEMS = 1.0, 100.0
# The tail is exponentials that hold a hundredth of an item and add up to a power law. The first
# has a mean this many sales above the catalogue's, and the others have multiples of it.
_TAIL_START, _TAIL_MEANS = 16.0, 8.0 ** np.arange(12)
_TAIL_ITEMS = 0.01 * _TAIL_MEANS**-2.5
# Among this many items, two components this many Poisson deviations apart look much like one.
_BLUR_ITEMS, _BLUR_DISTANCE = 500.0, 2.0
# The dispersion that a slow component may hide, in units of its standard error.
_HIDDEN_SPREAD = 3.5


@dataclasses.dataclass(frozen=True, kw_only=True)
class Auto(Smooth):
    """The best general choice, which may improve between releases. Its settings are `Smooth`'s.

    >>> import eb_jax as eb
    >>> fit = eb.fit([0] * 30, method=eb.Auto())
    >>> none, fifty = fit.predict([0, 50]).mean()
    >>> print(f"{none:.3f} {fifty:.0f}")
    0.015 48
    """

    _revision = 2

    def _sample(self, data: Histogram) -> tuple[Histogram, tuple[Mixture, ...]]:
        sample, _ = super()._sample(data)
        if sample.sold_out is None:
            return sample, ()
        sample, far = set_aside(sample)
        return sample, (far,)

    def _families(self, data: Histogram) -> tuple[Families, Array]:
        found = fit_families(data)
        return found, found.likeliest_shape[:, None]

    def _average(
        self, data: Histogram, found: Families, outliers: Any, candidates: Mixing, dispersion: Array
    ) -> tuple[GammaMixture, Array]:
        xp = namespace(data)
        evidence = [found.gamma.log_evidence, found.humps.log_evidence, self._score(candidates)]
        items = data.weights.sum(axis=1, keepdims=True)
        shares = as_shares(xp.column_stack(evidence) + _log_odds(candidates.means, items))
        exposure = (data.weights * data.exposure).sum(axis=1, keepdims=True) / items
        # Items that were seen for longest resolve the most, though they count as fewer.
        longer = (data.weights * (data.exposure / exposure) ** 2).sum(axis=1, keepdims=True) / items
        gamma, humps = found.gamma.prior, found.humps.prior
        sizes = (size[..., None] for size in (items, exposure, longer))
        parts = (
            gamma.replace(weights=gamma.weights * shares[:, :1]),
            humps.replace(weights=humps.weights * shares[:, 1:2]),
            _candidate_components(candidates.means, dispersion, shares[:, 2:], *sizes),
            _tail(gamma.mean()[:, None] + _TAIL_START / exposure, items),
            *outliers,
        )
        whole = jax.tree.map(lambda *columns: xp.concatenate(columns, axis=1), *parts)
        weights = whole.weights / whole.weights.sum(axis=1, keepdims=True)
        return as_gammas(whole.replace(weights=weights)), found.settled


def _log_odds(mixtures: DiscretePrior, items: Array) -> Array:
    xp, last = namespace(mixtures), np.arange(_LOG_ODDS.size) == _LOG_ODDS.size - 1
    common = (mixtures.weights[:, -1:] > 0).sum(axis=2) == 1
    extra = _COMMON_RATE_ODDS * xp.minimum(_COMMON_RATE_ITEMS / items, 1.0)
    return _LOG_ODDS + xp.log1p(extra * (common & last))


def _candidate_components(
    means: DiscretePrior,
    dispersion: Array,
    shares: Array,
    items: Array,
    exposure: Array,
    longer: Array,
) -> Mixture:
    """Each is widened by the errors in the mean and spread of as many items as it holds."""
    xp = namespace(means)
    members, dispersions = xp.maximum(items * means.weights, 1.0), dispersion[..., None]
    sold = xp.maximum(members * exposure * means.atoms, UNSEEN_SALES)
    mixtures = Mixture(means.weights, longer * sold / members, dispersions)
    mixtures = mixtures.widened(dispersions / members + 1 / sold)
    weights, expected, dispersions = _blurred(mixtures, items / longer).parts
    # A component that holds every item stays sharp: the families allow for its spread.
    error = xp.sqrt(2 * (1 - weights).clip(0) * longer / members)
    error /= (0.2 + expected) * (1 + expected)
    dispersions = xp.hypot(dispersions, _HIDDEN_SPREAD * error)
    mixtures = Mixture(weights * shares[..., None], expected / (exposure * longer), dispersions)
    return jax.tree.map(lambda part: part.reshape(len(shares), -1), mixtures)


def _blurred(counts: Mixture, items: Array) -> Mixture:
    """Likelihood turns a hump into a few spikes. Mixing each with its neighbours undoes that.

    As much weight passes each way, so the whole keeps its mean and variance.
    """
    xp, (weights, means, dispersions) = namespace(counts), counts.parts
    own, other = weights[..., None], weights[..., None, :]
    distance = 2 * (xp.sqrt(means)[..., None] - xp.sqrt(means)[..., None, :]) / _BLUR_DISTANCE
    evidence = items[..., None] * 4 * own * other / (own + other + 1e-300) / _BLUR_ITEMS
    near = other * xp.exp(-xp.maximum(evidence, 1 / _BLUR_ITEMS) * distance**8)
    totals = near.sum(axis=-1) + 1e-300
    taken = near / xp.maximum(totals[..., None], totals[..., None, :])
    taken += np.eye(weights.shape[-1]) * (1 - taken.sum(axis=-1, keepdims=True)).clip(0)
    mixed = Mixture(taken, means[..., None, :], dispersions[..., None, :])
    centres = (taken * mixed.means).sum(axis=-1)
    return Mixture(weights, centres, mixed.rate_variance() / centres**2)


def _tail(scale: Array, items: Array) -> Mixture:
    means = scale * _TAIL_MEANS
    return Mixture(_TAIL_ITEMS / (items + 1), means, namespace(means).ones_like(means))
