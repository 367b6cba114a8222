"""A nonparametric mixture of gammas whose smoothness is chosen by the data.

The NPMLE's atoms overfit a small catalogue, and one gamma underfits a lumpy one. Between the two
lie candidates: for each gamma shape, the most likely mixture of gammas of that shape, with as many
components as it needs. The prior is the average of them all, by the weights of Buckland, Burnham
and Augustin (1997), "Model selection: an integral part of inference".
"""

import dataclasses
from typing import Any, TypeVar

import jax
import numpy as np

from eb_jax.core.batching import bucket, pad, take
from eb_jax.core.checks import require_positive
from eb_jax.core.histogram import Histogram, Resident, coarsen
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.priors import DiscretePrior, GammaMixture, as_gammas
from eb_jax.methods.gamma import SMALLEST_EXPECTED_COUNT, Gamma
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.npmle.driver import COARSE_ROWS, Mixing, maximise
from eb_jax.methods.npmle.start import merge_closest
from eb_jax.methods.outliers import deviance
from eb_jax.methods.protocol import Method, log_likelihood, staged
from eb_jax.methods.result import Fit

T = TypeVar("T")

_BROAD_SHAPES = np.array([1.0, 2.0, 4.0, 8.0, 16.0])
# The candidates' weights before any data: the single gamma, which stands for every shape at once,
# then the mixtures, of which the last stands for every sharper one.
_LOG_ODDS = np.log([6, 1, 1, 1, 1, 1, 1, 2])
_PRUNING_ROUNDS = 1
_NEGLIGIBLE_WEIGHT = 1e-5
_SHARPEST = 1e9
_ERASED = 25.0  # the deviance of a count five deviations from the single gamma's mean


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

    _takes_sold_out = True
    _differentiable = False

    def __post_init__(self) -> None:
        require_positive("penalty", self.penalty)
        require_positive("max_iterations", self.max_iterations, whole=True)

    def _fit_batch(self, data: Histogram) -> Fit:
        return self._finish(data, self._prepare(data))

    def _prepare(self, data: Histogram) -> tuple[GammaMixture, Array]:
        sample, outliers = self._sample(data)
        found, dispersion, limits = self._set_up(sample)
        candidates = maximise(sample, limits, dispersion)
        fewer, sharpest, starts = _pruning(candidates, limits, dispersion)
        smaller = maximise(sample, fewer, sharpest, start=starts)
        fits = candidates, smaller, limits, dispersion
        prior, converged, used = self._weigh(data, found, outliers, *fits)
        if is_traced(prior):
            return prior, converged
        size = bucket(int(np.asarray(used)), 40) if isinstance(data, Resident) else int(used)
        return _first(prior, size=size), converged

    def _finish(self, data: Histogram, prepared: tuple[GammaMixture, Array]) -> Fit:
        prior, converged = prepared
        total = log_likelihood(prior, data)
        if not isinstance(data, Resident):  # a sweep checks its predictions instead
            converged = converged & namespace(total).isfinite(total)
        return Fit(prior=prior, log_likelihood=total, converged=converged)

    def _sample(self, data: Histogram) -> tuple[Histogram, tuple[Mixture, ...]]:
        """What the candidates are fitted to, and components for any items left out of that.

        No certificate is promised, so a very long histogram is fitted through a coarser one.
        """
        long = not is_traced(data) and data.counts.shape[1] > 4 * COARSE_ROWS
        return coarsen(data, COARSE_ROWS) if long else data, ()

    def _families(self, data: Histogram) -> tuple[Any, Array]:
        """The parametric fits, and the shape of a gamma that the sharpest candidate must match."""
        single = Gamma()._fit_batch(data)
        assert isinstance(single.prior, GammaMixture)
        expected = single.prior.mean()[:, None] * data.exposure
        erased = (deviance(data.counts, expected) > _ERASED).any(axis=1, keepdims=True)
        return single, single.prior.shapes * erased

    def _average(
        self, data: Histogram, found: Any, outliers: Any, candidates: Mixing, dispersion: Array
    ) -> tuple[GammaMixture, Array]:
        """All the fits as one mixture, and whether the parametric ones converged."""
        xp, single_score = namespace(data), found.log_likelihood - 2 * self.penalty
        shares = as_shares(xp.column_stack([single_score, self._score(candidates)]) + _LOG_ODDS)
        lowest = SMALLEST_EXPECTED_COUNT / data.exposure.max(axis=1)[:, None, None]
        means, weights = xp.maximum(candidates.means.atoms, lowest), candidates.means.weights
        dispersions = xp.broadcast_to(dispersion[..., None], means.shape)
        mixtures = as_gammas(Mixture(weights, means, dispersions))
        every = _side_by_side(take(found.prior, np.s_[:, None]), mixtures)
        every = every.replace(weights=every.weights * shares[..., None])
        return jax.tree.map(lambda part: part.reshape(len(shares), -1), every), found.converged

    @staged
    def _set_up(self, data: Histogram) -> tuple[Any, Array, Limits]:
        found, rival = self._families(data)
        # Candidates are compared by total log-likelihood, so more items need a tighter gap.
        tolerance = namespace(data).clip(2 / data.weights.sum(axis=1, keepdims=True), 1e-6, 4e-4)
        limits = Limits(tolerance, self.max_iterations, np.inf)
        return found, 1 / _candidate_shapes(data, rival), limits

    @staged
    def _weigh(
        self,
        data: Histogram,
        found: Any,
        outliers: tuple[Mixture, ...],
        candidates: Mixing,
        smaller: Mixing,
        limits: Limits,
        dispersion: Array,
    ) -> tuple[GammaMixture, Array, Array]:
        """The prior, with unused components last; whether it converged; and the most in use."""
        xp, instances = namespace(data), np.arange(len(dispersion))[:, None]
        choices = _side_by_side(take(candidates, np.s_[:, -1:]), smaller)
        best = take(choices, (instances, self._score(choices).argmax(axis=1)[:, None]))
        pruned = _side_by_side(take(candidates, np.s_[:, :-1]), best)
        prior, settled = self._average(data, found, outliers, pruned, dispersion)
        used = prior.weights > 0
        prior = take(prior, (instances, xp.argsort(~used, axis=1, stable=True)))
        converged = settled & (candidates.gap <= limits.tolerance).all(axis=1)
        return prior, converged, used.sum(axis=1).max().clip(1)

    def _score(self, fits: Mixing) -> Array:
        live = fits.means.weights > 0
        parameters = live.sum(axis=2) - 1 + (live & (fits.means.atoms > 0)).sum(axis=2)
        return fits.log_likelihood - self.penalty * parameters

    def _advice(self, failed: Fit) -> str:
        return (
            f"in {type(self).__name__}(...), raise max_iterations (now {self.max_iterations}). "
            "If that does not help, sell-outs may have left the rates without a limit"
        )


