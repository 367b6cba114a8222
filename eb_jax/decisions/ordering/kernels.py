"""What the kernels share. They work in single precision, with draws on the last axis."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from eb_jax.core.devices import accelerator_shapes
from eb_jax.core.precision import Array

TINY = 1e-9


def for_each_item(function: Callable[..., Any]) -> Callable[..., Any]:
    """Map over the leading axis; on a CPU in turn, so that an item's arrays stay in cache."""

    @functools.wraps(function)
    def mapped(*arguments: Any) -> Any:
        if accelerator_shapes():
            return jax.vmap(function)(*arguments)
        return jax.lax.map(lambda own: function(*own), arguments)

    return mapped


def average(values: Array) -> Array:
    """The mean over draws, as a product: XLA's reductions take three times as long on a CPU."""
    draws = values.shape[-1]
    return values.astype(jnp.float32) @ jnp.full(draws, 1 / draws, jnp.float32)


def mean(values: Array) -> Array:
    """The same with its axis kept, to broadcast against the draws."""
    return average(values)[..., None]


def lowest(holds: Callable[[Array], Array], most: jax.Array) -> jax.Array:
    """The lowest whole numbers from 0 at which a rising condition holds, or else `most`."""

    def middle(bracket: tuple[Array, Array]) -> jax.Array:
        return jnp.floor((bracket[0] + bracket[1]) / 2)

    def is_open(bracket: tuple[Array, Array]) -> Array:
        return (bracket[0] < middle(bracket)) & (middle(bracket) < bracket[1])

    def halve(bracket: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bracket
        trial, moves = middle(bracket), is_open(bracket)
        good = holds(trial)
        return jnp.where(moves & ~good, trial, low), jnp.where(moves & good, trial, high)

    return jax.lax.while_loop(lambda b: is_open(b).any(), halve, (jnp.full_like(most, -1), most))[1]
