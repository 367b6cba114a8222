"""All that a fit keeps of each item's past, and how further periods change it."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import pad, widen
from eb_jax.core.precision import Array
from eb_jax.history import filtering
from eb_jax.history.filtering import Evidence, Periods
from eb_jax.history.kinds import Kinds
from eb_jax.history.loops import empty_trail, over_rows, recorded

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
        clocks: (3, items) the periods observed; those since a sale; and those missed since then.
    """

    exposure: Array
    units: Array
    roots: Array
    sales: Array
    lifted: Array
    clocks: Array


class State(NamedTuple):
    """Every array has the items along its last axis."""

    evidence: Evidence
    averages: Averages


class Trail(NamedTuple):
    """By period: the state before it, and its demand, with an estimate where it sold out."""

    state: State
    demand: Array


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


def blank(kinds: Kinds, items: int) -> State:
    """The state of items that have no past. Its arrays are views, which take no memory."""
    share = kinds.share
    none, sums, clocks = (np.zeros((n, 1), np.float32) for n in (len(share), len(HALF_LIVES), 3))
    state = State(
        Evidence(share, *[none] * 5, *[none[0]] * 3),
        Averages._make([sums] * 4 + [np.array([sums[LIFTED]] * 3), clocks]),
    )
    return jax.tree.map(lambda part: np.broadcast_to(part, (*part.shape[:-1], items)), state)


def follow(
    kinds: Kinds, state: State, table: Periods, trails: list[Trail] | None = None
) -> tuple[State, Array]:
    """One block's state after some periods, and (2, items) its log-likelihood and lost demand.

    If `trails` is a list, it gains one entry for each stretch of periods.
    """
    periods, items = table.sales.shape
    width = widen(_WIDTH)
    state, totals = jax.tree.map(lambda x: pad(x, width, mode="edge"), state), np.zeros((2, width))
    for start in range(0, periods, _STRETCH):
        stretch = table.cut(slice(start, start + _STRETCH))
        stretch = jax.tree.map(lambda x: pad(pad(x, width, mode="edge"), _STRETCH, 0), stretch)
        length = np.int32(min(periods - start, _STRETCH))
        state, sums, trail = _follow(kinds, state, stretch, length, trails is not None)
        totals += np.asarray(sums)
        if trails is not None:
            trails.append(jax.tree.map(lambda x, n=length: np.asarray(x)[:n, ..., :items], trail))
    return jax.tree.map(lambda part: np.asarray(part)[..., :items], state), totals[:, :items]


@functools.partial(jax.jit, static_argnames="keep")
def _follow(
    kinds: Kinds, state: State, table: Periods, periods: Array, keep: bool
) -> tuple[State, Array, Trail | None]:
    def advance(t: Array, carry: tuple[State, Array, Trail | None], period: Periods) -> tuple:
        state, sums, trail = carry
        seen, log_chance, demand = filtering.step(kinds, state.evidence, period)
        lost = jnp.zeros_like(demand)
        if period.sold_out is not None:
            lost = jnp.where(period.sold_out, demand - jnp.nan_to_num(period.sales), 0)
        if keep:
            trail = recorded(trail, t, Trail(state, demand))
        averages = _average(state.averages, period, demand, seen.sales > 0)
        return State(seen, averages), sums + jnp.stack([log_chance, lost]), trail

    zeros = jnp.zeros_like(table.sales)
    trail = empty_trail(Trail(state, zeros[0]), len(zeros)) if keep else None
    return over_rows(advance, (state, zeros[:2], trail), table, periods)


def _average(past: Averages, period: Periods, demand: Array, launched: Array) -> Averages:
    observed, sold = period.sales >= 0, period.sales > 0
    weight = jnp.where(observed & launched, 2 * period.factor / (1 + period.factor), 0)
    rate = demand / period.factor
    decay = (0.5 ** (1 / HALF_LIVES))[:, None]
    sums = zip(past[:4], (jnp.ones_like(rate), rate, jnp.sqrt(rate), sold), strict=True)
    lifted = weight * period.lift * jnp.stack([jnp.ones_like(rate), rate, sold])
    lifted = past.lifted * decay[LIFTED] + lifted[:, None]
    age, silence, gap = past.clocks
    clocks = [
        age + observed,
        jnp.where(sold, 0, silence + observed),
        jnp.where(observed | (age == 0), 0, gap + 1),
    ]
    return Averages._make(
        [*(total * decay + weight * now for total, now in sums), lifted, jnp.stack(clocks)]
    )
