"""Quantiles for many items that share few distributions.

Each shared distribution is tabulated once, over just the levels its items can need, and the
items then look themselves up. The table never has more entries than there are items.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import bucket, map_chunks, pad, widen
from eb_jax.core.precision import Array
from eb_jax.distributions.law import Law, Level

_CHUNK = 2**15
_SMALLEST_TABULATED_TAIL = 1e-9  # `Law.at` promises small absolute errors, not relative ones


def invert_many(law: Law, size: int, rows: Array, q: Array, upper: bool) -> Level:
    """`law.invert`, for a law of `size` rows, through a table wherever that is cheaper."""
    if rows.size < max(4096, 4 * size):
        return law.invert(rows, q, upper)
    least, most = q.min(), q.max()
    if (least if upper else 1 - most) < _SMALLEST_TABULATED_TAIL:
        return law.invert(rows, q, upper)
    every = np.arange(size)
    ends = law.invert(np.tile(every, 2), np.repeat([least, most], size), upper).quantity
    low, high = np.sort(ends.reshape(2, size).astype(np.int64), axis=0)
    items = np.bincount(rows, minlength=size)
    tabulated = high - low < items
    if not tabulated.any():
        return law.invert(rows, q, upper)
    lengths = np.where(tabulated, high - low + 1, 0)
    starts = np.cumsum(lengths) - lengths
    table = law.at(
        np.repeat(every, lengths), np.arange(lengths.sum()) + np.repeat(low - starts, lengths)
    )
    capacity = bucket(max(size, lengths.sum()), 4096, 4)
    padded = jax.device_put(jax.tree.map(lambda x: pad(x, capacity), (table, starts, lengths)))
    level = map_chunks(functools.partial(_look_up, *padded, upper), rows, q, width=widen(_CHUNK))
    if items[~tabulated].any():
        rest = np.flatnonzero(~tabulated[rows])
        level = Level(*(np.require(part, requirements="W") for part in level))
        for part, values in zip(level, law.invert(rows[rest], q[rest], upper), strict=True):
            part[rest] = values
    return level


@functools.partial(jax.jit, static_argnames="upper")
def _look_up(
    table: Level, starts: jax.Array, lengths: jax.Array, upper: bool, rows: jax.Array, q: jax.Array
) -> Level:
    """Binary search of each item's stretch of the table."""
    keys, target = (-table.sf, -q) if upper else (table.cdf, q)
    last = starts[rows] + jnp.maximum(lengths[rows] - 1, 0)

    def advance(state: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        stride, at = state
        ahead = at + stride
        too_low = keys.at[ahead - 1].get(mode="clip") < target
        return stride // 2, jnp.where((ahead <= last) & too_low, ahead, at)

    longest = 1 << (63 - jax.lax.clz(jnp.maximum(lengths.max() - 1, 1)))
    _, at = jax.lax.while_loop(lambda state: state[0] > 0, advance, (longest, starts[rows]))
    return Level(*(part.at[at].get(mode="clip") for part in table))
