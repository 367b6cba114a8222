"""A loop over the rows of arrays whose length is an argument, so that it compiles once."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from eb_jax.core.precision import Array

Carry = TypeVar("Carry")


def over_rows(
    step: Callable[[Array, Carry, Any], Carry],
    start: Carry,
    table: Any,
    count: Array,
    reverse: bool = False,
) -> Carry:
    """`carry = step(t, carry, row t of table)` for t below `count`; rows past the last wrap round.

    Each row is fetched a step early. Otherwise XLA fuses the fetch into the arithmetic, which on a
    CPU it then fails to vectorise.
    """

    def position(done: Array) -> Array:
        return count - 1 - done if reverse else done

    def fetch(done: Array) -> Any:
        return jax.tree.map(lambda rows: rows[position(done) % len(rows)], table)

    def advance(done: Array, state: tuple[Carry, Any]) -> tuple[Carry, Any]:
        return step(position(done), *state), fetch(done + 1)

    first = jnp.zeros_like(count)
    return jax.lax.fori_loop(first, count, advance, (start, fetch(first)))[0]


def recorded(trail: Carry, t: Array, now: Carry) -> Carry:
    """The trail with `now` as its row t."""
    return jax.tree.map(lambda rows, row: rows.at[t].set(row), trail, now)


def empty_trail(row: Carry, length: int) -> Carry:
    return jax.tree.map(lambda part: jnp.zeros((length, *part.shape), part.dtype), row)
