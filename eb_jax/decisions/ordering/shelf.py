"""Price any orders for a chunk of items."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eb_jax.core.arrays import Floats
from eb_jax.core.batching import pad
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering import rollout
from eb_jax.decisions.ordering.future import (
    Future,
    await_order,
    fill_rate,
    least_for_fill_rate,
    reorder_gaps,
)
from eb_jax.decisions.ordering.intervals import Clock
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.distributions.demand import Demand

CANDIDATES = 16  # the most orders priced in one call


class Exact(NamedTuple):
    """The law of demand until the next order arrives, for the items where `applies`.

    Their service and their first period's cost depend on that total alone, and need no paths.
    """

    demand: Demand
    applies: Array


class Shelf:
    """A chunk's stock and future, from which any orders can be priced. Arrays are (items, ...)."""

    def __init__(self, terms: Terms, future: Future, exact: Exact | None) -> None:
        self.terms, self.future, self.exact = terms, future, exact
        self.clock = clock = Clock.of(terms)
        self.single = for_kernels(terms, future.so_far.shape[1] - 1)
        self.arrival = await_order(clock, self.single, future)
        self._known = clock, self.single, future, self.arrival
        self._lacking = np.sort(self.arrival.lacking)
        # Kernels that are not given what has a length in periods compile once for all lengths.
        self._timeless = (
            self.single._replace(arriving=None),
            future._replace(so_far=None, early=None),
        )
        in_time = np.arange(terms.arriving.shape[1]) <= terms.lead_time[:, None]
        self.supply = terms.on_hand + np.sum(terms.arriving * in_time, axis=1)
        self.unit = _unit_of_cost(terms)[:, None]
        self.fractile = np.minimum(terms.shortage_cost / self.unit[:, 0], 1 - 1e-12)
        self.draws = future.so_far.shape[2]
        expected = np.asarray(future.interval.expected).mean(axis=(1, 2)).astype(float)
        self.rate = expected / (clock.lead_time + clock.review)
        self.level = _today(future.level)
        self.gap: Array | None = None

    def first_costs(self, orders: Floats, count: np.ndarray) -> Floats:
        """Holding and shortage costs until the next order can arrive, of `orders[i, :count[i]]`."""
        if self.exact is None:
            return self._first(orders, count) * self.unit
        demand, applies = self.exact
        shelf = self.supply + orders.T
        sales = demand._level(shelf.clip(0).astype(int)).sales + shelf.clip(max=0)
        holding = self.terms.holding_cost * (shelf - sales)
        shortage = self.terms.shortage_cost * (demand.mean() - sales)
        drawn = self._first(orders, count * ~applies) * self.unit
        return np.where(applies, holding + shortage, drawn.T).T

    def costs(self, orders: Array, count: Array) -> tuple[Array, Array]:
        """All their holding and shortage costs, and the reviews that pass until the next lot."""
        later = _priced(
            rollout.later_costs, orders, count, self.clock, *self._timeless, self.arrival, self.gap
        )
        return self.first_costs(orders, count) + later[:, 0] * self.unit, later[:, 1]

    def total_cost(self, packs: Array, count: Array, charge: Array) -> Array:
        """All that depends on the order, with `charge` paid from the next lot on."""
        cost, reviews = self.costs(packs * self.terms.pack_size[:, None], count)
        return cost + self.terms.order_cost[:, None] * (packs > 0) - charge[:, None] * reviews

    def _first(self, orders: Array, count: Array) -> Array:
        return _priced(rollout.first_costs, orders, count, *self._known)

    def fill_rate(self, order: Floats) -> Floats:
        """The share of demand that orders (items,) meet, until the next order can arrive."""
        return np.asarray(fill_rate(*self._known, order.astype(np.float32)), float).clip(0, 1)

    def service_level(self, order: Floats) -> Floats:
        """The chance of no shortage in that time."""
        level = (self._lacking <= order[:, None]).mean(axis=1)
        if self.exact is None:
            return level
        return np.where(self.exact.applies, self.exact.demand.cdf(self.supply + order), level)

    def least_for_service(self, level: Floats) -> Floats:
        """The fewest units that give a service level."""
        rank = np.ceil(level * self.draws).astype(int) - 1
        least = self._lacking[np.arange(len(rank)), rank].astype(float)
        if self.exact is not None and level.any():
            exact = self.exact.demand._lowest_level(level, upper=False).quantity - self.supply
            least = np.where(self.exact.applies, exact, least)
        return np.where(level > 0, np.maximum(least, 0), 0)

    def expect_lots(self, charge: Floats) -> None:
        """Let later orders wait until they are worth a lot."""
        charge = (charge / self.unit[:, 0]).astype(np.float32)
        self.gap = reorder_gaps(self.clock, *self._timeless, charge)

    def bounds(self) -> tuple[Floats, Floats]:
        """In units: the least order that meets the floors, and the myopic order.

        That is the best order if leftovers cost nothing after the next review. They cost more,
        so it bounds the best order from above: Morton (1971), "The near-myopic nature of the
        lagged-proportional-cost inventory problem with lost sales". Its fractile is raised by
        what sampling could hide.
        """
        terms = self.terms
        least = self.least_for_service(terms.min_service)
        if terms.min_fill_rate.any():
            least = np.maximum(least, np.asarray(least_for_fill_rate(*self._known)))
        error = np.sqrt(self.fractile * (1 - self.fractile) / self.draws)
        if self.exact is not None:
            error *= ~self.exact.applies
        fractile = np.minimum(self.fractile + 2 * error, (3 + self.fractile) / 4)
        least = np.maximum(least, terms.owed)
        return least, np.maximum(self.least_for_service(fractile), least)

    def base_stock(self) -> Floats:
        """The position that the rule would order up to today."""
        if self.exact is None:
            return self.level
        single_units = np.asarray(self.future.span) == 1
        wanted = np.maximum(self.fractile, self.terms.min_service)
        exact = self.exact.demand._lowest_level(wanted, upper=False).quantity
        applies = self.exact.applies & (self.terms.min_fill_rate == 0) & single_units
        return np.where(applies, exact, self.level)

    def reorder_point(self) -> Array:
        """The position at which the rule would order a lot today, after `expect_lots`."""
        return self.level - _today(self.gap)

    def need(self) -> Array:
        """The rule's level less today's position."""
        return _today(self.arrival.need)


