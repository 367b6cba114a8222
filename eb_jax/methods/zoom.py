"""A grid that finds where a density on a line has its mass, however narrow that is."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from eb_jax.core.precision import Array

_DEPTH = 12.0  # a grid keeps what is within this of its highest log-density
_MAX_ZOOMS = 14


def zoom(
    log_density: Callable[[Array], tuple[Array, Any]], centre: Array, radius: float, points: int
) -> tuple[Array, Array, Any]:
    """Close in until the mass fills half the grid; gives the grid and both results on it."""
    evaluate, steps = jax.vmap(jax.jit(log_density)), jnp.arange(points)

    def narrow(state: tuple[Any, ...]) -> tuple[Any, ...]:
        zooms, low, high, *_ = state
        grid = jnp.linspace(low, high, points)
        heights, details = evaluate(grid)
        heights = jnp.where(jnp.isfinite(heights), heights, -jnp.inf)
        kept = heights >= heights.max() - _DEPTH
        first = jnp.where(kept, steps - 1, points).min().clip(0)
        last = jnp.where(kept, steps + 1, 0).max().clip(max=points - 1)
        return zooms + 1, grid[first], grid[last], last - first, grid, heights, details

    blank = jnp.zeros(points)
    outputs = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, blank))
    start: tuple[Any, ...] = (0, centre - radius, centre + radius, 0, blank, *outputs)
    return jax.lax.while_loop(
        lambda state: (state[0] < _MAX_ZOOMS) & (state[3] <= points // 2), narrow, start
    )[-3:]
