"""A nonparametric mixture of gammas whose smoothness is chosen by the data.

The NPMLE's atoms overfit a small catalogue, and one gamma underfits a lumpy one. Between the two
lies a ladder: for each gamma shape, the most likely mixture of gammas of that shape, with as many
components as it needs. The prior is the average of all these fits, by Akaike-style weights.
"""

import dataclasses
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from eb_jax.core.batching import merge, pad, take
from eb_jax.core.checks import require_positive
from eb_jax.core.histogram import Histogram, coarsen
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.priors import DiscretePrior, GammaMixture
from eb_jax.methods.gamma import SMALLEST_EXPECTED_COUNT, Gamma
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.npmle.driver import COARSE_ROWS, Mixing, maximise, room_needed
from eb_jax.methods.npmle.start import merge_closest
from eb_jax.methods.protocol import Method, log_likelihood
from eb_jax.methods.result import Fit

T = TypeVar("T")

_BROAD_SHAPES = np.array([1.0, 2.0, 4.0, 8.0, 16.0])
# The candidates' weights before any data: the single gamma, which stands for every shape at once,
# then the rungs, of which the last stands for every sharper one.
_LOG_ODDS = np.log([6, 1, 1, 1, 1, 1, 1, 2])
_PRUNING_ROUNDS = 1
_NEGLIGIBLE_WEIGHT = 1e-5


class Candidates(NamedTuple):
    """Each instance's fits of every shape, and what they were fitted to."""

    data: Histogram
    shapes: Array  # (instances, rungs)
    ladder: Mixing
    single: Fit
    converged: Array
    cramped: Array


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
    array([0.5, 7.4])
    """

    penalty: float = 1.25
    max_iterations: int = 200

    def __post_init__(self) -> None:
        require_positive("penalty", self.penalty)
        require_positive("max_iterations", self.max_iterations, whole=True)

    def _fit_batch(self, data: Histogram) -> Fit:
        return self._fit_fixed(data, None)[0]

    def _room(self, data: Histogram) -> Array:
        return room_needed(data, np.inf, 1 / _ladder(data))

    def _fit_fixed(self, data: Histogram, room: int | None) -> tuple[Fit, Array]:
        found = self._candidates(data, room)
        assert isinstance(found.single.prior, GammaMixture)
        rungs = _as_gammas(found.ladder.means, found.shapes, data)
        prior = _average(found.single.prior, rungs, self._shares(found))
        total = log_likelihood(prior, data)
        return Fit(prior=prior, log_likelihood=total, converged=found.converged), found.cramped

    def _candidates(self, data: Histogram, room: int | None) -> Candidates:
        xp, sample = namespace(data), _within_bounds(data)
        shapes = _ladder(sample)
        # Candidates are compared by total log-likelihood, so more items need a tighter gap.
        tolerance = xp.clip(2 / data.weights.sum(axis=1, keepdims=True), 1e-6, 4e-4)
        limits = Limits(tolerance, self.max_iterations, np.inf)
        ladder, single = maximise(sample, limits, 1 / shapes, room=room), Gamma()._fit_batch(sample)
        converged = single.converged & (ladder.gap <= tolerance).all(axis=1)
        pruned = self._prune_sharpest(sample, ladder, limits, 1 / shapes[:, -1:], room)
        return Candidates(sample, shapes, pruned, single, converged, ladder.cramped.any(axis=1))

    def _shares(self, found: Candidates) -> Array:
        """(instances, candidates): the weights of the single gamma and then of the rungs."""
        xp = namespace(found.ladder)
        single_score = found.single.log_likelihood - 2 * self.penalty
        scores = xp.column_stack([single_score, self._score(found.ladder)]) + _LOG_ODDS
        shares = xp.exp(scores - scores.max(axis=1, keepdims=True))
        shares = xp.where(shares < _NEGLIGIBLE_WEIGHT, 0.0, shares)
        return shares / shares.sum(axis=1, keepdims=True)

    def _score(self, fits: Mixing) -> Array:
        live = fits.means.weights > 0
        parameters = live.sum(axis=2) - 1 + (live & (fits.means.atoms > 0)).sum(axis=2)
        return fits.log_likelihood - self.penalty * parameters

    def _prune_sharpest(
        self, data: Histogram, ladder: Mixing, limits: Limits, dispersion: Array, room: int | None
    ) -> Mixing:
        """Let the last rung drop one or two components, if they do not pay their penalty.

        Like the NPMLE it overfits, and would lose to broad rungs even where rates are clustered.
        """
        xp, sharpest = namespace(ladder), take(ladder, np.s_[:, -1:])
        once = merge_closest(sharpest.means)
        starts = _side_by_side(once, merge_closest(once))
        limits = limits._replace(rounds=_PRUNING_ROUNDS, atoms=(starts.weights > 0).sum(axis=2))
        smaller = maximise(data, limits, xp.tile(dispersion, 2), start=starts, room=room)
        choices = _side_by_side(sharpest, smaller)
        instances, winners = np.arange(len(dispersion)), self._score(choices).argmax(axis=1)
        best = take(choices, (instances[:, None], winners[:, None]))
        return _side_by_side(take(ladder, np.s_[:, :-1]), best)

    def _advice(self, failed: Fit) -> str:
        return f"in Smooth(...), raise max_iterations (now {self.max_iterations})"


def _ladder(data: Histogram) -> Array:
    """(instances, 7) shapes, up to one whose spread is small beside a typical item's noise."""
    xp = namespace(data)
    typical = (data.weights * data.counts).sum(axis=1) / data.weights.sum(axis=1)
    sharpest = xp.clip(50 * typical[:, None], 256, 1e7)
    broad = xp.broadcast_to(_BROAD_SHAPES, (len(sharpest), _BROAD_SHAPES.size))
    return xp.concatenate([broad, xp.sqrt(_BROAD_SHAPES[-1] * sharpest), sharpest], axis=1)


