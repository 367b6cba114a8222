"""One gamma prior by maximum likelihood."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.compiling import Effort, Kernel
from eb_jax.core.derivatives import slope_by_differences
from eb_jax.core.histogram import Histogram, Resident
from eb_jax.core.loops import choose, while_loop
from eb_jax.core.precision import Array, namespace, own_settings
from eb_jax.distributions.censoring import log_chance, score
from eb_jax.distributions.priors import GammaMixture
from eb_jax.methods.protocol import Method, map_instances
from eb_jax.methods.result import Fit

_GRID_POINTS = 18
_GOLDEN_STEPS = 24
_GOLDEN = 0.3819660112501051
_PARABOLA_WIDTH = 1e-3
_MEAN_TOLERANCE = 1e-9
# Sell-outs can make any higher mean likelier still. This many times the highest rate is too high.
_HIGHEST_MEAN = 1e3
# A gamma must have a positive mean, even when nothing has sold.
SMALLEST_EXPECTED_COUNT = 1e-15


@dataclasses.dataclass(frozen=True)
class Gamma(Method):
    """The negative binomial model. Without overdispersion it reaches the Poisson limit."""

    _takes_sold_out = True

    def _fit_batch(self, data: Histogram) -> Fit:
        if isinstance(data, Resident):  # an exposure given as one number spares a search
            data = data._replace(exposure=data.exposure[:, 0])
        effort = Effort.QUICK if len(data.counts) == 1 else Effort.FULL
        return map_instances(functools.partial(_fit_gammas, effort=effort), data)

    def _advice(self, failed: Fit) -> str:
        return (
            "the search for the mean rate did not settle, as when sell-outs leave it without a "
            f"limit; use {arg('method', 'auto')}"
        )


class _Probe(NamedTuple):
    """A point of the profile likelihood."""

    log_dispersion: Array
    mean: Array
    height: Array
    settled: Array


def _fit_gamma(data: Histogram) -> Fit:
    best = _maximise(data)
    shape = jnp.exp(-best.log_dispersion)
    prior = GammaMixture(shape, shape / best.mean, 1.0)
    return Fit(prior=prior, log_likelihood=best.height, converged=best.settled > 0)


def total_log_likelihood(data: Histogram, mean: Array, dispersion: Array) -> Array:
    """Of one instance, under each gamma."""
    expected = mean[..., None] * data.exposure
    return log_chance(data.counts, data.sold_out, expected, dispersion[..., None]) @ data.weights


def total_score(data: Histogram, mean: Array, dispersion: Array) -> tuple[Array, Array]:
    """The slope of `total_log_likelihood` in the log of the mean, and how fast that slope falls."""
    expected = mean[..., None] * data.exposure
    slope, fall = score(data.counts, data.sold_out, expected, dispersion[..., None])
    return slope @ data.weights, fall @ data.weights


@jax.custom_jvp
def _maximise(data: Histogram) -> _Probe:
    """Maximise the profile likelihood of log dispersion: a grid, golden sections, then a parabola.

    Unequal exposures can give the profile two peaks, which is why there is a grid. At its low end
    the excess variance is 1e-8 of the Poisson variance, or less. Sections alone would leave the
    result jumping about in its seventh digit as the data change.
    """
    lowest, highest = jnp.log(1e-8 / jnp.maximum(data.counts.max(), 1.0)), jnp.log(1e10)
    spacing, searched = (highest - lowest) / (_GRID_POINTS - 1), _GRID_POINTS + _GOLDEN_STEPS

    def probe(step: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        left, right, best, older, newer = state
        at, on_grid = best.log_dispersion, step < _GRID_POINTS
        section = at + _GOLDEN * (jnp.where(right - at > at - left, right, left) - at)
        # The last two heights were taken either side of the best point.
        bend, tilt = 2 * best.height - older - newer, (newer - older) / 2
        peaked = (bend > 1e-13 * jnp.abs(best.height)) & (jnp.abs(tilt) < bend) & (at > lowest)
        offset = jnp.where(step < searched + 2, 2.0 * (step - searched) - 1, peaked * tilt / bend)
        trial = jnp.where(step < searched, section, at + _PARABOLA_WIDTH * jnp.nan_to_num(offset))
        trial = jnp.where(on_grid, lowest + step * spacing, trial)
        mean, settled = best.mean, jnp.array(True)  # with one exposure, whatever the dispersion
        if data.exposure.ndim:
            mean, settled = best_mean(data, jnp.exp(trial), best.mean)
        height = total_log_likelihood(data, mean, jnp.exp(trial))
        # Rounding error alone must not pull the fit away from the Poisson limit.
        better = height > best.height + 1e-14 * data.weights.sum() * (on_grid | (at == lowest))
        better = jnp.where(step < searched, better, (step == searched + 2) & peaked)
        loser, at = jnp.where(better, at, trial), jnp.where(better, trial, at)
        left = jnp.where(
            on_grid, jnp.maximum(at - spacing, lowest), jnp.where(loser < at, loser, left)
        )
        right = jnp.where(on_grid, at + spacing, jnp.where(loser > at, loser, right))
        best = choose(better, _Probe(trial, mean, height, settled.astype(float)), best)
        return left, right, best, newer, height

    sold = jnp.maximum(data.weights @ data.counts, SMALLEST_EXPECTED_COUNT * data.weights.sum())
    start = _Probe(lowest, sold / jnp.sum(data.weights * data.exposure), -jnp.inf, 0.0)
    return jax.lax.fori_loop(0, searched + 3, probe, (lowest, lowest, start, 0.0, 0.0))[2]


@_maximise.defjvp
@own_settings()
def _maximise_jvp(primals: tuple[Histogram], tangents: tuple[Histogram]) -> tuple[_Probe, _Probe]:
    """The implicit function theorem: the maximum moves so that the gradient stays at zero.

    A fit at the Poisson limit stays there, and only its mean moves.
    """
    (data,), (change,) = primals, tangents
    best = _maximise(data)

    def slopes(point: Array, weights: Array, exposure: Array) -> Array:
        """The gradient in the two logs, then the height. Differences keep compilation short."""
        rows, (mean, dispersion) = data._replace(weights=weights, exposure=exposure), jnp.exp(point)
        height = functools.partial(total_log_likelihood, rows, mean)
        by_mean = total_score(rows, mean, dispersion)[0]
        by_dispersion = dispersion * slope_by_differences(height, dispersion, dispersion)
        return jnp.stack([by_mean, by_dispersion, height(dispersion)])

    point = jnp.stack([jnp.log(best.mean), best.log_dispersion])
    (a, b), (_, d), _ = jax.jacfwd(slopes)(point, data.weights, data.exposure)
    *push, rise = jax.jvp(
        functools.partial(slopes, point),
        (data.weights, data.exposure),
        (change.weights, change.exposure),
    )[1]
    free = jnp.exp(best.log_dispersion) * data.counts.max() > 1e-6
    b, d = jnp.where(free, b, 0.0), jnp.where(free, d, 1.0)
    scale = (data.counts.max() > 0) / (a * d - b**2)
    log_mean, log_dispersion = b * push[1] - d * push[0], free * (b * push[0] - a * push[1])
    still = jnp.zeros_like(best.settled)
    return best, _Probe(scale * log_dispersion, scale * best.mean * log_mean, rise, still)


def best_mean(
    data: Histogram, dispersion: Array, mean: Array, reach: float = _HIGHEST_MEAN
) -> tuple[Array, Array]:
    """Newton's method for the mean rate at each dispersion, and whether it settled.

    The score is convex and falling in the mean, so steps from below the root never overshoot it;
    with sell-outs it need not be, so steps are shorter and stop at `reach` times the highest rate.
    """
    xp, censored = namespace(data, dispersion), data.sold_out is not None
    shortest, longest = (-0.5, 1.0) if censored else (-0.9, np.inf)
    own_rates = data.counts / xp.where(data.weights > 0, data.exposure, 1.0)
    ceiling = reach * own_rates.max() if censored else np.inf

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, mean, _ = state
        slope, fall = total_score(data, mean, dispersion)
        change = xp.clip(slope / fall, shortest, longest)
        better = xp.minimum(mean * (1 + xp.where(data.counts.max() > 0, change, 0.0)), ceiling)
        return steps + 1, better, xp.abs(better / mean - 1)

    def moving(state: tuple[Array, Array, Array]) -> Array:
        return (state[0] < 200) & (state[2] > _MEAN_TOLERANCE).any()

    start = 0, xp.full(dispersion.shape, mean, float), xp.full(dispersion.shape, np.inf, float)
    _, mean, change = while_loop(xp, moving, improve, start)
    return mean, (change <= _MEAN_TOLERANCE) & (mean < ceiling)


_fit_gammas = Kernel(jax.vmap(_fit_gamma))
