"""The plain rule that later orders are taken to follow, so that today's can be judged.

At each later review it orders up to a quantile of demand over the lead time and the review
interval. Where sales are lost it also caps the order, as in Xin (2021), "Understanding the
performance of capped base-stock policies in lost-sales inventory models", Operations Research
69(1). The level follows the calendar, and on each path it learns from that path's demand so far,
by regression across the paths. It never sees a path's future.

Functions here take one item, with draws on the last axis.
"""

import jax
import jax.numpy as jnp

from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.intervals import Clock, Interval
from eb_jax.decisions.ordering.kernels import TINY, average, lowest, mean
from eb_jax.decisions.ordering.terms import Terms


def lot_span(interval: Interval, terms: Terms, clock: Clock) -> jax.Array:
    """A pack or, if it is more, the smallest order less half a review's demand."""
    demand = average(interval.total).mean() * clock.review / (clock.lead_time + clock.review)
    return jnp.maximum(terms.pack_size, jnp.round(terms.rounded_up(jnp.float32(1)) - demand / 2))


def order_up_to(interval: Interval, span: jax.Array, terms: Terms) -> jax.Array:
    """(reviews, draws): the lowest position that costs less than one `span` higher.

    Ordering just enough packs to reach it is best with backorders: Veinott (1965), "The optimal
    inventory policy for batch ordering".
    """
    typical = mean(interval.expected)
    scale = jnp.sqrt((interval.expected + TINY) / (typical + TINY))
    periods = (mean(interval.through) + TINY) / (mean(interval.through - interval.before) + TINY)

    floor = terms.backorders * (1 - span)

    def on_paths(rank: jax.Array) -> jax.Array:
        # The first ranks are thirds of a unit, so that a slow mover can be stocked on some paths.
        level = floor + jnp.maximum(rank / 3, rank - 4)
        return jnp.maximum(jnp.round(interval.expected + (level - typical) * scale), floor)

    def enough(rank: jax.Array) -> jax.Array:
        level = on_paths(rank)
        step = jnp.maximum(span, jnp.floor(mean(level) / 1000))  # single precision needs a gap
        cheap = jax.lax.cond(
            terms.backorders > 0,
            lambda: (
                mean(jnp.clip(level + step - interval.through, 0, step)) >= step * fractile(terms)
            ),
            lambda: _enough_if_lost(interval, level, step, periods, terms),
        )
        return cheap & interval.meets_floors(level, terms)

    return on_paths(lowest(enough, interval.total.max(axis=-1, keepdims=True) - floor + 4))


def _enough_if_lost(
    interval: Interval, level: jax.Array, step: jax.Array, periods: jax.Array, terms: Terms
) -> jax.Array:
    """Whether a level one `step` higher costs more, if sales are lost and it lasts `periods`.

    The stock left is that with backorders, scaled so that stock and sales add up to the level, as
    in Bijvank and Johansen (2012), "Periodic review lost-sales inventory models with compound
    Poisson demand and constant lead times of any length".
    """
    usual = mean(level)
    # Beside no stock at all, a lot's mean is what counts.
    step = jnp.where(usual > 0, step, (step + 1) / 2)

    def left(more: Array) -> jax.Array:
        start, end = (
            mean(jnp.maximum(level + more - x, 0)) for x in (interval.before, interval.through)
        )
        return (usual + more) * end / (periods * (start - end) + end + TINY)

    return left(step) - left(0) >= step * fractile(terms, periods)


def fractile(terms: Terms, periods_held: Array = 1.0) -> Array:
    """The newsvendor's critical fractile, for a unit that is held so long."""
    return terms.shortage_cost / (terms.shortage_cost + periods_held * terms.holding_cost + TINY)


def largest_order(interval: Interval, terms: Terms, clock: Clock) -> jax.Array:
    """(reviews, 1): where sales are lost, a cap on orders that keeps deliveries smooth.

    It is the newsvendor's quantile of a period's demand, for a leftover that is held until an
    order placed after it can arrive. It never stops the stock from keeping up with mean demand,
    unless not even one period's holding would pay.
    """
    demand = interval.through - interval.before
    floor, usual = jnp.maximum(terms.min_service, terms.min_fill_rate), mean(demand)

    def enough(cap: jax.Array) -> jax.Array:
        wanted = fractile(terms, jnp.where(cap >= usual, clock.lead_time + 1, 1).astype(cap.dtype))
        return mean(demand <= cap) >= jnp.maximum(wanted, floor)

    cap = lowest(enough, demand.max(axis=-1, keepdims=True))
    return jnp.where(terms.backorders, jnp.inf, clock.review * cap)


def reorder_gap(
    interval: Interval,
    level: jax.Array,
    span: jax.Array,
    charge: jax.Array,
    terms: Terms,
    clock: Clock,
) -> jax.Array:
    """(reviews, 1): the least gap at which waiting for one more review costs over `charge`.

    That is the condition of Zheng and Federgruen (1991), "Finding optimal (s, S) policies is about
    as simple as evaluating a single policy".
    """
    least = mean(interval.usual_cost(level, span, terms)[1])
    allowed = least + charge * mean(pace(interval)) / clock.review

    def too_low(gap: Array) -> Array:
        position = level - gap
        dear = mean(interval.cost(position, terms)) > allowed
        return (gap > 0) & (dear | ~interval.meets_floors(position, terms))

    owed = terms.backorders * allowed / (terms.shortage_cost + TINY)
    return lowest(too_low, jnp.ceil(jnp.maximum(mean(level), 0) + jnp.minimum(owed, 1e6)) + 1)


def pace(interval: Interval) -> jax.Array:
    """What lots cost at each review, beside the average: as the root of demand, like the EOQ's."""
    return jnp.sqrt((interval.expected + TINY) / (average(interval.expected).mean() + TINY))
