"""All that a fit keeps of each item's past, and how further periods change it."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import pad, widen
from eb_jax.core.compiling import Effort, Kernel
from eb_jax.core.precision import Array
from eb_jax.history.filter.averages import HALF_LIVES, Averages, average, count
from eb_jax.history.filter.detection import Glance, Suspect, detect
from eb_jax.history.filter.dynamics import ENDED, Dynamics
from eb_jax.history.filter.filtering import Belief, Counts, Periods, condition_on, predict, prior
from eb_jax.history.filter.loops import scan, stacked, unstacked

_WIDTH = 1024
# A block of so few is narrower. It keeps states that nobody reads, which costs less than compiling
# kernels that do not.
_FEW = 512
_STRETCH = 64  # periods a call, so that no length of history compiles anew
_ITEM_BYTES = 2**15  # of a stretch whose every state is kept

T = TypeVar("T")


class State(NamedTuple):
    """Every array has the items along its last axis. `averages` are `Averages`, as one array."""

    belief: Belief
    averages: Array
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
    """The runs of items that one call of a kernel takes."""
    starts = list(range(0, items, _width(items)))
    if len(starts) > 1:  # the last two are even, since a short one would compile narrow kernels
        starts[-1] = (starts[-2] + items) // 2
    return list(map(slice, starts, [*starts[1:], items]))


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
    zero = np.zeros(1, np.float32)
    averages = np.zeros((len(Averages._fields), len(HALF_LIVES), 1), np.float32)
    state = State(prior(dynamics), averages, Counts(*[zero] * 6), Suspect(*[zero] * 3))
    return jax.tree.map(lambda part: np.broadcast_to(part, (*part.shape[:-1], items)), state)


def log_likelihood(table: Periods) -> Callable[[Dynamics], Array]:
    """That of each of a block's whole histories, as a function of the dynamics."""
    items, stretches = table.sales.shape[1], jax.device_put(list(_stretches(table)))
    zero = np.zeros(_width(items), np.float32)

    def given(dynamics: Dynamics) -> Array:
        carry, total = (Belief(*(x + zero for x in prior(dynamics))), Counts(*[zero] * 6)), 0
        for stretch in stretches:
            (*carry, more), _ = _filter(dynamics, *carry, *stretch, items <= _FEW)
            total += np.asarray(more, float)[:items]
        return total

    return given


def follow(dynamics: Dynamics, state: State, table: Periods) -> Followed:
    """Take one block of items through some periods."""
    items = table.sales.shape[1]
    state, totals, changes = _padded(state), np.zeros((2, items)), []
    for at, (rows, length) in enumerate(_stretches(table)):
        state, sums, _, (found, _) = _advance(dynamics, state, rows, length, items <= _FEW)
        totals += np.array(sums)[:, :items]
        found = np.asarray(found)[:length, :, :items]
        period, item = np.nonzero(found[:, 0] > 0)
        what, age, *levels = found[period, :, item].T
        changes.append(np.column_stack([item, at * _STRETCH + period - age, what, *levels]))
    state = jax.tree.map(lambda part: np.asarray(part)[..., :items], state)
    return Followed(state, totals[0], totals[1], np.concatenate(changes))


