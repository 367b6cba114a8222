"""Coordinates in which the posterior of (log mean, log spread) is close to a standard normal.

Given the spread, the mean is known to within a width that changes with the spread, around a
centre that bends with it; and few sales make either one lopsided. Such funnels and walls make NUTS
diverge, so a coarse grid measures them first and the samplers work with them taken out. The change
of variables is exact, so a poor grid cannot bias NUTS.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from eb_jax.core.precision import Array
from eb_jax.methods.zoom import zoom

_POINTS = 17
_MEAN_RADIUS = 32.0
_SPREAD_RADIUS = 16.0
_MEAN_BEND = 1.354  # the mean of sqrt(1 + z^2) for a standard normal z
_LEAN_PER_SKEWNESS = 0.6
_LARGEST_LEAN = 0.7


class _Shape(NamedTuple):
    """A map from a standard normal that roughly gives a density its first three moments."""

    mean: Array
    log_deviation: Array
    lean: Array  # the map's slope goes from 1 - lean on the left to 1 + lean on the right

    def place(self, standard: jax.Array) -> tuple[jax.Array, jax.Array]:
        bend = jnp.sqrt(1 + standard**2)
        value = self.mean + jnp.exp(self.log_deviation) * (
            standard + self.lean * (bend - _MEAN_BEND)
        )
        return value, self.log_deviation + jnp.log1p(self.lean * standard / bend)


class _Survey(NamedTuple):
    """A density on a line, as seen on a grid."""

    grid: Array
    shape: _Shape
    log_mass: Array


class Reparameterisation(NamedTuple):
    spread: _Survey
    mean: _Survey  # one for each point of the spread's grid

    def place(self, standard: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The point at these two standard coordinates, and its log Jacobian."""
        log_spread, outer = self.spread.shape.place(standard[1])
        grid = self.spread.grid
        distance = (jnp.clip(log_spread, grid[0], grid[-1]) - grid) / (grid[1] - grid[0])
        shares = jnp.maximum(1 - jnp.abs(distance), 0.0)

        def interpolate(values: jax.Array) -> jax.Array:
            middle = values[_POINTS // 2]  # differences keep the digits of a narrow posterior
            return middle + jnp.sum(shares * (values - middle))

        given = _Shape(*map(interpolate, self.mean.shape))
        log_mean, inner = given.place(standard[0])
        return jnp.stack([log_mean, log_spread]), outer + inner


def find_frame(log_posterior: Callable[[Array], Array], log_mean: jax.Array) -> Reparameterisation:
    """Survey a log-density of points (2,), starting around a guess of the log mean."""

    def marginal(log_spread: jax.Array) -> tuple[jax.Array, _Survey]:
        given, _ = _survey(
            lambda x: (log_posterior(jnp.stack([x, log_spread])), None), log_mean, _MEAN_RADIUS
        )
        return given.log_mass, given

    return Reparameterisation(*_survey(marginal, jnp.zeros(()), _SPREAD_RADIUS))


def _survey(
    log_density: Callable[[Array], tuple[Array, Any]], centre: jax.Array, radius: float
) -> tuple[_Survey, Any]:
    """The density's second result is passed on."""
    evaluate = jax.vmap(jax.jit(log_density))
    grid, heights, details = zoom(jnp, evaluate, centre - radius, centre + radius, _POINTS)
    shares, spacing = jax.nn.softmax(heights), grid[1] - grid[0]
    mean = jnp.sum(shares * grid)
    deviation = jnp.maximum(jnp.sqrt(jnp.sum(shares * (grid - mean) ** 2)), spacing / 4)
    skewness = jnp.sum(shares * ((grid - mean) / deviation) ** 3)
    lean = jnp.clip(_LEAN_PER_SKEWNESS * skewness, -_LARGEST_LEAN, _LARGEST_LEAN)
    # A line with no mass at all must not spread NaN to its neighbours.
    shape = _Shape(*jnp.nan_to_num(jnp.stack([mean, jnp.log(deviation), lean])))
    return _Survey(grid, shape, logsumexp(heights) + jnp.log(spacing)), details
