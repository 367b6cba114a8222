"""All that a fit keeps of each item's past, and how further periods change it."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import pad, widen
from eb_jax.core.precision import Array
from eb_jax.history.filter.averages import HALF_LIVES, LIFTED, Averages, average, count
from eb_jax.history.filter.detection import UNSUSPECTED, Change, Glance, Suspect, detect
from eb_jax.history.filter.dynamics import ENDED, Dynamics
from eb_jax.history.filter.filtering import (
    Belief,
    Counts,
    Observation,
    Periods,
    condition_on,
    predict,
    prior,
)
from eb_jax.history.filter.loops import empty_trail, over_rows, recorded

_WIDTH = 1024
# A block of so few is narrower. It keeps states that nobody reads, which costs less than compiling
# kernels that do not.
_FEW = 512
_STRETCH = 64  # periods a call, so that no length of history compiles anew
_ITEM_BYTES = 2**15  # of a stretch whose every state is kept

T = TypeVar("T")


class State(NamedTuple):
    """Every array has the items along its last axis."""

    belief: Belief
    averages: Averages
    counts: Counts
    suspect: Suspect


class Followed(NamedTuple):
    """What some periods showed.

    Attributes:
        state: After them.
        log_likelihood: (items,) like `lost_sales`.
        changes: (changes, 5) the item, its period among these, and `what`, `before` and `after`.
    """

    state: State
    log_likelihood: Array
    lost_sales: Array
    changes: Array


def blocks(items: int) -> list[slice]:
    """The items in even runs that one call of a kernel takes."""
    count = -(-items // _width(items))
    return [slice(at * items // count, (at + 1) * items // count) for at in range(count)]


def in_blocks(kernel: Callable[..., T], state: State, typical: Array, *more: Array | None) -> T:
    """A kernel that reads states, for any number of items."""
    width = widen(_WIDTH, len(typical))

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


def log_likelihood(table: Periods) -> Callable[[Dynamics], Array]:
    """That of each of a block's whole histories, as a function of the dynamics."""
    items, stretches = table.sales.shape[1], list(_stretches(table))
    zero = np.zeros(_width(items), np.float32)

    def given(dynamics: Dynamics) -> Array:
        belief, counts, total = Belief(*(x + zero for x in prior(dynamics))), Counts(*[zero] * 6), 0
        for _, stretch, length in stretches:
            belief, counts, steps, _ = _filter(
                dynamics, belief, counts, stretch, length, items <= _FEW
            )
            total += np.asarray(steps.seen.log_likelihood)[:length, :items].sum(0, dtype=float)
        return total

    return given


def follow(dynamics: Dynamics, state: State, table: Periods) -> Followed:
    """Take one block of items through some periods."""
    items = table.sales.shape[1]
    state, totals, changes = _padded(state), np.zeros((2, items)), []
    for start, stretch, length in _stretches(table):
        state, sums, found, _, _ = _advance(dynamics, state, stretch, length, items <= _FEW)
        totals += np.asarray(sums)[:, :items]
        period, item = np.nonzero(np.asarray(found.what)[:length, :items])
        what, age, *levels = (np.asarray(x)[period, item] for x in found)
        changes.append(np.column_stack([item, start + period - age, what, *levels]))
    state = jax.tree.map(lambda part: np.asarray(part)[..., :items], state)
    return Followed(state, totals[0], totals[1], np.concatenate(changes))


