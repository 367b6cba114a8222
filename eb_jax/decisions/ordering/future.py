"""What the paths of demand hold in store before today's order is chosen.

Functions take one item; the kernels map them over a chunk.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eb_jax.core.compiling import quick_jit
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering import rule
from eb_jax.decisions.ordering.intervals import Clock, Interval
from eb_jax.decisions.ordering.kernels import TINY, average, for_each_item, lowest
from eb_jax.decisions.ordering.terms import Terms


class Future(NamedTuple):
    """Cumulative demand (1 + periods, draws), and what `rule` makes of it whatever the stock.

    `early` (periods, draws) is the stock that a period must start with, before any delivery, to
    last until those that come in the middle of it. It is None if none does.
    """

    so_far: Array
    interval: Interval
    level: Array
    span: Array
    cap: Array
    early: Array | None = None

    def demand(self, period: Array) -> Array:
        return self.so_far[period + 1] - self.so_far[period]

    def short(self, period: Array, stock: Array, at_end: Array) -> Array:
        """What goes short in a period that starts with `stock`, if `at_end` would with no wait."""
        return at_end if self.early is None else jnp.maximum(at_end, self.early[period] - stock)


class Arrival(NamedTuple):
    """The shelf on each path when today's order is due, and what it then lacks.

    Attributes:
        stock: (draws,) carried into the order's period; negative for backorders.
        on_arrival: (draws,) the same with that period's other deliveries.
        missed: (draws,) units that went short before then.
        lacking: (draws,) the smallest order with which none goes short until the next arrives.
        need: (reviews, draws) the rule's level less the position, if nothing more were ordered
            and no later sale were lost.
        deficit: (reviews, draws) what would be lacking then, at the start of each review, apart
            from demand since. Adding a field of `Interval` gives it at that field's end.
    """

    stock: Array
    on_arrival: Array
    missed: Array
    lacking: Array
    need: Array
    deficit: Array


@quick_jit
@for_each_item
def foresee(clock: Clock, terms: Terms, demand: jax.Array) -> Future:
    """Work out the rule for an item's paths."""
    ends = jnp.minimum(jnp.arange(1 + len(demand)), terms.periods_left)[:, None]
    so_far = (jnp.arange(len(demand)) < ends).astype(demand.dtype) @ demand
    interval = Interval.of(so_far, clock)
    span = rule.lot_span(interval, terms, clock)
    level, cap = rule.order_up_to(interval, span, terms), rule.largest_order(interval, terms, clock)
    return Future(so_far, interval, level, span, cap)


@quick_jit
@for_each_item
def await_order(clock: Clock, terms: Terms, future: Future) -> Arrival:
    """Run the stock forward over the lead time, which no order placed today can change."""
    (lead_time, review, _), starts = clock, clock.starts
    zero = jnp.zeros_like(future.so_far[0])

    def wait(period: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        stock, missed, missed_by = state
        stock, missed = _sell(terms, future, period, (stock, missed))
        return stock, missed, missed_by.at[period + 1].set(missed)

    start = zero + terms.on_hand, zero, jnp.zeros_like(future.so_far)
    stock, missed, missed_by = jax.lax.fori_loop(0, lead_time, wait, start)
    lost = (1 - terms.backorders) * missed_by[jnp.minimum(starts, lead_time)]

    def serve(period: jax.Array, state: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        left = state[0] + terms.arriving[period] - future.demand(period)
        short = future.short(period, state[0], -left)
        return left, jnp.maximum(state[1], short * (period < terms.periods_left))

    lacking = jax.lax.fori_loop(lead_time, lead_time + review, serve, (stock, zero))[1]
    supply = terms.on_hand + jnp.cumsum(terms.arriving)[starts + lead_time + review - 1]
    used = future.so_far[starts] - supply[:, None]
    return Arrival(
        stock=stock,
        on_arrival=stock + terms.arriving[lead_time],
        missed=missed,
        lacking=lacking,
        need=future.level + used - lost,
        deficit=used - (1 - terms.backorders) * missed,
    )


@quick_jit
@for_each_item
def reorder_gaps(clock: Clock, terms: Terms, future: Future, charge: jax.Array) -> jax.Array:
    """The rule's gaps, (reviews, 1)."""
    return rule.reorder_gap(future.interval, future.level, future.span, charge, terms, clock)


def _sell(
    terms: Terms, future: Future, period: jax.Array, state: tuple[Array, Array]
) -> tuple[jax.Array, jax.Array]:
    """One period on: the stock, and the units so far that found none."""
    shelf, demand = state[0] + terms.arriving[period], future.demand(period)
    short = jnp.maximum(demand - jnp.maximum(shelf, 0), 0)
    short = future.short(period, jnp.maximum(state[0], 0), short)
    return shelf - demand + (1 - terms.backorders) * short, state[1] + short


def _fill_rate(
    clock: Clock, terms: Terms, future: Future, arrival: Arrival, order: jax.Array
) -> jax.Array:
    first, end = clock.lead_time, clock.lead_time + clock.review
    start = arrival.stock + order, jnp.zeros_like(arrival.stock)
    short = jax.lax.fori_loop(first, end, functools.partial(_sell, terms, future), start)[1]
    wanted = future.so_far[end] - future.so_far[first]
    return 1 - average(short) / jnp.maximum(average(wanted), TINY)


fill_rate = quick_jit(for_each_item(_fill_rate))


@quick_jit
@for_each_item
def least_for_fill_rate(clock: Clock, terms: Terms, future: Future, arrival: Arrival) -> jax.Array:
    """The fewest units that meet the floor on the fill rate."""

    def enough(order: Array) -> Array:
        return _fill_rate(clock, terms, future, arrival, order) >= terms.min_fill_rate

    return lowest(enough, arrival.lacking.max())
