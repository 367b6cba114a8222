"""What is known about each item's rate."""

import functools
from typing import Annotated

import jax
import jax.numpy as jnp

from eb_jax.core.arrays import ArrayLike, Floats, Ints
from eb_jax.core.checks import as_amounts, as_places, require
from eb_jax.core.compiling import quick_jit
from eb_jax.core.derivatives import not_differentiable
from eb_jax.core.likelihood import log_pmf
from eb_jax.core.precision import Array, float64
from eb_jax.distributions.demand import ItemDistributions
from eb_jax.distributions.mixture import ITERATIVE_CELLS, Mixture
from eb_jax.distributions.tails import tails

_INFINITY_BITS = 0x7FF0000000000000
_SMALLEST_NORMAL_BITS = 0x0010000000000000  # XLA flushes anything smaller to zero


class Rates(ItemDistributions):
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
    index: Annotated[Ints, "*items"]

    @float64
    def quantile(self, q: Annotated[ArrayLike, "*#items"]) -> Annotated[Floats, "*items"]:
        """The smallest rate r with P[rate <= r] >= q, for 0 < q < 1; one value per item."""
        problem = "a rate's quantiles are not differentiable; its mean, std and cdf are"
        law, q = not_differentiable((self.law, _as_chance("q", q)), problem)
        search = functools.partial(law.map_rows, _quantile, cells=ITERATIVE_CELLS)
        return self._per_item(search, "q", q)

    @float64
    def cdf(self, rate: Annotated[ArrayLike, "*#items"]) -> Annotated[Floats, "*items"]:
        """P[the item's rate <= rate]; one value per item."""
        below = functools.partial(self.law.map_rows, share_below)
        return self._per_item(below, "rate", as_places("rate", rate))

    @float64
    def interval(
        self, level: Annotated[ArrayLike, "*#items"] = 0.9
    ) -> tuple[Annotated[Floats, "*items"], Annotated[Floats, "*items"]]:
        """The lower and upper ends of each item's equal-tailed credible interval."""
        outside = (1 - _as_chance("level", level)) / 2
        return self.quantile(outside), self.quantile(1 - outside)

    def _variance(self) -> Array:
        return self.law.rate_variance()


def _as_chance(name: str, value: ArrayLike) -> Array:
    chance = as_amounts(name, value)
    require(name, chance, (chance > 0) & (chance < 1), "be between 0 and 1")
    return chance


@jax.jit
def share_below(mixture: Mixture, rate: jax.Array) -> jax.Array:
    """The distribution function of each row's mixture of rates."""
    weights, means, dispersions = mixture.parts
    point, rate = (dispersions == 0) | (means == 0), rate[:, None]
    shapes = 1 / jnp.where(point, 1.0, dispersions)
    scaled = jnp.clip(rate, 0.0, 1e200) * shapes / jnp.where(point, 1.0, means)
    gammas = tails(shapes, jnp.where(point, 0.0, jnp.minimum(scaled, 1e100)), jnp.zeros(()))[1]
    return jnp.sum(weights * jnp.where(point, means <= rate, gammas), axis=1)


@jax.jit
def density(mixture: Mixture, rate: jax.Array) -> jax.Array:
    """The density of each row's mixture of gammas, through the Poisson form that keeps digits."""
    weights, means, dispersions = mixture.parts
    used, rate = means > 0, rate[:, None]
    shapes, means = 1 / jnp.where(used, dispersions, 1.0), jnp.where(used, means, 1.0)
    inside = (rate > 0) & (rate < jnp.inf)
    at = jnp.where(inside, rate, 1.0)
    heights = jnp.exp(log_pmf(shapes, jnp.minimum(at * shapes / means, 1e100))) * shapes / at
    at_zero = jnp.where(shapes < 1, jnp.inf, (shapes == 1) / means)
    edge = jnp.where((rate == 0) & (weights > 0), at_zero, 0.0)
    return jnp.sum(weights * jnp.where(inside, heights, edge), axis=1)


@quick_jit
def _quantile(mixture: Mixture, q: jax.Array) -> jax.Array:
    """Bisect the bit patterns of floats, which are in order, and so land exactly on an atom."""
    mixture = mixture.replace(dispersions=jnp.where(mixture.weights == 0, 0.0, mixture.dispersions))

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bracket
        middle = low + (high - low + 1) // 2
        enough = share_below(mixture, _as_rate(middle)) >= q * mixture.weights.sum(axis=1)
        return jnp.where(enough, low, middle), jnp.where(enough, middle, high)

    bracket = jnp.full(q.shape, _SMALLEST_NORMAL_BITS - 2), jnp.full(q.shape, _INFINITY_BITS)
    return _as_rate(jax.lax.fori_loop(0, 63, halve, bracket)[1])


def _as_rate(bits: jax.Array) -> jax.Array:
    return jnp.where(bits < _SMALLEST_NORMAL_BITS, 0, bits).view(jnp.float64)
