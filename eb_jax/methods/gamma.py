"""One gamma prior by maximum likelihood."""

import dataclasses

import jax
import jax.numpy as jnp

from eb_jax.core.audience import arg
from eb_jax.core.histogram import Histogram
from eb_jax.core.likelihood import log_pmf
from eb_jax.core.precision import Array
from eb_jax.distributions.priors import GammaMixture
from eb_jax.methods.protocol import Method, map_instances
from eb_jax.methods.result import Fit

_GRID_POINTS = 18
_GOLDEN_STEPS = 30
_GOLDEN = 0.3819660112501051
_MEAN_TOLERANCE = 1e-9
# A gamma must have a positive mean, even when nothing has sold.
SMALLEST_EXPECTED_COUNT = 1e-15


@dataclasses.dataclass(frozen=True)
class Gamma(Method):
    """The negative binomial model. Without overdispersion it reaches the Poisson limit."""

    def _fit_batch(self, data: Histogram) -> Fit:
        return map_instances(_fit_gammas, data)

    def _advice(self, failed: Fit) -> str:
        return f"the search for the mean rate did not settle; use {arg('method', 'smooth')}"


def _fit_gamma(data: Histogram) -> Fit:
    """Maximise the profile likelihood of log dispersion: a grid, then golden sections.

    Unequal exposures can give the profile two peaks, which is why there is a grid. At its low end
    the excess variance is 1e-8 of the Poisson variance, or less.
    """
    lowest, highest = jnp.log(1e-8 / jnp.maximum(data.counts.max(), 1.0)), jnp.log(1e10)
    spacing = (highest - lowest) / (_GRID_POINTS - 1)

    def probe(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        left, best, right, height, mean, settled = state
        on_grid, rightward = step < _GRID_POINTS, right - best > best - left
        section = best + _GOLDEN * (jnp.where(rightward, right, left) - best)
        trial = jnp.where(on_grid, lowest + step * spacing, section)
        trial_mean, trial_settled = _best_mean(data, jnp.exp(trial), mean)
        trial_height = data.weights @ log_pmf(
            data.counts, trial_mean * data.exposure, jnp.exp(trial)
        )
        # Rounding error alone must not pull the fit away from the Poisson limit.
        better = trial_height > height + 1e-14 * data.weights.sum() * (on_grid | (best == lowest))
        loser = jnp.where(better, best, trial)
        best = jnp.where(better, trial, best)
        left = jnp.where(
            on_grid, jnp.maximum(best - spacing, lowest), jnp.where(loser < best, loser, left)
        )
        right = jnp.where(on_grid, best + spacing, jnp.where(loser > best, loser, right))
        new, old = (trial_height, trial_mean, trial_settled), (height, mean, settled)
        return left, best, right, *(jnp.where(better, a, b) for a, b in zip(new, old, strict=True))

    sold = jnp.maximum(data.weights @ data.counts, SMALLEST_EXPECTED_COUNT * data.weights.sum())
    start = (lowest, lowest, lowest, -jnp.inf, sold / (data.weights @ data.exposure), False)
    _, best, _, height, mean, settled = jax.lax.fori_loop(
        0, _GRID_POINTS + _GOLDEN_STEPS, probe, start
    )
    shape = jnp.exp(-best)
    return Fit(
        prior=GammaMixture(shape, shape / mean, 1.0), log_likelihood=height, converged=settled
    )


def _best_mean(data: Histogram, dispersion: Array, mean: Array) -> tuple[Array, Array]:
    """Newton's method for the mean rate at one dispersion, and whether it settled.

    The score is convex and falling in the mean, so steps from below the root never overshoot it.
    """

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, mean, _ = state
        damping = 1 / (1 + dispersion * mean * data.exposure)
        score = data.weights @ ((data.counts - mean * data.exposure) * damping)
        slope = data.weights @ (data.exposure * (1 + dispersion * data.counts) * damping**2)
        change = jnp.where(data.counts.max() > 0, jnp.maximum(score / (slope * mean), -0.9), 0.0)
        return steps + 1, mean * (1 + change), jnp.abs(change)

    _, mean, change = jax.lax.while_loop(
        lambda state: (state[0] < 200) & (state[2] > _MEAN_TOLERANCE), improve, (0, mean, jnp.inf)
    )
    return mean, change <= _MEAN_TOLERANCE


_fit_gammas = jax.jit(jax.vmap(_fit_gamma))