def _within_bounds(data: Histogram) -> Histogram:
    """No certificate is promised, so a very long histogram is fitted through a coarser one."""
    if is_traced(data) or data.counts.shape[1] <= 4 * COARSE_ROWS:
        return data
    each = np.arange(len(data.counts))[:, None]
    return merge([coarsen(take(data, instance), COARSE_ROWS) for instance in each], each)


def _side_by_side(first: T, second: T) -> T:
    """Join two sets of variants, padding their slots to one length."""

    def join(a: Array, b: Array) -> Array:
        if a.ndim == 3:
            a, b = (pad(part, max(a.shape[2], b.shape[2])) for part in (a, b))
        return namespace(a, b).concatenate([a, b], axis=1)

    return jax.tree.map(join, first, second)


def _as_gammas(means: DiscretePrior, shapes: Array, data: Histogram) -> GammaMixture:
    xp = namespace(means)
    lowest = SMALLEST_EXPECTED_COUNT / data.exposure.max(axis=1)[:, None, None]
    shapes = xp.broadcast_to(shapes[..., None], means.atoms.shape)
    rates = shapes / xp.maximum(means.atoms, lowest)
    return GammaMixture.unchecked(shapes=shapes, rates=rates, weights=means.weights)


def _average(single: GammaMixture, rungs: GammaMixture, shares: Array) -> GammaMixture:
    """All candidates as one mixture, without the components that have no weight."""
    every = _side_by_side(take(single, np.s_[:, None]), rungs)
    every = every.replace(weights=every.weights * shares[..., None])
    prior = jax.tree.map(lambda part: part.reshape(len(shares), -1), every)
    if is_traced(prior):
        return prior
    unused = prior.weights == 0
    order = np.argsort(unused, axis=1, stable=True)[:, : (~unused).sum(axis=1).max()]
    return take(prior, (np.arange(len(order))[:, None], order))
