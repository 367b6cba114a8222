"""What each possible order would cost, with the stock run forward along every path of demand.

This is one step of policy improvement (Bertsekas, Tsitsiklis and Wu, 1997, "Rollout algorithms for
combinatorial optimization"): today's order is free, and later ones follow `rule`. Every candidate
meets the same paths, so most of the noise cancels. Functions take one item; the kernels map them
over a chunk.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from eb_jax.core.compiling import quick_jit
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering import rule
from eb_jax.decisions.ordering.future import Arrival, Future
from eb_jax.decisions.ordering.intervals import Clock, Interval
from eb_jax.decisions.ordering.kernels import average, for_each_item
from eb_jax.decisions.ordering.terms import Terms

BLOCK = 4  # candidate orders simulated side by side


@quick_jit
@for_each_item
def first_costs(
    clock: Clock,
    terms: Terms,
    future: Future,
    arrival: Arrival,
    orders: jax.Array,
    count: jax.Array,
) -> jax.Array:
    """Holding and shortage costs until the next order can arrive, for `orders[:count]`."""

    def sell(period: jax.Array, state: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        left = state[0] + terms.arriving[period] - future.demand(period)
        short = jnp.maximum(-left, 0)
        short = jnp.where(terms.backorders, short, future.short(period, state[0], short))
        cost = terms.holding_cost * (left + short) + terms.shortage_cost * short
        return left + (1 - terms.backorders) * short, state[1] + average(cost)

    def price(orders: jax.Array) -> jax.Array:
        end = jnp.minimum(clock.lead_time + clock.review, terms.periods_left).astype(jnp.int32)
        start = arrival.stock + orders[:, None], jnp.zeros_like(orders)
        return jax.lax.fori_loop(clock.lead_time, end, sell, start)[1][None]

    return _in_blocks(price, orders, count, 1)[0]


@jax.jit
@for_each_item
def later_costs(
    clock: Clock,
    terms: Terms,
    future: Future,
    arrival: Arrival,
    gap: jax.Array | None,
    orders: jax.Array,
    count: jax.Array,
) -> jax.Array:
    """(2, candidates): the costs after that, and the reviews that pass until the next lot.

    With a `gap`, nothing more is ordered until the position has fallen that far. From then on the
    stock is topped up freely, and the caller charges for lots at their average cost.
    """
    lead_time, review, reviews = clock
    lost_sales, lag = 1 - terms.backorders, (lead_time + review - 1) // review
    periods = jnp.clip(terms.periods_left - lead_time - clock.starts, 0, review)
    deficit, interval = arrival.deficit, future.interval
    pace = rule.pace(interval)
    level, last = jax.tree.map(lambda x: x[reviews], (future.level, interval))
    end, usual = last.usual_cost(level, future.span, terms)

    def price(orders: jax.Array) -> jax.Array:
        # Orders and lost sales are running totals, from which the stock follows. Each review's
        # lost sales are kept, since an order is placed `lag` reviews before it arrives.
        def reorder(k: jax.Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            ordered, lost, cost, waited, lost_by = state
            lost_by = lost_by.at[k].set(lost)
            need = arrival.need[k] - lost_by[jnp.maximum(k - lag, 0)] - ordered
            order = terms.rounded_up(jnp.minimum(need, future.cap[k]))
            if gap is not None:
                order *= (need >= gap[k]) | (ordered > today)
            ordered += order
            if gap is not None:
                waited += (ordered == today) * pace[k] * (periods[k] > 0)
            left = ordered + lost - deficit[k] - interval.through[k]
            owed = terms.backorders * terms.shortage_cost * jnp.maximum(-left, 0)
            cost += periods[k] * (terms.holding_cost * jnp.maximum(left, 0) + owed)
            lost = jnp.maximum(lost, lost_sales * (deficit[k] + interval.total[k] - ordered))
            return ordered, lost, cost, waited, lost_by

        today = orders[:, None]
        lost_first = lost_sales * jnp.maximum(arrival.lacking - today, 0)
        zero = jnp.zeros_like(lost_first)
        lost_by = jnp.zeros((len(deficit), *zero.shape), zero.dtype)
        start = today + zero, lost_first, zero, pace[0] + zero, lost_by
        ordered, lost, cost, waited, lost_by = jax.lax.fori_loop(1, reviews, reorder, start)

        seen = jnp.where(lag == 0, lost, lost_by[jnp.maximum(reviews - lag, 0)])
        position, waiting = level - arrival.need[reviews] + ordered + seen, ordered == today
        low = end if gap is None else jnp.where(waiting, level - gap[reviews], end)
        beyond, wait = _run_down(clock, terms, last, usual, position, low)
        cost = average(cost + beyond + terms.shortage_cost * (lost - lost_first))
        if gap is None:
            return jnp.stack([cost, jnp.zeros_like(cost)])
        return jnp.stack([cost, average(waited + waiting * pace[reviews] * wait / review)])

    return _in_blocks(price, orders, count, 2)


def _in_blocks(
    price: Callable[[Array], Array], orders: jax.Array, count: jax.Array, rows: int
) -> jax.Array:
    """Price only as many blocks as hold the first `count` orders; the rest are left at 0."""
    blocks = orders.reshape(-1, BLOCK)
    priced = jax.lax.fori_loop(
        0,
        (count + BLOCK - 1) // BLOCK,
        lambda block, done: done.at[:, block].set(price(blocks[block])),
        jnp.zeros((rows, *blocks.shape), orders.dtype),
    )
    return priced.reshape(rows, -1)


def _run_down(
    clock: Clock,
    terms: Terms,
    interval: Interval,
    usual: jax.Array,
    position: jax.Array,
    low: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """After the last simulated review: the periods until the position falls to `low`, and what
    they cost beyond the `usual` for a period.

    By the renewal theorem each whole position on the way lasts 1 / rate periods, and the first
    half a review longer. Stock that may never sell is charged for as long as it takes holding to
    cost as much as a shortage, and for at least four lots' worth of average demand.
    """
    rate = interval.expected / (clock.lead_time + clock.review) + 1e-6
    holding = terms.holding_cost + 1e-30
    lot = terms.economic_lot(average(rate)) + terms.min_order + terms.pack_size - 1
    longest = jnp.maximum(terms.shortage_cost / holding, 4 * lot / average(rate))
    left = jnp.maximum(terms.periods_left - clock.lead_time - clock.reviews * clock.review, 0)
    extra = (position > low) * jnp.minimum(clock.review / 2, left)
    periods = jnp.clip((position - low) / rate, 0, jnp.minimum(longest, left - extra))
    falling = interval.mean_cost(position, periods * rate, terms) - usual
    return periods * falling + extra * (interval.cost(position, terms) - usual), periods + extra