def states_at(dynamics: Dynamics, table: Periods, origins: Array, into: Array) -> Array:
    """A block's demand, estimated where it sold out.

    Its states before the (draws, items) `origins` go `into` (draws, items, rows), as `stacked`.
    The rows of the suspect, which no forecast reads, are left as they are.
    """
    items = table.sales.shape[1]
    state, demands = _padded(blank(dynamics, items)), []
    for at, (rows, length) in enumerate(_stretches(table)):
        state, _, (steps, beliefs), (_, averages) = _advance(dynamics, state, rows, length, True)
        draw, item = np.nonzero(origins // _STRETCH == at)
        steps, top = np.asarray(steps), 0
        for trail in np.asarray(beliefs), np.asarray(averages), steps[:, : len(Counts._fields)]:
            picked = trail[origins[draw, item] % _STRETCH, :, item]
            into[draw, item, top : (top := top + picked.shape[1])] = picked
        demands.append(steps[:length, -1, :items])
    return np.concatenate(demands)


def _width(items: int) -> int:
    return _FEW if items <= _FEW else widen(_WIDTH, items, _ITEM_BYTES)


def _padded(state: State) -> State:
    width = _width(len(state.counts.sales))
    return jax.tree.map(lambda x: pad(x, width, mode="edge"), state)


def _stretches(table: Periods) -> Iterator[tuple[Array, Array]]:
    """The table's fields as (`_STRETCH`, fields, width) arrays, and how many periods each holds."""
    (periods, items), fields = table.sales.shape, jax.tree.leaves(table)
    for start in range(0, periods, _STRETCH):
        length = min(periods - start, _STRETCH)
        rows = np.empty((_STRETCH, len(fields), _width(items)), np.float32)
        for at, field in enumerate(fields):
            rows[:length, at, :items] = np.broadcast_to(field, table.sales.shape)[start:][:length]
        rows[:length, :, items:] = rows[:length, :, items - 1, None]
        yield rows, np.int32(length)


def _period(row: Array) -> Periods:
    return Periods(row[0], row[1], row[2], row[3] > 0 if len(row) > 3 else None)


class _Step(NamedTuple):
    """What the filter records of a period: the counts before it, and the belief after."""

    counts: Counts
    glance: Glance
    jump: Array
    demand: Array


def _advance(
    dynamics: Dynamics, state: State, table: Array, periods: Array, keep: bool
) -> tuple[State, tuple[Array, Array], tuple, tuple]:
    """One stretch on: the state, its log-likelihood and lost sales, and each kernel's records.

    Two kernels, so that learning the dynamics can run the first alone.
    """
    (belief, counts, total), steps = _filter(
        dynamics, state.belief, state.counts, table, periods, keep
    )
    effort = Effort.NONE if table.shape[-1] <= _FEW else Effort.FULL
    (averages, suspect, _, lost), changes = _describe(
        state, steps[0], table, periods, keep, effort=effort
    )
    return State(belief, averages, counts, suspect), (total, lost), steps, changes


@functools.partial(jax.jit, static_argnames="keep")
def _filter(
    dynamics: Dynamics, belief: Belief, counts: Counts, table: Array, periods: Array, keep: bool
) -> tuple:
    """By period it records a `_Step`, and if `keep` the belief before it."""

    def advance(carry: tuple[Belief, Counts, Array], row: Array) -> tuple:
        (belief, counts, total), period = carry, _period(row)
        posterior, seen = condition_on(dynamics, belief, period, counts)
        later = count(counts, period, posterior.moments[0][ENDED])
        # Nothing happens to an item before it is listed.
        after = jax.tree.map(
            lambda new, old: jnp.where(later.observed > 0, new, old),
            predict(dynamics, posterior, later.observed, later.silence),
            belief,
        )
        step = stacked(_Step(counts, Glance.at(after), seen.jump, seen.demand))
        record = step, stacked(belief) if keep else None
        return (after, later, total + seen.log_likelihood), record

    return scan(advance, (belief, counts, jnp.zeros_like(counts.sales)), table, periods)


@functools.partial(Kernel, static_argnames="keep")
def _describe(state: State, steps: Array, table: Array, periods: Array, keep: bool) -> tuple:
    """All that follows from the filter's run, and does not bear on it.

    By period it records a `Change`, and if `keep` the averages before it.
    """

    def advance(carry: tuple[Array, Suspect, Array, Array], row: tuple[Array, Array]) -> tuple:
        (averages, suspect, then, lost), period = carry, _period(row[1])
        (counts, now, jump, demand), sold = unstacked(row[0], like), period.sales > 0
        suspect, change = detect(suspect, unstacked(then, like).glance, now, jump, sold, counts)
        if period.sold_out is not None:
            lost += period.sold_out * (demand - jnp.nan_to_num(period.sales))
        carry = average(averages, period, counts, demand), suspect, row[0], lost
        return carry, (stacked(change), stacked(averages) if keep else None)

    zero = jnp.zeros_like(state.counts.sales)
    like = _Step(state.counts, Glance.at(state.belief), zero, zero)
    start = state.averages, state.suspect, stacked(like), zero
    return scan(advance, start, (steps, table), periods)
