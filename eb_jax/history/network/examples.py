"""What the network learns from: an item's state at a past origin, and the demand that followed."""

import functools
from typing import NamedTuple

import jax
import numpy as np

from eb_jax.core.batching import in_parallel
from eb_jax.core.precision import Array
from eb_jax.history.filter import tracking
from eb_jax.history.filter.dynamics import Dynamics
from eb_jax.history.filter.filtering import Periods
from eb_jax.history.filter.loops import stacked, unstacked
from eb_jax.history.forecast.outlook import Window, window
from eb_jax.history.network.reading import Reading, read

BATCH, MOST_BATCHES = 256, 256
_READ = 1024  # examples a call
SINGLE_PERIODS = 3  # for each origin; and then one total of several, which shows what persists
_NEW_ITEMS = 0.03
_SHORTEST_HALF_LIFE = 3.0
_LONG = 200
_ENOUGH_CELLS = 15_000  # in one half-life


class Target(NamedTuple):
    """A run of periods after each origin. `demand` is NaN where there is none to score."""

    window: Window
    demand: Array
    sold_out: Array | None


class Examples(NamedTuple):
    """As `stacked` batches, each of many items.

    Attributes:
        batches: (`MOST_BATCHES`, rows, `BATCH`), of which the first `used` are filled.
        like: A reading and a target, for their shapes.
        cells: How many cells' worth of sales they are drawn from.
    """

    batches: Array
    used: int
    like: tuple[Reading, Target]
    cells: float


def draw_examples(dynamics: Dynamics, table: Periods, typical: Array, reach: int) -> Examples:
    """A seeded sample from a (periods, items) table."""
    periods, items = table.sales.shape
    # A long history has many spells to learn from; a short one should look to its latest.
    half_life = np.clip(
        _ENOUGH_CELLS / items, periods / (4 if periods > _LONG else 10), periods / 4
    )
    recency = 0.5 ** (np.arange(periods)[::-1] / max(half_life, _SHORTEST_HALF_LIFE))
    cells = float(recency @ np.sum(table.sales >= 0, axis=1))
    count = min(MOST_BATCHES * BATCH, 4 * table.sales.size) // items

    # All are drawn at once, so that they do not depend on the width of a block. A batch is a run
    # of items, so those are shuffled.
    rng, shape = np.random.default_rng(0), (count, items)
    shuffled = rng.permutation(items)
    origins = rng.choice(periods, shape, p=recency / recency.sum())
    # A new item is taken to be like a launch, or like any item of now with its past forgotten.
    new, launch = rng.random(shape) < _NEW_ITEMS, rng.random(shape) < 0.5
    first = np.argmax(table.sales >= 0, axis=0)[shuffled]
    origins = np.where(new & launch & (first > 0), first, origins)
    uniforms = rng.random((SINGLE_PERIODS + 1, *shape))

    blank = tracking.blank(dynamics, _READ)
    states = np.zeros((*shape, len(stacked(blank))), np.float32)

    def follow(block: slice) -> list[Target]:
        part, origin = table.cut(slice(None), shuffled[block]), origins[:, block]
        demand = tracking.states_at(dynamics, part, origin * ~new[:, block], states[:, block])
        item = np.tile(np.arange(origin.shape[1]), count)
        uniform = uniforms[..., block].reshape(len(uniforms), -1)
        return _targets(part, demand, origin.ravel(), item, reach, uniform)

    def reading(some: Array) -> Reading:
        draw, item = np.divmod(some, items)
        state = unstacked(states[draw, item].T, blank)
        return read(dynamics, np.float32(reach), state, typical[shuffled[item]])

    parts = in_parallel(follow, tracking.blocks(items))
    targets = np.dstack([rows.reshape(len(rows), count, -1) for rows in map(stacked, parts)])
    like = jax.tree.map(
        lambda x: np.asarray(x)[..., :1], (reading(np.zeros(_READ, int)), parts[0][0])
    )
    batches = np.zeros((MOST_BATCHES, len(stacked(like[0])) + len(targets), BATCH), np.float32)
    for start in range(0, origins.size, _READ):
        some = np.arange(start, start + _READ) % origins.size
        more = targets.reshape(len(targets), -1).take(some, axis=1)
        batches = _store(batches, np.int32(start // BATCH), reading(some), more)
    return Examples(batches, -(-origins.size // BATCH), like, cells)


@functools.partial(jax.jit, donate_argnums=0)
def _store(batches: Array, first: Array, reading: Reading, targets: Array) -> Array:
    """In place, so that the examples never leave the device."""
    rows = stacked((reading, targets))
    more = rows.reshape(len(rows), -1, BATCH).swapaxes(0, 1)
    return jax.lax.dynamic_update_slice_in_dim(batches, more, first, 0)


def _targets(
    table: Periods, demand: Array, origin: Array, item: Array, reach: int, uniform: Array
) -> list[Target]:
    room = np.minimum(len(table.sales) - origin, reach)
    # Near steps decide most orders, so they are drawn more often.
    last = ((room + 1) ** uniform).astype(int)
    last[SINGLE_PERIODS - 1] = 1 + room * uniform[SINGLE_PERIODS - 1]
    last[-1] = np.minimum(last[-1] + 1, room)
    targets, flags = [], table.sold_out
    for step in last[:-1]:
        at = origin + step - 1, item
        one = window(
            table.factor[at][None], table.lift[at][None], step[None].astype("float32"), reach
        )
        targets.append(Target(one, table.sales[at], None if flags is None else flags[at]))
    steps = np.arange(1, reach + 1, dtype=np.float32)[:, None]
    run = np.minimum(origin + np.arange(reach)[:, None], len(table.sales) - 1), item
    inside = (steps <= last[-1]) & (table.sales[run] >= 0)
    several = window(table.factor[run] * inside, table.lift[run], steps, reach)
    total = np.where(inside.sum(axis=0) > 1, np.sum(demand[run] * inside, axis=0), np.nan)
    return [*targets, Target(several, total, None if flags is None else np.zeros(len(item)))]
