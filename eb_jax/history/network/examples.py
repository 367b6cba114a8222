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
from eb_jax.history.filter.tracking import State
from eb_jax.history.forecast.outlook import Window, window
from eb_jax.history.network.reading import Reading, read

MOST_EXAMPLES = 2**16
SINGLE_PERIODS = 3  # for each origin; and then one total of several, which shows what persists
_NEW_ITEMS = 0.03
_SHORTEST_HALF_LIFE = 3.0
_LONG = 200
_ENOUGH_CELLS = 15_000  # in one half-life


class Examples(NamedTuple):
    """The examples run along the last axis, and `targets` along the one before."""

    reading: Reading
    window: Window
    demand: Array  # NaN where there is nothing to score
    sold_out: Array | None


def draw_examples(
    dynamics: Dynamics, table: Periods, typical: Array, reach: int
) -> tuple[Examples, float]:
    """A seeded sample from a (periods, items) table, and how many cells' worth it is drawn from."""
    periods, items = table.sales.shape
    # A long history has many spells to learn from; a short one should look to its latest.
    half_life = np.clip(
        _ENOUGH_CELLS / items, periods / (4 if periods > _LONG else 10), periods / 4
    )
    recency = 0.5 ** (np.arange(periods)[::-1] / max(half_life, _SHORTEST_HALF_LIFE))
    cells = float(recency @ np.sum(table.sales >= 0, axis=1))
    count = min(MOST_EXAMPLES, 4 * table.sales.size) // items

    # All are drawn at once, so that they do not depend on the width of a block.
    rng, shape = np.random.default_rng(0), (items, count)
    origins = rng.choice(periods, shape, p=recency / recency.sum())
    # A new item is taken to be like a launch, or like any item of now with its past forgotten.
    new, launch = rng.random(shape) < _NEW_ITEMS, rng.random(shape) < 0.5
    first = np.argmax(table.sales >= 0, axis=0)[:, None]
    origins = np.where(new & launch & (first > 0), first, origins)
    uniforms = rng.random((SINGLE_PERIODS + 1, *shape))

    def one(block: slice) -> tuple[State, Array, Window, Array, Array | None]:
        part, origin = table.cut(slice(None), block), origins[block].ravel()
        item = np.repeat(np.arange(part.sales.shape[1]), count)
        state, demand = tracking.states_at(dynamics, part, origin * ~new[block].ravel(), item)
        uniform = uniforms[:, block].reshape(len(uniforms), -1)
        return state, typical[block][item], *_targets(part, demand, origin, item, reach, uniform)

    parts = in_parallel(one, tracking.blocks(items))
    state, usual, *targets = jax.tree.map(lambda *x: np.concatenate(x, axis=-1), *parts)
    reading = tracking.in_blocks(functools.partial(read, dynamics, np.float32(reach)), state, usual)
    return Examples(reading, *targets), cells


def _targets(
    table: Periods, demand: Array, origin: Array, item: Array, reach: int, uniform: Array
) -> tuple[Window, Array, Array | None]:
    room = np.minimum(len(table.sales) - origin, reach)
    # Near steps decide most orders, so they are drawn more often.
    last = ((room + 1) ** uniform).astype(int)
    last[SINGLE_PERIODS - 1] = 1 + room * uniform[SINGLE_PERIODS - 1]
    last[-1] = np.minimum(last[-1] + 1, room)
    single = origin + last[:-1] - 1, item
    steps = np.arange(1, reach + 1, dtype=np.float32)[:, None]
    run = np.minimum(origin + np.arange(reach)[:, None], len(table.sales) - 1), item
    inside = (steps <= last[-1]) & (table.sales[run] >= 0)
    windows = [
        window(factor[None], lift[None], step[None], reach)
        for factor, lift, step in zip(
            table.factor[single], table.lift[single], last[:-1], strict=True
        )
    ]
    windows.append(window(table.factor[run] * inside, table.lift[run], steps, reach))
    total = np.where(inside.sum(axis=0) > 1, np.sum(demand[run] * inside, axis=0), np.nan)
    flags = table.sold_out
    return (
        jax.tree.map(lambda *x: np.stack(x, axis=-2).astype(np.float32), *windows),
        np.vstack([table.sales[single], total], dtype=np.float32),
        None if flags is None else np.vstack([flags[single], np.zeros(origin.size, bool)]),
    )
