"""All that a fit keeps of each item's past, and how further periods change it."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import pad, widen
from eb_jax.core.precision import Array
from eb_jax.history.filter.averages import HALF_LIVES, LIFTED, Averages, Counts, average, count
from eb_jax.history.filter.detection import JUMP, Change, Glance, Suspect, detect
from eb_jax.history.filter.dynamics import Dynamics
from eb_jax.history.filter.filtering import (
    Belief,
    Observation,
    Periods,
    condition_on,
    predict,
    prior,
)
from eb_jax.history.filter.loops import empty_trail, over_rows, recorded

_WIDTH = 512
_STRETCH = 64  # periods a call, so that no length of history compiles anew

T = TypeVar("T")


class State(NamedTuple):
    """Every array has the items along its last axis."""

    belief: Belief
    averages: Averages
    counts: Counts
    suspect: Suspect


class Trail(NamedTuple):
    """By period: the state before it, and its demand, with an estimate where it sold out."""

    state: State
    demand: Array


class Followed(NamedTuple):
    """What some periods showed.

    Attributes:
        state: After them.
        log_likelihood: (items,) like `lost_sales`.
        changes: (changes, 5) the item, its period among these, and `what`, `before` and `after`.
        trail: If it was asked for.
    """

    state: State
    log_likelihood: Array
    lost_sales: Array
    changes: Array
    trail: list[Trail]


def blocks(items: int) -> list[slice]:
    """The items in runs that one call of a kernel takes."""
    width = widen(_WIDTH)
    return [slice(start, min(start + width, items)) for start in range(0, items, width)]


def in_blocks(kernel: Callable[..., T], state: State, typical: Array, *more: Array | None) -> T:
    """A kernel that reads states, for any number of items."""
    width = widen(_WIDTH)

    def one(start: int) -> T:
        some = jax.tree.map(lambda x: x[..., start : start + width], (state, typical, *more))
        result = kernel(*jax.tree.map(lambda x: pad(x, width, mode="edge"), some))
        return jax.tree.map(lambda x: np.asarray(x)[..., : len(some[1])], result)

    parts = [one(start) for start in range(0, len(typical), width)]
    return jax.tree.map(lambda *x: np.concatenate(x, axis=-1), *parts)


def blank(dynamics: Dynamics, items: int) -> State:
    """The state of items that have no past. Its arrays are views, which take no memory."""
    sums, zero = np.zeros((len(HALF_LIVES), 1), np.float32), np.zeros(1, np.float32)
    averages = Averages._make([sums] * 4 + [(sums[LIFTED],) * 3])
    state = State(prior(dynamics), averages, Counts(*[zero] * 6), Suspect(*[zero] * 3))
    return jax.tree.map(lambda part: np.broadcast_to(part, (*part.shape[:-1], items)), state)


def log_likelihood(dynamics: Dynamics, table: Periods) -> Array:
    """(items,) of one block's whole histories."""
    items = table.sales.shape[1]
    (belief, _, counts, _), total = _padded(blank(dynamics, items)), 0.0
    for _, stretch, length in _stretches(table):
        belief, counts, trail = _filter(dynamics, belief, counts, stretch, length)
        total += np.asarray(trail.seen.log_likelihood).sum(axis=0, dtype=float)
    return total[:items]


def follow(dynamics: Dynamics, state: State, table: Periods, trail: bool = False) -> Followed:
    """Take one block of items through some periods."""
    items = table.sales.shape[1]
    state, totals, changes, trails = _padded(state), np.zeros((2, items)), [], []
    for start, stretch, length in _stretches(table):
        belief, counts, filtered = _filter(dynamics, state.belief, state.counts, stretch, length)
        averages, suspect, sums, found, kept = _describe(
            state, filtered, belief, stretch, length, trail
        )
        state = State(belief, averages, counts, suspect)
        totals += np.asarray(sums)[:, :items]
        period, item = np.nonzero(np.asarray(found.what)[:length, :items])
        what, age, *levels = (np.asarray(x)[period, item] for x in found)
        changes.append(np.column_stack([item, start + period - age, what, *levels]))
        if trail:
            kept = Trail(State(filtered.belief, kept, filtered.counts, None), filtered.seen.demand)
            trails.append(jax.tree.map(lambda x, n=length: np.asarray(x)[:n, ..., :items], kept))
    state = jax.tree.map(lambda part: np.asarray(part)[..., :items], state)
    return Followed(state, *totals, np.concatenate(changes), trails)


