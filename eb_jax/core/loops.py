"""Loops and branches over pytrees, for code that is written once for NumPy and `jax.numpy`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from eb_jax.core.batching import merge
from eb_jax.core.precision import Array, namespace

T = TypeVar("T")


def while_loop(xp: Any, going: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
    """`jax.lax.while_loop`; or Python's, which compiles nothing, where `xp` is NumPy."""
    if xp is not np:
        return jax.lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def choose(condition: Array, chosen: T, otherwise: T) -> T:
    """`where`, on every array of two pytrees. `condition` runs along their leading axes."""
    xp = namespace(condition, chosen, otherwise)

    def pick(a: Array, b: Array) -> Array:
        trailing = max(np.ndim(a), np.ndim(b)) - condition.ndim
        return xp.where(condition.reshape(condition.shape + (1,) * trailing), a, b)

    return jax.tree.map(pick, chosen, otherwise)


def in_groups(keys: Array, work: Callable[[int, Array], T]) -> T:
    """Call `work(key, positions)` for each distinct small key, and put the results in order."""
    present = np.flatnonzero(np.bincount(keys)).tolist()
    groups = [np.flatnonzero(keys == key) for key in present]
    return merge(list(map(work, present, groups)), groups)
