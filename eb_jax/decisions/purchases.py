"""What a budget can buy: further units of each item, and the expected profit they add."""

from typing import Any, NamedTuple, Self

import numpy as np

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.batching import take
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array
from eb_jax.decisions.prices import AnyPrices
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.law import Level


class Basket(NamedTuple):
    """Units bought of each item, as whole floats, and what they add to its expected profit."""

    units: Array
    gains: Array

    def take(self, items: Any) -> "Basket":
        return Basket(self.units[items], self.gains[items])

    def copy(self) -> "Basket":
        return Basket(self.units.copy(), self.gains.copy())

    def put(self, items: Any, new: "Basket") -> None:
        self.units[items], self.gains[items] = new


class Purchases(NamedTuple):
    """Items that gain from buying up to `most` units on top of `start`; all arrays are (items,).

    Buying nothing gains nothing. From the first unit on, the gain is concave and rising, but
    it may begin below zero, because of the fixed cost.
    """

    demand: Demand
    prices: AnyPrices
    start: Array
    start_profit: Array
    most: Array
    most_gain: Array

    @property
    def cost(self) -> Array:
        return self.prices.cost

    def take(self, items: Array) -> Self:
        """The same for some of the items."""
        return type(self)(self.demand[items], *take(self[1:], items))

    def basket(self, items: Ints, units: Floats) -> Basket:
        """Given units of the given items, which may repeat."""
        if not items.size:
            return Basket(np.zeros(0), np.zeros(0))
        level = self.demand[items]._level((self.start[items] + units).astype(np.int64))
        return self._reaching(level, items, units)

    def peak_at(self, price: float, items: Ints) -> Basket:
        """The best purchase if each unit of money costs `price` more, the fixed cost apart.

        Where not even one unit pays at that price, it is no units.
        """
        chance = np.minimum((1 + price) * self.cost[items] / self.prices.revenue[items], 1.0)
        level = self.demand[items]._lowest_level(chance, upper=True)
        units = np.maximum(level.quantity - self.start[items], 0.0)
        peak = self._reaching(level, items, units)
        return choose(units < self.most[items], peak, Basket(self.most, self.most_gain).take(items))

    def best_at(self, price: float, items: Array) -> Basket:
        """The best purchase if each unit of money costs `price` more."""
        peak = self.peak_at(price, items)
        pays = peak.gains > price * self.cost[items] * peak.units
        return Basket(peak.units * pays, peak.gains * pays)

    def _reaching(self, level: Level, items: Ints, units: Floats) -> Basket:
        profit = take(self.prices, items).profit(level.quantity, level.sales)
        return Basket(units, np.where(units > 0, profit - self.start_profit[items], 0.0))