def for_kernels(terms: Terms, periods: int) -> Terms:
    """Terms in single precision, with costs of order 1 and an arrival for every period."""
    unit = _unit_of_cost(terms)
    scaled = terms._replace(
        arriving=pad(terms.arriving[:, :periods], periods),
        holding_cost=terms.holding_cost / unit,
        shortage_cost=terms.shortage_cost / unit,
        order_cost=terms.order_cost / unit,
        min_fill_rate=_never_below(terms.min_fill_rate),
    )
    return Terms(*(part.astype(np.float32) for part in scaled))


def _today(values: Array) -> Floats:
    """(items,) from (items, reviews, draws). At the first review, all paths are alike."""
    return np.asarray(values)[:, 0, 0].astype(float)


def _priced(kernel: Callable[..., Array], orders: Floats, count: np.ndarray, *known: Any) -> Floats:
    priced = kernel(*known, pad(orders.astype(np.float32), CANDIDATES), count.astype(np.int32))
    return np.asarray(priced)[..., : orders.shape[1]].astype(float)


def _unit_of_cost(terms: Terms) -> Floats:
    both = terms.holding_cost + terms.shortage_cost
    return np.where(both > 0, both, 1.0)


def _never_below(shares: Floats) -> np.ndarray:
    """Single precision that never falls short of a floor."""
    single = shares.astype(np.float32)
    return np.where(single < shares, np.nextafter(single, np.float32(2)), single)
