"""A nonparametric mixture of gammas whose smoothness is chosen by the data.

The NPMLE's atoms overfit a small catalogue, and one gamma underfits a lumpy one. Between the two
lies a ladder: for each gamma shape, the most likely mixture of gammas of that shape, with as many
components as it needs. The prior is the average of all these fits, by Akaike-style weights.
"""

import dataclasses

import numpy as np

from eb_jax.core.batching import merge, take
from eb_jax.core.checks import require_positive
from eb_jax.core.histogram import Histogram, coarsen
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.priors import GammaMixture
from eb_jax.methods.gamma import SMALLEST_EXPECTED_COUNT, Gamma
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.npmle.driver import COARSE_ROWS, Mixing, maximise
from eb_jax.methods.protocol import Method, log_likelihood
from eb_jax.methods.result import Fit

_BROAD_SHAPES = np.array([1.0, 2.0, 4.0, 8.0, 16.0])
# The last candidate is just two sharp components, slow movers and fast ones.
_MOST_COMPONENTS = np.array([np.inf] * 7 + [2])
_ONE_GAMMA_BONUS = 1.0  # it stands for every shape at once, so it starts with more weight
_NEGLIGIBLE_WEIGHT = 1e-5


@dataclasses.dataclass(frozen=True, kw_only=True)
class Smooth(Method):
    """An average of gamma mixtures from broad to sharp, weighted by penalised likelihood.

    Attributes:
        penalty: Log-likelihood charged for each parameter of a candidate; 1 is Akaike's.
            Higher values favour smoother priors.
        max_iterations: The limit on conditional gradient iterations for each candidate.

    >>> import eb_jax as eb
    >>> sales = [0, 0, 0, 0, 1, 1, 2, 3, 6, 9]
    >>> eb.fit(sales, method=eb.Smooth()).predict([0, 9]).mean().round(1)
    array([0.6, 7. ])
    """

    penalty: float = 1.25
    max_iterations: int = 200

    def __post_init__(self) -> None:
        require_positive("penalty", self.penalty)
        require_positive("max_iterations", self.max_iterations, whole=True)

    def _fit_batch(self, data: Histogram) -> Fit:
        xp, sample = namespace(data), _within_bounds(data)
        shapes = _ladder(sample)
        # Candidates are compared by their total log-likelihoods, each known to within half a unit.
        tolerance = xp.clip(0.5 / data.weights.sum(axis=1, keepdims=True), 1e-6, 1e-4)
        limits = Limits(tolerance, self.max_iterations, _MOST_COMPONENTS)
        ladder, single = maximise(sample, limits, 1 / shapes), Gamma()._fit_batch(sample)
        assert isinstance(single.prior, GammaMixture)
        shares = self._shares(ladder, single.log_likelihood)

        lowest_rate = SMALLEST_EXPECTED_COUNT / data.exposure.max(axis=1)[:, None, None]
        shapes = xp.broadcast_to(shapes[..., None], ladder.rates.shape)
        rungs = (
            shapes,
            shapes / xp.maximum(ladder.rates, lowest_rate),
            ladder.weights * shares[:, 1:, None],
        )
        first = (single.prior.shapes, single.prior.rates, shares[:, :1])
        parts = (
            xp.concatenate([a, b.reshape(len(a), -1)], 1) for a, b in zip(first, rungs, strict=True)
        )
        prior = _compact(*parts)
        solved = (ladder.gap <= tolerance) | (ladder.crowded & np.isfinite(_MOST_COMPONENTS))
        converged = single.converged & solved.all(axis=1)
        return Fit(prior=prior, log_likelihood=log_likelihood(prior, data), converged=converged)

    def _shares(self, ladder: Mixing, single_log_likelihood: Array) -> Array:
        """Each candidate's weight in the average, the single gamma first: (instances, 9)."""
        xp, live = namespace(ladder), ladder.weights > 0
        parameters = live.sum(axis=2) - 1 + (live & (ladder.rates > 0)).sum(axis=2)
        single = single_log_likelihood[:, None] - 2 * self.penalty + _ONE_GAMMA_BONUS
        scores = xp.concatenate([single, ladder.log_likelihood - self.penalty * parameters], axis=1)
        shares = xp.exp(scores - scores.max(axis=1, keepdims=True))
        shares = xp.where(shares < _NEGLIGIBLE_WEIGHT, 0.0, shares)
        return shares / shares.sum(axis=1, keepdims=True)

    def _advice(self, failed: Fit) -> str:
        return f"in Smooth(...), raise max_iterations (now {self.max_iterations})"


def _ladder(data: Histogram) -> Array:
    """(instances, 8) shapes, up to one whose spread is small beside a typical item's noise."""
    xp = namespace(data)
    typical = (data.weights * data.counts).sum(axis=1) / data.weights.sum(axis=1)
    sharpest = xp.clip(50 * typical[:, None], 256, 1e7)
    broad = xp.broadcast_to(_BROAD_SHAPES, (len(sharpest), _BROAD_SHAPES.size))
    return xp.concatenate(
        [broad, xp.sqrt(_BROAD_SHAPES[-1] * sharpest), sharpest, sharpest], axis=1
    )


def _within_bounds(data: Histogram) -> Histogram:
    """No certificate is promised, so a very long histogram is fitted through a coarser one."""
    if is_traced(data) or data.counts.shape[1] <= 4 * COARSE_ROWS:
        return data
    each = np.arange(len(data.counts))[:, None]
    return merge([coarsen(take(data, instance), 4 * COARSE_ROWS) for instance in each], each)


def _compact(shapes: Array, rates: Array, weights: Array) -> GammaMixture:
    """Move the components that have weight to the front, and drop the rest where shapes may."""
    if not is_traced(weights):
        order = np.argsort(weights == 0, axis=1, stable=True)[:, : (weights != 0).sum(axis=1).max()]
        shapes, rates, weights = (np.take_along_axis(x, order, 1) for x in (shapes, rates, weights))
    return GammaMixture.unchecked(shapes=shapes, rates=rates, weights=weights)
