"""Kernels that draw catalogues and count them. What they return stays on the device."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.histogram import Resident
from eb_jax.core.precision import Array
from eb_jax.core.records import Record, static
from eb_jax.methods.protocol import staged

BLOCK = 1024  # items drawn from one key, and summed together
HIGHEST_QUANTILE = 1 - 2e-9  # of the counts drawn
BYTES_PER_ITEM = 12
TALLIED = 256  # counts below the last of these are tallied, and those from it on are listed
_NO_COUNT = np.int32(2**31 - 1)
_BITS_OF_ONE = np.uint64(0x3FF << 52)


class Items(Record):
    """A chunk's items, (runs x blocks, BLOCK), run after run."""

    counts: Array
    cost: Array
    blocks: int = static()  # of each run

    def of_runs(self, places: Array, blocks: int) -> tuple[jax.Array, jax.Array]:
        """Counts and costs, (places, items), from the first `blocks` of some runs."""
        rows = places[:, None] * self.blocks + np.arange(blocks)
        return self.counts[rows].reshape(places.size, -1), self.cost[rows].reshape(places.size, -1)


class Drawn(NamedTuple):
    """A chunk's items, and a summary of each catalogue: one size of one run."""

    items: Items
    tallies: Array  # (runs, sizes, counts); the last count stands for all higher ones too
    distinct: Array  # (runs, sizes), among the counts below the last
    largest: Array  # (runs, sizes), likewise
    large: Array  # (runs, sizes): how many items have the last count or more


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
    kept = min(cdf.size, TALLIED)
    cells = (sizes.size + 1) * kept

    def draw_tile(step: jax.Array, state: tuple[Items, Array]) -> tuple[Items, jax.Array]:
        run, block = jnp.divmod(step * tile + jnp.arange(tile), blocks)
        chance, share = uniforms(seed, prior, runs[run], block).swapaxes(0, 1)
        chance = jnp.minimum(chance, HIGHEST_QUANTILE)
        counts = bisect(cdf, jnp.zeros(chance.shape, jnp.int32), cdf.size, lambda at: at < chance)
        new = Items(counts, cost[0] + (cost[1] - cost[0]) * share, blocks)
        items = jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_slice_in_dim(whole, part, step * tile, 0),
            state[0],
            new,
        )
        cell = run[:, None] * cells + segment[block] * kept + jnp.minimum(counts, kept - 1)
        return items, state[1].at[cell].add(1, mode="drop", wrap_negative_indices=False)

    shape = runs.size * blocks + -runs.size * blocks % tile, BLOCK
    items = Items(jnp.zeros(shape, jnp.int32), jnp.zeros(shape), blocks)
    tallies = jnp.zeros(runs.size * cells, jnp.int32)
    steps = -(-jnp.sum(runs >= 0) * blocks // tile)
    items, tallies = jax.lax.fori_loop(0, steps, draw_tile, (items, tallies))
    tallies = tallies.reshape(runs.size, -1, kept).cumsum(axis=1)[:, sizes.argsort().argsort()]
    seen = tallies[..., :-1] > 0
    largest = (seen * jnp.arange(kept - 1)).max(axis=2)
    return Drawn(items, tallies, seen.sum(axis=2), largest, tallies[..., -1])


@staged
def large_counts(
    items: Items, places: Array, size: int, *, blocks: int, room: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each run's counts beyond the tallies, sorted; how many are distinct; and the largest."""
    counts, _ = items.of_runs(places, blocks)
    large = (counts >= TALLIED - 1) & (jnp.arange(counts.shape[1]) < size)
    at = np.arange(places.size)[:, None], jnp.where(large, large.cumsum(1, jnp.int32) - 1, room)
    listed = jnp.full((places.size, room), _NO_COUNT).at[at].set(counts, mode="drop").sort()
    real = listed * (listed < _NO_COUNT)
    return listed, (jnp.diff(real, prepend=0) > 0).sum(axis=1), real.max(axis=1)


@staged
def histograms(
    tallies: jax.Array,
    large: jax.Array | None,
    places: Array,
    size: int,
    exposure: float,
    *,
    rows: int,
) -> tuple[Resident, jax.Array]:
    """One size of the runs at `places` in a chunk, blank where that is -1; and each count's row."""
    kept, weights = tallies.shape[2], tallies[places, size, :-1]
    counts = jnp.broadcast_to(jnp.arange(kept - 1), weights.shape)
    if large is not None:
        counts = jnp.hstack([counts, large[places]])
        weights = jnp.hstack([weights, large[places] < _NO_COUNT])
    weights *= places[:, None] >= 0
    new = (weights > 0) & (jnp.diff(counts, prepend=-1) > 0)
    row_of = jnp.cumsum(new, axis=1, dtype=jnp.int32) - 1
    at = jnp.arange(places.size)[:, None], jnp.where(weights > 0, row_of, rows)
    blank = jnp.zeros((places.size, rows))
    counts = blank.at[at].set(counts.astype(float), mode="drop")
    weights = blank.at[at].add(weights.astype(float), mode="drop")
    data = Resident(counts, jnp.where(weights > 0, exposure, 0.0), weights)
    return data, row_of[:, np.minimum(np.arange(kept), kept - 2)].clip(0)
