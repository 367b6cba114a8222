"""Find the peaks of the gradient function over all rates: the paper's linear subproblem.

The function is a positive sum of likelihoods, so it can only peak where one of them is concave,
near some item's own rate. The scan crosses the rates in blocks, with points a third of a width
apart wherever a likelihood is alive and long strides elsewhere. Quintic interpolation locates the
peaks between points, and each peak is then evaluated exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.arrays import Floats
from eb_jax.core.precision import Array
from eb_jax.methods.npmle.objective import ZERO_ROOT, Gradient, Problem, gradient_at

_CELLS = 31  # between the points of one block
_SPACING = 0.35  # in widths; interpolation is then within 1e-6 of even a lone likelihood's peak
_REACH = 6.0  # in widths; beyond this a likelihood is below 1e-7 of its peak
_SAMPLES = 8  # of the interpolant in each cell
_PEAKS = 8  # evaluated in each block, one from each stretch of 1.4 widths


class Peaks(NamedTuple):
    """The highest local maxima, highest first. Unused entries have `excess` -inf."""

    excess: Array  # height - 1
    roots: Array
    weights: Array  # what a line search towards each would give it


def _hermite_samples() -> Floats:
    """Maps values, slopes and curvatures at a cell's two ends to samples of the quintic."""
    monomials = [np.polynomial.Polynomial.basis(degree) for degree in range(6)]
    ends = [[p.deriv(order)(x) for p in monomials] for order in range(3) for x in (0.0, 1.0)]
    inside = np.vander(np.arange(_SAMPLES) / _SAMPLES, 6, increasing=True)
    return np.linalg.solve(np.transpose(ends), inside.T)


_HERMITE = _hermite_samples()


def find_peaks(problem: Problem, log_marginal: Array, most: int) -> tuple[Array, Peaks]:
    """The paper's epsilon, and the `most` highest peaks."""
    used = problem.shares > 0
    exposure = jnp.where(used, problem.exposure, 1.0)
    dispersion = 0.0 if problem.dispersion is None else problem.dispersion
    centres = jnp.sqrt(problem.counts / exposure)
    reach = _REACH / 2 * jnp.sqrt((1 + dispersion * problem.counts) / exposure)
    # Each likelihood rises to its centre and falls after it. The margin keeps peaks off the ends.
    lowest = jnp.maximum(jnp.where(used, centres - reach / 20, jnp.inf).min(), 0.0)
    highest = jnp.where(used, centres + reach / 20, 0.0).max()
    if problem.sold_out is not None:  # these likelihoods rise until just past the ceiling
        highest = jnp.maximum(highest, problem.sold_out.ceiling + 2 * problem.sold_out.width)

    def scan_block(state: tuple[Array, Array, Array, Peaks]) -> tuple[Array, Array, Array, Peaks]:
        _, start, gap, best = state
        fine = _SPACING / 2 * jnp.sqrt(1 / exposure + dispersion * start**2)
        allowed = jnp.maximum(fine, (centres - reach - start) / _CELLS)
        step = jnp.where(used & (centres + reach > start), allowed, jnp.inf).min()
        last = ~(step * _CELLS < highest - start)
        step = jnp.where(last, (highest - start) / _CELLS, step)
        top, found = _block_peaks(problem, log_marginal, start, step)
        both = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), best, found)
        # Blocks overlap, so that a peak at the end of one lies inside the next.
        return last, start + step * (_CELLS - 0.5), jnp.maximum(gap, top), _highest(both, most)

    nothing = Peaks(jnp.full(most, -jnp.inf), jnp.ones(most), jnp.zeros(most))
    start = (False, lowest, jnp.zeros(()), nothing)
    return jax.lax.while_loop(lambda state: ~state[0], scan_block, start)[2:]


def _block_peaks(
    problem: Problem, log_marginal: jax.Array, start: jax.Array, step: jax.Array
) -> tuple[jax.Array, Peaks]:
    points = jnp.maximum(start + step * jnp.arange(_CELLS + 1), ZERO_ROOT)
    on_points = gradient_at(problem, log_marginal, points)
    offsets, is_peak = _interpolated_peaks(on_points, step, start == 0)
    roots = jnp.maximum(start + step * offsets, ZERO_ROOT)
    at = gradient_at(problem, log_marginal, roots)
    # One Newton step's worth of height covers what is left of the error in position.
    bend, nudge = jnp.maximum(-at.curvature, 1e-300), step / _SAMPLES
    move = jnp.clip(at.slope / bend, -nudge, nudge) * is_peak
    excess = at.height - 1 + move * (at.slope - bend * move / 2)
    weights = excess / jnp.maximum(
        at.second_moment - 2 * at.height + 1, 2 * jnp.abs(excess) + 1e-300
    )
    top = jnp.maximum(excess.max(), on_points.height.max() - 1)
    return top, Peaks(jnp.where(is_peak, excess, -jnp.inf), roots, weights)


def _interpolated_peaks(
    on_points: Gradient, step: jax.Array, from_zero: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The highest peak of each stretch of a block, in cells from its start, and if there is one."""
    scaled = (on_points.height - 1, on_points.slope * step, on_points.curvature * step**2)
    ends = jnp.stack([end for part in scaled for end in (part[:-1], part[1:])], axis=1)
    samples = jnp.append((ends @ _HERMITE).ravel(), scaled[0][-1])
    # The function is even in the root, so at 0 it can be mirrored. No other end can be a peak.
    wall = jnp.full(1, 1e300)
    before = jnp.concatenate([jnp.where(from_zero, samples[1:2], wall), samples[:-1]])
    after, index = jnp.concatenate([samples[1:], wall]), np.arange(samples.size)
    tilt = after - before
    shift = tilt / jnp.maximum(2 * (2 * samples - before - after), 1e-300)
    heights = jnp.where(
        (samples > before) & (samples >= after), samples + tilt * shift / 4, -jnp.inf
    )
    spare = -samples.size % _PEAKS
    heights = jnp.pad(heights, (0, spare), constant_values=-jnp.inf).reshape(_PEAKS, -1)
    places = jnp.pad(index + jnp.clip(shift, -0.5, 0.5), (0, spare)).reshape(_PEAKS, -1)
    top = heights.max(axis=1, keepdims=True)
    return jnp.where(heights == top, places, 0.0).max(axis=1) / _SAMPLES, top[:, 0] > -jnp.inf


def _highest(peaks: Peaks, most: int) -> Peaks:
    chosen = rank(-peaks.excess) == jnp.arange(most)[:, None]
    return Peaks(*(jnp.where(chosen, part, 0.0).sum(axis=1) for part in peaks))


def rank(values: jax.Array) -> jax.Array:
    """Each value's place in rising order. Comparing all pairs beats XLA's sort at these sizes."""
    earlier = jnp.tri(values.size, k=-1, dtype=bool)
    return jnp.sum((values < values[:, None]) | ((values == values[:, None]) & earlier), axis=1)
