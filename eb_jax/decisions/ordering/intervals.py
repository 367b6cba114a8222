"""When an item is reviewed, and the demand that each review's order must protect against.

Functions take one item, with draws on the last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.kernels import TINY, mean
from eb_jax.decisions.ordering.terms import Terms

_FEWEST_REVIEWS, _MOST_REVIEWS = 3, 9  # that are simulated, today's included


class Clock(NamedTuple):
    """An item's timing, in periods, and the number of reviews to simulate."""

    lead_time: Array
    review: Array
    reviews: Array

    @classmethod
    def of(cls, terms: Terms) -> "Clock":
        """Long intervals take fewer reviews to reach as far ahead."""
        reviews = (-(-_MOST_REVIEWS // terms.review)).clip(_FEWEST_REVIEWS)
        return cls(*(part.astype("int32") for part in (terms.lead_time, terms.review, reviews)))

    @property
    def periods(self) -> Array:
        """How far ahead paths must run."""
        return self.lead_time + (self.reviews + 1) * self.review

    @property
    def starts(self) -> jax.Array:
        """The period of each review; the one after the last simulated is repeated."""
        return self.review * jnp.minimum(
            jnp.arange(_MOST_REVIEWS + 1, dtype=jnp.int32), self.reviews
        )


class Interval(NamedTuple):
    """Demand in the protection interval that each review begins: arrays of (reviews, draws).

    Attributes:
        total: Until the next review's order arrives.
        through: To the end of one period that this review's order serves; draws take turns.
        before: To the start of that period.
        expected: The expectation of `total`, given the path before the review.
    """

    total: Array
    through: Array
    before: Array
    expected: Array

    @classmethod
    def of(cls, so_far: Array, clock: Clock) -> "Interval":
        """From cumulative demand (1 + periods, draws)."""
        seen, arrival = so_far[clock.starts], clock.starts + clock.lead_time
        total = so_far[arrival + clock.review] - seen
        # In runs, since a run of Sobol' points is evenly spread, and every nth point is not.
        draws = so_far.shape[1]
        turn = arrival[:, None] + (2 * jnp.arange(draws) + 1) * clock.review // (2 * draws)
        before, through = jax.lax.cond(
            clock.review == 1,
            lambda: (so_far[arrival] - seen, total),
            lambda: tuple(jnp.take_along_axis(so_far, turn + k, axis=0) - seen for k in (0, 1)),
        )
        return cls(total, through, before, _regress(total, seen))

    def cost(self, level: jax.Array, terms: Terms) -> jax.Array:
        """The cost of a period on each path, with a position of `level` at the review."""
        short = jnp.maximum(self.through - level, 0)
        short -= (1 - terms.backorders) * jnp.maximum(self.before - level, 0)
        return (
            terms.holding_cost * jnp.maximum(level - self.through, 0) + terms.shortage_cost * short
        )

    def mean_cost(self, top: jax.Array, span: jax.Array, terms: Terms) -> jax.Array:
        """`cost`, averaged over `span` whole positions from `top` down."""
        middle = top - jnp.maximum(span - 1, 0) / 2

        def left_and_short(demand: jax.Array) -> tuple[jax.Array, jax.Array]:
            steps = jnp.clip(top - demand, 0, span)
            share = jnp.where(span > 1, steps / jnp.maximum(span, 1), top > demand)
            left = share * (top - demand - jnp.maximum(steps - 1, 0) / 2)
            return left, left - middle + demand

        left, short = left_and_short(self.through)
        short -= (1 - terms.backorders) * left_and_short(self.before)[1]
        return terms.holding_cost * left + terms.shortage_cost * short

    def usual_cost(
        self, level: jax.Array, span: jax.Array, terms: Terms
    ) -> tuple[jax.Array, jax.Array]:
        """The position at which the rule's cycle ends, and its `mean_cost` over the cycle."""
        span = jnp.where((terms.backorders > 0) | (level > 0), span, 1)
        return level - (span > 1), self.mean_cost(level + span - 1, span, terms)

    def meets_floors(self, level: jax.Array, terms: Terms) -> jax.Array:
        """Whether such a position gives the service and the fill rate that are asked for."""

        def check() -> jax.Array:
            short = jnp.maximum(self.through - level, 0) - jnp.maximum(self.before - level, 0)
            allowed = (1 - terms.min_fill_rate) * mean(self.through - self.before)
            served = mean(self.total <= level) >= terms.min_service
            return served & (mean(short) <= allowed + TINY)

        none = terms.min_service + terms.min_fill_rate == 0
        return jax.lax.cond(none, lambda: jnp.ones((len(level), 1), bool), check)


def _regress(later: jax.Array, seen: jax.Array) -> jax.Array:
    """The linear prediction of `later` from `seen`, less any slope that chance could explain."""
    x, y = seen - mean(seen), later - mean(later)
    product = x * y
    error = jnp.sqrt(mean(product**2) / x.shape[-1])
    slope = jnp.maximum(mean(product) - 2 * error, 0) / (mean(x * x) + TINY)
    return jnp.maximum(mean(later) + slope * x, 0)
