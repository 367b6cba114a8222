"""Price any orders for a chunk of items."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eb_jax.core.batching import pad
from eb_jax.core.precision import Array, to_numpy
from eb_jax.decisions.ordering import rollout
from eb_jax.decisions.ordering.future import (
    Future,
    Service,
    await_order,
    least_order,
    reorder_gaps,
    service,
)
from eb_jax.decisions.ordering.rule import Clock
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
        # Kernels that are not given what has a length in periods compile once for all lengths.
        self._timeless = self.single._replace(arriving=None), future._replace(so_far=None)
        in_time = np.arange(terms.arriving.shape[1]) <= terms.lead_time[:, None]
        self.supply = terms.on_hand + np.sum(terms.arriving * in_time, axis=1)
        self.unit = _unit_of_cost(terms)[:, None]
        self.fractile = np.minimum(terms.shortage_cost / self.unit[:, 0], 1 - 1e-12)
        self.draws = future.so_far.shape[2]
        expected = np.asarray(future.cover.expected).mean(axis=(1, 2)).astype(float)
        self.rate = expected / (clock.lead_time + clock.review)
        self.gap: Array | None = None

    def first_costs(self, orders: Array, count: Array) -> Array:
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
        """All that depends on the order, where lots cost `charge` a review from the next one on."""
        cost, reviews = self.costs(packs * self.terms.pack_size[:, None], count)
        return cost + self.terms.order_cost[:, None] * (packs > 0) - charge[:, None] * reviews

    def _first(self, orders: Array, count: Array) -> Array:
        known = self.clock, self.single, self.future, self.arrival
        return _priced(rollout.first_costs, orders, count, *known)

    def service(self, order: Array) -> Service:
        """The service that orders (items,) give."""
        given = to_numpy(service(self.arrival, order.astype(np.float32)))
        if self.exact is None:
            return given
        level = self.exact.demand.cdf(self.supply + order)
        return given._replace(level=np.where(self.exact.applies, level, given.level))

    def least_order(self, level: Array, fill_rate: Array) -> Array:
        """The fewest units that give a service level and a fill rate."""
        applies = False if self.exact is None else self.exact.applies
        floor = Service(np.where(applies, 0, level), fill_rate)
        floor = Service(*(_rounded_up(part) for part in floor))
        least = np.asarray(least_order(self.arrival, floor), float)
        if self.exact is None:
            return least
        exact = self.exact.demand._lowest_level(level, upper=False).quantity - self.supply
        return np.maximum(least, exact * (applies & (level > 0)))

    def expect_lots(self, charge: Array) -> None:
        """Let later orders wait until they are worth a lot, which costs `charge` a review."""
        charge = (charge / self.unit[:, 0]).astype(np.float32)
        self.gap = reorder_gaps(self.clock, *self._timeless, charge)

    def bounds(self) -> tuple[Array, Array]:
        """In units: the least order that meets the floors, and the myopic order.

        That is the best order if leftovers cost nothing after the next review. They cost more,
        so it bounds the best order from above (Morton, 1971, Management Science 17(11)). Its
        fractile is raised by what sampling could hide.
        """
        terms = self.terms
        least = self.least_order(terms.min_service, terms.min_fill_rate)
        error = np.sqrt(self.fractile * (1 - self.fractile) / self.draws)
        if self.exact is not None:
            error *= ~self.exact.applies
        fractile = np.minimum(self.fractile + 2 * error, (3 + self.fractile) / 4)
        return least, np.maximum(self.least_order(fractile, 0 * least), least)

    def base_stock(self) -> Array:
        """The position that the rule would order up to today."""
        level = np.asarray(self.future.level)[:, 0, 0].astype(float)
        if self.exact is None:
            return level
        single_units = np.asarray(self.future.span) == 1
        wanted = np.maximum(self.fractile, self.terms.min_service)
        exact = self.exact.demand._lowest_level(wanted, upper=False).quantity
        applies = self.exact.applies & (self.terms.min_fill_rate == 0) & single_units
        return np.where(applies, exact, level)


def for_kernels(terms: Terms, periods: int) -> Terms:
    """Terms in single precision, with costs of order 1 and an arrival for every period."""
    unit = _unit_of_cost(terms)
    scaled = terms._replace(
        arriving=pad(terms.arriving[:, :periods], periods),
        holding_cost=terms.holding_cost / unit,
        shortage_cost=terms.shortage_cost / unit,
        order_cost=terms.order_cost / unit,
    )
    return Terms(*(part.astype(np.float32) for part in scaled))


def _priced(kernel: Callable[..., Array], orders: Array, count: Array, *known: Any) -> Array:
    priced = kernel(*known, pad(orders.astype(np.float32), CANDIDATES), count.astype(np.int32))
    return np.asarray(priced)[..., : orders.shape[1]].astype(float)


def _unit_of_cost(terms: Terms) -> Array:
    both = terms.holding_cost + terms.shortage_cost
    return np.where(both > 0, both, 1.0)


def _rounded_up(shares: Array) -> Array:
    """Single precision that never falls short of a floor."""
    single = shares.astype(np.float32)
    return np.where(single < shares, np.nextafter(single, np.float32(2)), single)
