"""Kernels that draw catalogues and count them. What they return stays on the device."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array

BLOCK = 1024  # items drawn from one key, and summed together
HIGHEST_QUANTILE = 1 - 2e-9  # of the counts drawn
BYTES_PER_ITEM = 10
_BITS_OF_ONE = np.uint64(0x3FF << 52)


class Items(NamedTuple):
    """A chunk's items, (runs x blocks, BLOCK), run after run."""

    counts: Array
    cost: Array


class Drawn(NamedTuple):
    """A chunk's items, and a summary of each catalogue: one size of one run."""

    items: Items
    tallies: Array  # (runs, sizes, counts); the last count stands for all higher ones too
    distinct: Array  # (runs, sizes)
    largest: Array  # (runs, sizes)


def blocks_in(items: int) -> int:
    """How many blocks hold this many items."""
    return -(-items // BLOCK)


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, None, 0, 0))
def uniforms(seed: jax.Array, prior: jax.Array, run: jax.Array, block: jax.Array) -> jax.Array:
    """(2, BLOCK), for a block's counts and costs. An item's draw depends on its place alone."""
    key = jax.random.key(seed, impl="threefry2x32")
    key = jax.random.key_data(functools.reduce(jax.random.fold_in, (prior, run, block), key))
    bits = _threefry(key, jnp.arange(2 * BLOCK, dtype=jnp.uint32).reshape(2, BLOCK))
    return jax.lax.bitcast_convert_type(bits >> 12 | _BITS_OF_ONE, float) - 1


def _threefry(key: jax.Array, counters: jax.Array) -> jax.Array:
    """The 64 bits behind `jax.random.uniform`, whose loop takes a CPU three times as long.

    Threefry-2x32 with 20 rounds: Salmon et al. (2011), "Parallel random numbers: as easy as
    1, 2, 3".
    """
    keys = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    high, low = keys[0], keys[1] + counters
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            high += low
            low = high ^ (low << turn | low >> 32 - turn)
        high, low = high + keys[group % 3], low + keys[(group + 1) % 3] + group
    return high.astype(jnp.uint64) << 32 | low


def bisect(
    table: jax.Array, first: jax.Array, size: int, too_low: Callable[[Array], Array]
) -> jax.Array:
    """The index of the first of `size` entries, a power of two, not too low; or of the last."""

    def halve(index: Array, stride: Array) -> tuple[Array, None]:
        return index + stride * too_low(entries(table, index + (stride - 1))), None

    # Written out, the steps are fused so that each one repeats all those before it.
    return jax.lax.scan(halve, first, size >> np.arange(1, size.bit_length(), dtype=np.int32))[0]


def entries(table: Array, index: Array) -> Array:
    """A gather with none of the checks that would cost as much again."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


@functools.partial(jax.jit, static_argnames=("blocks", "tile"))
def draw(
    seed: jax.Array,
    prior: jax.Array,
    runs: jax.Array,
    cdf: jax.Array,
    cost: jax.Array,
    sizes: jax.Array,
    *,
    blocks: int,
    tile: int,
) -> Drawn:
    """Draw counts from `cdf` and costs between two bounds, `tile` blocks at a time.

    `runs` are their numbers, padded with -1.
    """
    # Each item is tallied once, under the smallest size that includes it.
    place = jnp.arange(blocks * BLOCK).reshape(blocks, BLOCK)
    segment = jnp.searchsorted(jnp.sort(sizes), place, side="right", method="compare_all")
    cells = (sizes.size + 1) * cdf.size

    def draw_tile(step: jax.Array, state: tuple[Items, Array]) -> tuple[Items, jax.Array]:
        run, block = jnp.divmod(step * tile + jnp.arange(tile), blocks)
        chance, share = uniforms(seed, prior, runs[run], block).swapaxes(0, 1)
        chance = jnp.minimum(chance, HIGHEST_QUANTILE)
        counts = bisect(cdf, jnp.zeros(chance.shape, jnp.int32), cdf.size, lambda at: at < chance)
        new = Items(counts.astype(jnp.int16), cost[0] + (cost[1] - cost[0]) * share)
        items = jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_slice_in_dim(whole, part, step * tile, 0),
            state[0],
            new,
        )
        cell = run[:, None] * cells + segment[block] * cdf.size + counts
        return items, state[1].at[cell].add(1, mode="drop", wrap_negative_indices=False)

    shape = runs.size * blocks + -runs.size * blocks % tile, BLOCK
    empty = (
        Items(jnp.zeros(shape, jnp.int16), jnp.zeros(shape)),
        jnp.zeros(runs.size * cells, jnp.int32),
    )
    steps = -(-jnp.sum(runs >= 0) * blocks // tile)
    items, tallies = jax.lax.fori_loop(0, steps, draw_tile, empty)
    tallies = tallies.reshape(runs.size, -1, cdf.size).cumsum(axis=1)[:, sizes.argsort().argsort()]
    largest = jnp.where(tallies > 0, jnp.arange(cdf.size), 0).max(axis=2)
    return Drawn(items, tallies, jnp.count_nonzero(tallies, axis=2), largest)


@functools.partial(jax.jit, static_argnames="rows")
def histograms(
    tallies: jax.Array, places: jax.Array, size: jax.Array, exposure: jax.Array, *, rows: int
) -> tuple[Histogram, jax.Array]:
    """One size of the runs at `places` in a chunk, blank where that is -1; and each count's row."""
    tallies = jnp.where(places[:, None] >= 0, tallies[places, size], 0)
    row_of = jnp.cumsum(tallies > 0, axis=1, dtype=jnp.int32) - 1
    at = jnp.arange(places.size)[:, None], jnp.where(tallies > 0, row_of, rows)
    counts, weights = (
        jnp.zeros((places.size, rows)).at[at].set(column.astype(float), mode="drop")
        for column in (jnp.broadcast_to(jnp.arange(tallies.shape[1]), tallies.shape), tallies)
    )
    return Histogram(counts, jnp.where(weights > 0, exposure, 0.0), weights), jnp.maximum(row_of, 0)
