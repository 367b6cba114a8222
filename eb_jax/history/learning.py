"""Learn the shared settings: those that would have best predicted each period from its past."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from eb_jax.core.batching import in_parallel
from eb_jax.core.precision import Array
from eb_jax.history.filtering import blocks, by_period, score
from eb_jax.history.kinds import first_guess

_SAMPLE_CELLS = 2**19
_FEWEST_SAMPLED_ITEMS = 256
_ENOUGH_CELLS = 10_000
_SHORTEST_HALF_LIFE = 3.0
_FIRST_PERIOD_WEIGHT = 0.1
_PRIOR_SPREAD = 1.5  # of every unconstrained setting, about its first guess
_LONGEST_STEP = 1.5
_TOLERANCES = 0.1, 1.5  # gain in log-likelihood over `_PATIENCE` steps: small tables, and large
_PATIENCE = 3
_SECANTS = 6


class Height(NamedTuple):
    """The objective at one point. Its curvature is estimated from the spread of items' slopes."""

    value: float
    slope: Array
    curvature: Array


def sample_items(sales: Array) -> Array:
    """Rows to learn from: all that were ever observed, or a seeded sample of a bounded size."""
    rows = np.flatnonzero(~np.isnan(sales).all(axis=1))
    size = max(_SAMPLE_CELLS // sales.shape[1], _FEWEST_SAMPLED_ITEMS)
    if len(rows) > size:
        rows = np.sort(np.random.default_rng(0).choice(rows, size, replace=False))
    return sales[rows]


def importance(observed: Array, restlessness: float) -> Array:
    """How much the prediction of each cell counts, given where an (items, periods) table has data.

    In a restless catalogue recent periods count most: as recent as still leaves enough to learn
    from. Each item's first period always counts a little, for the sake of new items.
    """
    cells = observed.sum(axis=0)
    age = restlessness * np.maximum(np.flatnonzero(cells)[-1] - np.arange(len(cells)), 0)
    recency = 0.5 ** (age / (_SHORTEST_HALF_LIFE * 1.1 ** np.arange(100)[:, None]))
    too_little = np.sum(recency[:-1] @ cells < _ENOUGH_CELLS)
    first = observed.cumsum(axis=1) == 1
    return observed * np.maximum(recency[too_little], _FIRST_PERIOD_WEIGHT * first)


def learn(sales: Array, restlessness: float, max_iterations: int) -> tuple[Array, bool]:
    """The most probable unconstrained settings, and whether the search for them settled."""
    centre = first_guess(sales, restlessness)
    weights = importance(~np.isnan(sales), restlessness)
    parts = jax.device_put(
        [(by_period(sales[block]), by_period(weights[block], 0)) for block in blocks(len(sales))]
    )

    def settings(offset: Array) -> Array:
        return (centre + offset.reshape(centre.shape)).astype(np.float32)

    def height(offset: Array) -> Height:
        free = settings(offset)
        scores = in_parallel(lambda part: jax.device_get(score(free, *part, sales.shape[1])), parts)
        values, slopes = (np.hstack(column, dtype=float) for column in zip(*scores, strict=True))
        precision = _PRIOR_SPREAD**-2
        return Height(
            values.sum() - precision * offset @ offset / 2,
            slopes.sum(axis=1) - precision * offset,
            np.einsum("an,bn->ab", slopes, slopes) + precision * np.eye(centre.size),
        )

    offset, converged = climb(
        height,
        np.zeros(centre.size),
        damping=weights.sum() / 200,
        tolerance=np.clip(weights.sum() / _ENOUGH_CELLS, *_TOLERANCES),
        max_iterations=max_iterations,
    )
    return settings(offset), converged


def climb(
    height: Callable[[Array], Height],
    point: Array,
    *,
    damping: float,
    tolerance: float,
    max_iterations: int,
) -> tuple[Array, bool]:
    """Maximise by Levenberg-Marquardt steps, until several in a row gain less than `tolerance`."""
    here = height(point)
    secants: list[tuple[Array, Array]] = []
    values = [here.value]
    for _ in range(max_iterations):
        curvature = _corrected(here.curvature, secants[-_SECANTS:])
        step = np.linalg.solve(curvature + damping * np.eye(len(point)), here.slope)
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        promised = step @ here.slope - step @ curvature @ step / 2
        there = height(point + step)
        gain = there.value - here.value
        if not (gain > 0 and np.isfinite(there.slope).all()):
            if promised < tolerance / 100:  # what is left to gain is lost in rounding
                return point, True
            damping = 5 * damping + 1
            continue
        damping *= 0.3 if gain > 0.6 * promised else 1.5
        secants.append((step, here.slope - there.slope))
        point, here = point + step, there
        values.append(here.value)
        if len(values) > _PATIENCE and values[-1] - values[-1 - _PATIENCE] < tolerance:
            return point, True
    return point, False


def _corrected(curvature: Array, secants: list[tuple[Array, Array]]) -> Array:
    """BFGS updates with Powell's damping: the estimate is only right where the model is."""
    for step, change in secants:
        expected = curvature @ step
        bend, seen = step @ expected, step @ change
        if seen < 0.2 * bend:
            change = expected + 0.8 * bend / (bend - seen) * (change - expected)
        curvature = curvature + np.outer(change, change) / (step @ change)
        curvature -= np.outer(expected, expected) / bend
    return curvature
