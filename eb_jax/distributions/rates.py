"""What is known about each item's rate."""

import functools

import jax
import jax.numpy as jnp

from eb_jax.core.checks import as_amounts, require
from eb_jax.core.precision import Array, ArrayLike, float64
from eb_jax.distributions.demand import PerItem
from eb_jax.distributions.mixture import ITERATIVE_CELLS, Mixture
from eb_jax.distributions.tails import tails

_INFINITY_BITS = 0x7FF0000000000000
_SMALLEST_NORMAL_BITS = 0x0010000000000000  # XLA flushes anything smaller to zero


class Rates(PerItem):
    """The posterior distribution of each item's rate, as returned by `fit.posterior`.

    >>> import eb_jax as eb
    >>> prior = eb.GammaMixture(shapes=[2.0], rates=[1.0], weights=[1.0])
    >>> rates = eb.fit([0, 4], method=eb.Oracle(prior)).posterior([0, 4])
    >>> rates.mean()
    array([1., 3.])
    >>> low, high = rates.interval(0.9)
    >>> high.round(2)
    array([2.37, 5.26])
    """

    law: Mixture
    index: Array

    @float64
    def quantile(self, q: ArrayLike) -> Array:
        """The smallest rate r with P[rate <= r] >= q, for 0 < q < 1; one value per item."""
        search = functools.partial(self.law.map_rows, _quantile, cells=ITERATIVE_CELLS)
        return self._per_item(search, "q", _as_chance("q", q))

    @float64
    def interval(self, level: ArrayLike = 0.9) -> tuple[Array, Array]:
        """The lower and upper ends of each item's equal-tailed credible interval."""
        outside = (1 - _as_chance("level", level)) / 2
        return self.quantile(outside), self.quantile(1 - outside)


def _as_chance(name: str, value: ArrayLike) -> Array:
    chance = as_amounts(name, value)
    require(name, chance, (chance > 0) & (chance < 1), "be between 0 and 1")
    return chance


@jax.jit
def _quantile(weights: Array, means: Array, dispersions: Array, q: Array) -> Array:
    """Bisect the bit patterns of floats, which are in order, and so land exactly on an atom."""
    point = (dispersions == 0) | (means == 0) | (weights == 0)
    shapes = 1 / jnp.where(point, 1.0, dispersions)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = low + (high - low + 1) // 2
        rate = _as_rate(middle)[:, None]
        scaled = jnp.where(point, 0.0, jnp.minimum(rate * shapes / means, 1e100))
        below = jnp.where(point, means <= rate, tails(shapes, scaled, jnp.zeros(()))[1])
        enough = jnp.sum(weights * below, axis=1) >= q * weights.sum(axis=1)
        return jnp.where(enough, low, middle), jnp.where(enough, middle, high)

    bracket = jnp.full(q.shape, _SMALLEST_NORMAL_BITS - 2), jnp.full(q.shape, _INFINITY_BITS)
    return _as_rate(jax.lax.fori_loop(0, 63, halve, bracket)[1])


def _as_rate(bits: Array) -> Array:
    return jax.lax.bitcast_convert_type(
        jnp.where(bits < _SMALLEST_NORMAL_BITS, 0, bits), jnp.float64
    )
