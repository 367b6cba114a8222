"""Kernels that find stock levels in mixtures of negative binomials and Poissons.

Small levels are reached by walking up the probabilities from 0, which costs a few
multiplications a step. The rest go to the closed forms. Every kernel takes a `Mixture`,
read as demand, and one argument a row.
"""

from __future__ import annotations

import enum
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from eb_jax.core.compiling import quick_jit
from eb_jax.core.derivatives import off_zero
from eb_jax.core.likelihood import log_none, log_pmf, recursion
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array, own_settings
from eb_jax.distributions.law import Level
from eb_jax.distributions.tails import tails

if TYPE_CHECKING:
    from eb_jax.distributions.mixture import Mixture

_LONGEST_WALK = 256
_SMALLEST_WALKED_TAIL = 1e-9  # 1 - cdf has few digits left below this
_LARGEST_LEVEL = 2.0**53


class Goal(enum.IntEnum):
    """What the argument of a kernel is. An array, not a static flag, so one kernel serves all."""

    QUANTITY = 0
    CDF = 1
    SF = 2


def _reached(level: Level, target: jax.Array, goal: jax.Array) -> jax.Array:
    by_chance = jnp.where(goal == Goal.CDF, level.cdf >= target, level.sf <= target)
    return jnp.where(goal == Goal.QUANTITY, level.quantity >= target, by_chance)


@jax.jit
def pmf(mixture: Mixture, k: jax.Array) -> jax.Array:
    """P[demand = k]."""
    weights, means, dispersions = mixture.parts
    return jnp.sum(weights * jnp.exp(log_pmf(k[:, None], off_zero(means), dispersions)), axis=1)


@jax.jit
def walk(mixture: Mixture, target: jax.Array, goal: jax.Array) -> tuple[Level, jax.Array]:
    """The level that meets each target, and whether the walk could be trusted to find it."""
    weights, means, dispersions = (part.T for part in mixture.parts)
    following = recursion(means, dispersions)
    ones = jnp.ones(len(weights))  # a CPU vectorises a product with these, and not a sum
    in_reach = jnp.where(goal == Goal.QUANTITY, target <= _LONGEST_WALK, True)
    in_reach &= jnp.where(goal == Goal.SF, target >= _SMALLEST_WALKED_TAIL, True)
    in_reach &= jnp.where(goal == Goal.CDF, target <= 1 - _SMALLEST_WALKED_TAIL, True)

    def walking(level: Level) -> Array:
        return in_reach & ~_reached(level, target, goal)

    def step(state: tuple[Array, Array, Level]) -> tuple[Array, Array, Level]:
        k, masses, level = state
        masses = following(masses, k)
        cdf = jnp.minimum(level.cdf + ones @ masses, 1.0)
        higher = Level(level.quantity + 1, cdf, 1 - cdf, level.sales + level.sf)
        return k + 1, masses, choose(walking(level), higher, level)

    masses = weights * jnp.exp(log_none(means, dispersions))
    none, zero = jnp.minimum(ones @ masses, 1.0), jnp.zeros_like(target)
    *_, level = jax.lax.while_loop(
        lambda state: (state[0] < _LONGEST_WALK) & walking(state[2]).any(),
        step,
        (jnp.zeros(()), masses, Level(zero, none, 1 - none, zero)),
    )
    return level, in_reach & _reached(level, target, goal)


@quick_jit
def search(mixture: Mixture, target: Array, goal: Array) -> Level:
    """The level that meets each target, by Newton steps kept inside a shrinking bracket."""
    mixture = mixture.replace(means=jnp.where(mixture.weights > 0, mixture.means, 0.0))
    exact = goal == Goal.QUANTITY
    beyond = jnp.where(goal == Goal.SF, target, 1 - target)

    def probe(state: tuple[Array, Array, Array, Level]) -> tuple[Array, Array, Array, Level]:
        steps, k, short, enough = state
        (_, cdf, sf, sales), next_mass = _closed_form(mixture, k)
        level = Level(k, jnp.where(cdf < 0.5, cdf, 1 - sf), sf, jnp.clip(sales, 0, k))
        reached = _reached(level, target, goal)
        enough = choose(reached, level, enough)
        short = jnp.where(exact, k - 1, jnp.where(reached, short, k))
        newton = jnp.ceil(k + (level.sf - beyond) / next_mass)
        newton = jnp.where(reached, jnp.minimum(newton, k - 1), jnp.maximum(newton, k + 1))
        # Halving on a logarithmic scale suits a bracket that may span sixteen decades.
        ceiling = jnp.minimum(enough.quantity, 4 * (short + 2) ** 2)
        wide = ceiling > 4 * (short + 2)
        middle = jnp.floor(
            jnp.where(wide, jnp.sqrt((short + 2) * ceiling), (short + ceiling + 1) / 2)
        )
        trusted = (newton > short) & (newton < ceiling) & (steps < 12)
        k = jnp.minimum(jnp.where(trusted, newton, middle), enough.quantity)
        return steps + 1, jnp.where(exact, target, k), short, enough

    def unfinished(state: tuple[Array, Array, Array, Level]) -> Array:
        steps, _, short, enough = state
        return (enough.quantity - short > 1).any() & (steps < 100)

    mean = mixture.mean()
    normal = mean - ndtri(jnp.clip(beyond, 1e-15, 1 - 1e-15)) * jnp.sqrt(mixture.variance())
    guess = jnp.where(exact, target, jnp.floor(jnp.clip(normal, mean / 8, _LARGEST_LEVEL)))
    one = jnp.ones_like(target)
    everything = Level(_LARGEST_LEVEL * one, one, 0 * one, mean)
    return jax.lax.while_loop(unfinished, probe, (0, guess, -one, everything))[-1]


@jax.custom_jvp
def _find(mixture: Mixture, target: jax.Array, goal: jax.Array) -> Level:
    """`walk`, then `search` if that falls short, for callers who cannot look between the two."""
    near, found = walk(mixture, target, goal)
    far = jax.lax.cond(found.all(), lambda: near, lambda: search(mixture, target, goal))
    return choose(found, near, far)


@_find.defjvp
@own_settings()
def _find_jvp(primals: Any, tangents: Any) -> tuple[Level, Level]:
    """A whole level stays put under a small change, and what follows from it has closed forms."""
    level = _find(*primals)
    k = jax.lax.stop_gradient(level.quantity)
    return level, jax.jvp(lambda mixture: _closed_form(mixture, k)[0], primals[:1], tangents[:1])[1]


find = jax.jit(_find)


def _closed_form(mixture: Mixture, k: jax.Array) -> tuple[Level, jax.Array]:
    """The level k, and P[demand = k + 1]."""
    (weights, means, dispersions), n = mixture.parts, k[:, None] + 1
    cdf, sf, mass = tails(n, means, dispersions)
    # The sum of (mean - j) P[j] over j < n telescopes to n P[n] (1 + dispersion * mean).
    sales = means * cdf - n * mass * (1 + dispersions * means) + (n - 1) * sf
    cdf, sf, sales, mass = (jnp.sum(weights * part, axis=1) for part in (cdf, sf, sales, mass))
    return Level(k, cdf, sf, sales), mass
