"""Loops over the rows of a table, in the form that XLA compiles and runs quickly on a CPU.

Each array that a loop fetches or records costs a fused loop of its own to compile. So a record of
many arrays travels `stacked`, as one.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from eb_jax.core.precision import Array, namespace

T = TypeVar("T")


def stacked(tree: Any) -> Array:
    """(rows, items) from arrays that all have the items last."""
    leaves = [leaf.reshape(-1, leaf.shape[-1]) for leaf in jax.tree.leaves(tree)]
    return namespace(leaves).concatenate(leaves, dtype="float32")


def unstacked(rows: Array, like: T) -> T:
    """The inverse, for arrays that have the shapes of `like` but for their items."""
    leaves, structure = jax.tree.flatten(like)
    parts, top = [], 0
    for leaf in leaves:
        size = math.prod(leaf.shape[:-1])
        parts.append(rows[top : top + size].reshape(*leaf.shape[:-1], -1))
        top += size
    return jax.tree.unflatten(structure, parts)


def scan(
    step: Callable[[T, Any], tuple[T, Array]],
    start: T,
    table: Any,
    count: Array,
    cycle: Array = None,
) -> tuple[T, Array]:
    """`lax.scan` for `count` steps, which may be traced. Rows start again after `cycle`.

    Each row is fetched a step early. Otherwise XLA fuses the fetch into the arithmetic, which it
    then fails to vectorise.
    """
    length = len(jax.tree.leaves(table)[0])

    def fetch(t: Array) -> Any:
        return jax.tree.map(lambda rows: rows[t % (length if cycle is None else cycle)], table)

    def advance(t: Array, state: tuple[T, Any, Array]) -> tuple[T, Any, Array]:
        carry, record = step(*state[:2])
        trail = jax.tree.map(lambda rows, row: rows.at[t].set(row), state[2], record)
        return carry, fetch(t + 1), trail

    step, first = jax.jit(step, inline=True), jnp.zeros_like(count)  # so that it is traced once
    record = jax.eval_shape(step, start, fetch(first))[1]
    trail = jax.tree.map(lambda row: jnp.zeros((length, *row.shape), row.dtype), record)
    carry, _, trail = jax.lax.fori_loop(first, count, advance, (start, fetch(first), trail))
    return carry, trail