@staged
def _pruning(
    candidates: Mixing, limits: Limits, dispersion: Array
) -> tuple[Limits, Array, DiscretePrior]:
    """Let the last mixture drop one or two components, if they do not pay their penalty.

    Like the NPMLE it overfits, and would lose to broad ones even where rates are clustered.
    """
    once = merge_closest(take(candidates.means, np.s_[:, -1:]))
    starts = _side_by_side(once, merge_closest(once))
    limits = limits._replace(rounds=_PRUNING_ROUNDS, atoms=(starts.weights > 0).sum(axis=2))
    return limits, dispersion[:, -1:].repeat(2, axis=1), starts


@staged
def _first(prior: GammaMixture, *, size: int) -> GammaMixture:
    return take(prior, np.s_[:, :size])


def _candidate_shapes(data: Histogram, rival: Array) -> Array:
    """(instances, 7) shapes, up to one whose spread is small beside a typical item's noise.

    Over thousands of items a sharper gamma can gain more than it loses by ignoring a best-seller.
    The last is made as sharp as such a `rival`, so that it fits the bulk and the outlier too.
    """
    xp = namespace(data)
    typical = (data.weights * data.counts).sum(axis=1) / data.weights.sum(axis=1)
    sharpest = xp.clip(50 * typical[:, None], 256, 1e7)
    broad = xp.broadcast_to(_BROAD_SHAPES, (len(sharpest), _BROAD_SHAPES.size))
    between, last = xp.sqrt(_BROAD_SHAPES[-1] * sharpest), xp.clip(rival, sharpest, _SHARPEST)
    return xp.concatenate([broad, between, last], axis=1)


def as_shares(scores: Array) -> Array:
    """(instances, candidates) weights from their logarithms, without the negligible ones."""
    xp = namespace(scores)
    shares = xp.exp(scores - scores.max(axis=1, keepdims=True))
    shares = xp.where(shares < _NEGLIGIBLE_WEIGHT, 0.0, shares)
    return shares / shares.sum(axis=1, keepdims=True)


def _side_by_side(first: T, second: T) -> T:
    """Join two sets of variants, padding their slots to one length."""

    def join(a: Array, b: Array) -> Array:
        if a.ndim == 3:
            a, b = (pad(part, max(a.shape[2], b.shape[2])) for part in (a, b))
        return namespace(a, b).concatenate([a, b], axis=1)

    return jax.tree.map(join, first, second)