def states_at(
    dynamics: Dynamics, table: Periods, origin: Array, item: Array
) -> tuple[State, Array]:
    """Some of a block's states before some periods; and its demand, estimated where it sold out."""
    items = table.sales.shape[1]
    state, picked, demands = _padded(blank(dynamics, items)), [], []
    for start, stretch, length in _stretches(table):
        state, _, _, demand, trail = _advance(dynamics, state, stretch, length, True)
        inside = origin // _STRETCH == start // _STRETCH
        cells = origin[inside] - start, ..., item[inside]
        picked.append(jax.tree.map(lambda x, cells=cells: np.asarray(x)[cells], trail))
        demands.append(np.asarray(demand)[:length, :items])
    order = np.argsort(np.argsort(origin // _STRETCH, kind="stable"))
    return jax.tree.map(lambda *x: np.concatenate(x)[order].T, *picked), np.concatenate(demands)


def _width(items: int) -> int:
    return _FEW if items <= _FEW else widen(_WIDTH, items, _ITEM_BYTES)


def _padded(state: State) -> State:
    width = _width(len(state.counts.sales))
    return jax.tree.map(lambda x: pad(x, width, mode="edge"), state)


def _stretches(table: Periods) -> Iterator[tuple[int, Periods, Array]]:
    (periods, items), width = table.sales.shape, _width(table.sales.shape[1])

    def filled(part: Array, start: int) -> Array:
        # One copy, where `pad` on each axis would make two.
        rows = np.broadcast_to(part, table.sales.shape)[start : start + _STRETCH]
        block = np.zeros((_STRETCH, width), part.dtype)
        block[: len(rows), :items], block[: len(rows), items:] = rows, rows[:, -1:]
        return block

    for start in range(0, periods, _STRETCH):
        stretch = Periods(*(x if x is None else filled(x, start) for x in table))
        yield start, stretch, np.int32(min(periods - start, _STRETCH))


class _Trail(NamedTuple):
    """By period: the belief and counts before it, and what it showed."""

    glance: Glance
    counts: Counts
    seen: Observation


def _advance(
    dynamics: Dynamics, state: State, table: Periods, periods: Array, keep: bool
) -> tuple[State, Array, Change, Array, State | None]:
    """One stretch on: the state, its totals, changes and demand, and if `keep` each period's state.

    Two kernels, so that learning the dynamics can run the first alone.
    """
    belief, counts, steps, beliefs = _filter(
        dynamics, state.belief, state.counts, table, periods, keep
    )
    averages, suspect, sums, changes, trail = _describe(state, steps, belief, table, periods, keep)
    trail = State(beliefs, trail, steps.counts, UNSUSPECTED) if keep else None
    return State(belief, averages, counts, suspect), sums, changes, steps.seen.demand, trail


@functools.partial(jax.jit, static_argnames="keep")
def _filter(
    dynamics: Dynamics, belief: Belief, counts: Counts, table: Periods, periods: Array, keep: bool
) -> tuple[Belief, Counts, _Trail, Belief | None]:
    def advance(t: Array, carry: tuple, period: Periods) -> tuple:
        belief, counts, steps, trail = carry
        posterior, seen = condition_on(dynamics, belief, period, counts)
        later = count(counts, period, posterior.moments[0][ENDED])
        # Nothing happens to an item before it is listed.
        after = jax.tree.map(
            lambda new, old: jnp.where(later.observed > 0, new, old),
            predict(dynamics, posterior, later.observed, later.silence),
            belief,
        )
        steps = recorded(steps, t, _Trail(Glance.at(belief), counts, seen))
        return after, later, steps, recorded(trail, t, belief) if keep else None

    steps = empty_trail(_Trail(Glance(*counts[:5]), counts, Observation(*counts[:3])), _STRETCH)
    trail = empty_trail(belief, _STRETCH) if keep else None
    return over_rows(advance, (belief, counts, steps, trail), table, periods)


@functools.partial(jax.jit, static_argnames="keep")
def _describe(
    state: State, steps: _Trail, last: Belief, table: Periods, periods: Array, keep: bool
) -> tuple[Averages, Suspect, Array, Change, Averages | None]:
    """All that follows from the filter's run, and does not bear on it."""
    before, counts, seen = steps
    after = jax.tree.map(
        lambda x, end: jnp.roll(x, -1, 0).at[periods - 1].set(end), before, Glance.at(last)
    )

    def watch(t: Array, carry: tuple[Suspect, Change], row: tuple) -> tuple[Suspect, Change]:
        suspect, change = detect(carry[0], *row)
        return suspect, recorded(carry[1], t, change)

    zeros = jnp.zeros_like(table.sales)
    rows: tuple = before, after, seen.jump, table.sales > 0, counts
    suspect, changes = over_rows(watch, (state.suspect, Change(*[zeros] * 4)), rows, periods)

    def add(t: Array, carry: tuple, row: tuple) -> tuple:
        averages, trail = carry
        return average(averages, *row), recorded(trail, t, averages) if keep else None

    launched = (table.sales > 0) | (table.sales == 0) & (counts.sales > 0)
    weight = launched * 2 * table.factor / (1 + table.factor)
    rows = table, weight, seen.demand / table.factor
    trail = empty_trail(state.averages, _STRETCH) if keep else None
    averages, trail = over_rows(add, (state.averages, trail), rows, periods)
    lost = zeros
    if table.sold_out is not None:
        lost = table.sold_out * (seen.demand - jnp.nan_to_num(table.sales))
    return averages, suspect, jnp.stack([seen.log_likelihood.sum(0), lost.sum(0)]), changes, trail