def _padded(tree: T) -> T:
    return jax.tree.map(lambda x: pad(x, widen(_WIDTH), mode="edge"), tree)


def _stretches(table: Periods) -> Iterator[tuple[int, Periods, Array]]:
    periods = len(table.sales)
    for start in range(0, periods, _STRETCH):
        stretch = _padded(table.cut(slice(start, start + _STRETCH)))
        stretch = jax.device_put(jax.tree.map(lambda x: pad(x, _STRETCH, 0), stretch))
        yield start, stretch, np.int32(min(periods - start, _STRETCH))


class _Filtered(NamedTuple):
    """By period: the belief and counts before it, and what it showed."""

    belief: Belief
    counts: Counts
    seen: Observation


@jax.jit
def _filter(
    dynamics: Dynamics, belief: Belief, counts: Counts, table: Periods, periods: Array
) -> tuple[Belief, Counts, _Filtered]:
    def advance(t: Array, carry: tuple, period: Periods) -> tuple:
        belief, counts, trail = carry
        posterior, seen = condition_on(dynamics, belief, period, counts.sales, counts.observed > 0)
        later = count(counts, period)
        # Nothing happens to an item before it is listed.
        after = jax.tree.map(
            lambda new, old: jnp.where(later.observed > 0, new, old),
            predict(dynamics, posterior, later.silence),
            belief,
        )
        return after, later, recorded(trail, t, _Filtered(belief, counts, seen))

    trail = empty_trail(_Filtered(belief, counts, Observation(*counts[:3])), _STRETCH)
    return over_rows(advance, (belief, counts, trail), table, periods)


@functools.partial(jax.jit, static_argnames="keep")
def _describe(
    state: State, filtered: _Filtered, last: Belief, table: Periods, periods: Array, keep: bool
) -> tuple[Averages, Suspect, Array, Change, Averages | None]:
    """All that follows from the filter's run, and does not bear on it."""
    before, seen = jax.vmap(Glance.at)(filtered.belief), filtered.seen
    after = jax.tree.map(
        lambda x, end: jnp.roll(x, -1, 0).at[periods - 1].set(end), before, Glance.at(last)
    )
    launched = (table.sales > 0) | (table.sales == 0) & (filtered.counts.sales > 0)
    weight = launched * 2 * table.factor / (1 + table.factor)

    def watch(t: Array, carry: tuple[Suspect, Change], row: tuple) -> tuple[Suspect, Change]:
        suspect, change = detect(carry[0], *row)
        return suspect, recorded(carry[1], t, change)

    def add(t: Array, carry: tuple, row: tuple) -> tuple:
        averages, trail = carry
        return average(averages, *row), recorded(trail, t, averages) if keep else None

    zeros = jnp.zeros_like(table.sales)
    rows = before, after, seen.jump, table.sales > 0, filtered.counts
    suspect, changes = over_rows(watch, (state.suspect, Change(*[zeros] * 4)), rows, periods)
    # What sold before a jump says nothing of the level since.
    rows = table, weight, seen.demand / table.factor, 1 - jnp.float32(changes.what == JUMP)
    trail = empty_trail(state.averages, _STRETCH) if keep else None
    averages, trail = over_rows(add, (state.averages, trail), rows, periods)
    lost = (
        zeros
        if table.sold_out is None
        else table.sold_out * (seen.demand - jnp.nan_to_num(table.sales))
    )
    return averages, suspect, jnp.stack([seen.log_likelihood.sum(0), lost.sum(0)]), changes, trail
