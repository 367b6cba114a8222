"""All that a fit keeps of each item's past, and how further periods change it."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import pad, widen
from eb_jax.core.precision import Array
from eb_jax.history.filter.detection import Change, Suspect, detect
from eb_jax.history.filter.dynamics import Dynamics
from eb_jax.history.filter.filtering import Belief, Periods, condition_on, predict, prior
from eb_jax.history.filter.loops import empty_trail, over_rows, recorded

HALF_LIVES = np.array([0.7, 2, 5, 13, 35, 100, 400], np.float32)
LIFTED = slice(0, None, 2)
_WIDTH = 512
_STRETCH = 64  # periods a call, so that no length of history compiles anew

T = TypeVar("T")


class Averages(NamedTuple):
    """Plain fading sums, (half-lives, items), from which the forecast reads trend and reversion.

    Attributes:
        exposure: The weights of the periods observed since the item's first sale.
        units: Demand over its factor.
        roots: The square root of that, which lumps move less.
        sales: Whether there was any.
        lifted: (3, some half-lives, items) exposure, units and sales, each period by its lift.
    """

    exposure: Array
    units: Array
    roots: Array
    sales: Array
    lifted: Array


class Counts(NamedTuple):
    """(items,) that do not fade.

    Attributes:
        observed: Periods, and `sales` those of them with a sale.
        units: Sold in those, over their factors.
        silence: Observed periods since the last sale, and `since_sale` all periods.
        gap: Periods missed since the last one observed.
    """

    observed: Array
    sales: Array
    units: Array
    silence: Array
    since_sale: Array
    gap: Array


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


def in_blocks(kernel: Callable[[State, Array], T], state: State, typical: Array) -> T:
    """A kernel that reads states, for any number of items."""
    width = widen(_WIDTH)

    def one(start: int) -> T:
        some = jax.tree.map(lambda x: x[..., start : start + width], (state, typical))
        result = kernel(*jax.tree.map(lambda x: pad(x, width, mode="edge"), some))
        return jax.tree.map(lambda x: np.asarray(x)[..., : len(some[1])], result)

    parts = [one(start) for start in range(0, len(typical), width)]
    return jax.tree.map(lambda *x: np.concatenate(x, axis=-1), *parts)


def blank(dynamics: Dynamics, items: int) -> State:
    """The state of items that have no past. Its arrays are views, which take no memory."""
    sums, zero = np.zeros((len(HALF_LIVES), 1), np.float32), np.zeros(1, np.float32)
    averages = Averages._make([sums] * 4 + [np.array([sums[LIFTED]] * 3)])
    state = State(prior(dynamics), averages, Counts(*[zero] * 6), Suspect(*[zero] * 3))
    return jax.tree.map(lambda part: np.broadcast_to(part, (*part.shape[:-1], items)), state)


def follow(dynamics: Dynamics, state: State, table: Periods, trail: bool = False) -> Followed:
    """Filter one block of items through some periods."""
    periods, items = table.sales.shape
    width = widen(_WIDTH)
    state, totals = jax.tree.map(lambda x: pad(x, width, mode="edge"), state), np.zeros((2, width))
    changes, trails = [], []
    for start in range(0, periods, _STRETCH):
        stretch = table.cut(slice(start, start + _STRETCH))
        stretch = jax.tree.map(lambda x: pad(pad(x, width, mode="edge"), _STRETCH, 0), stretch)
        length = np.int32(min(periods - start, _STRETCH))
        state, sums, found, kept = _follow(dynamics, state, stretch, length, trail)
        totals += np.asarray(sums)
        period, item = np.nonzero(np.asarray(found.what)[:length, :items])
        what, age, *levels = (np.asarray(x)[period, item] for x in found)
        changes.append(np.column_stack([item, start + period - age, what, *levels]))
        if trail:
            trails.append(jax.tree.map(lambda x, n=length: np.asarray(x)[:n, ..., :items], kept))
    state = jax.tree.map(lambda part: np.asarray(part)[..., :items], state)
    return Followed(state, *totals[:, :items], np.concatenate(changes), trails)


@functools.partial(jax.jit, static_argnames="keep")
def _follow(
    dynamics: Dynamics, state: State, table: Periods, periods: Array, keep: bool
) -> tuple[State, Array, Change, Trail | None]:
    def advance(t: Array, carry: tuple, period: Periods) -> tuple:
        state, sums, changes, trail = carry
        after, log_likelihood, demand, change = _step(dynamics, state, period)
        lost = jnp.zeros_like(demand)
        if period.sold_out is not None:
            lost = jnp.where(period.sold_out, demand - jnp.nan_to_num(period.sales), 0)
        if keep:
            trail = recorded(trail, t, Trail(state, demand))
        return after, sums + jnp.stack([log_likelihood, lost]), recorded(changes, t, change), trail

    zeros = jnp.zeros_like(table.sales)
    trail = empty_trail(Trail(state, zeros[0]), len(zeros)) if keep else None
    return over_rows(advance, (state, zeros[:2], Change(*[zeros] * 4), trail), table, periods)


def _step(dynamics: Dynamics, state: State, period: Periods) -> tuple[State, Array, Array, Change]:
    past = state.counts
    observed, sold = period.sales >= 0, period.sales > 0
    belief, seen = condition_on(dynamics, state.belief, period, past.sales)
    suspect, belief, change = detect(
        state.suspect, state.belief, belief, seen.jump, sold, past.sales == 0, past.since_sale
    )
    counts = Counts(
        observed=past.observed + observed,
        sales=past.sales + sold,
        units=past.units + jnp.where(sold, period.sales / period.factor, 0),
        silence=jnp.where(sold, 0, past.silence + observed),
        since_sale=jnp.where(sold, 0, past.since_sale + 1),
        gap=jnp.where(observed | (past.observed == 0), 0, past.gap + 1),
    )
    # What sold before a jump says nothing of the level since.
    kept = 1 - (change.before > 0) * (change.after > 0).astype(np.float32) * (change.what > 0)
    averages = _average(state.averages, period, seen.demand, counts.sales > 0, kept)
    belief = predict(dynamics, belief, counts.silence, counts.observed > 0)
    return State(belief, averages, counts, suspect), seen.log_likelihood, seen.demand, change


def _average(
    past: Averages, period: Periods, demand: Array, launched: Array, kept: Array
) -> Averages:
    observed, sold = period.sales >= 0, period.sales > 0
    weight = jnp.where(observed & launched, 2 * period.factor / (1 + period.factor), 0)
    rate = demand / period.factor
    decay = (0.5 ** (1 / HALF_LIVES))[:, None] * kept
    sums = zip(past[:4], (jnp.ones_like(rate), rate, jnp.sqrt(rate), sold), strict=True)
    lifted = weight * period.lift * jnp.stack([jnp.ones_like(rate), rate, sold])
    lifted = past.lifted * decay[LIFTED] + lifted[:, None]
    return Averages._make([*(total * decay + weight * now for total, now in sums), lifted])
