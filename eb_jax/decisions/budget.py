"""The most expected profit for a limited spend."""

import math
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.arrays import Floats
from eb_jax.core.checks import as_amounts
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.decisions.knapsack import allocate
from eb_jax.decisions.prices import AnyPrices
from eb_jax.decisions.purchases import Purchases
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.law import Level

_ROUNDING = 2.0**-52
# Shares of the total profit that may be given up to keep a rounding error within the budget.
_UNNOTICED = 1e-6  # by dropping one item
_NEGLIGIBLE = 5e-4  # by solving again with a little less money


class Budget(NamedTuple):
    """A limit, given as the argument `name`, on the cost of all units beyond the `free` ones."""

    name: str
    amount: Array
    free: Array = 0.0
    commitment: str = "meet the service floor"  # what the least quantities are for

    @classmethod
    def checked(cls, name: str, value: float, free: Array = 0.0) -> Self:
        """The limit that a user gave."""
        amount = as_amounts(name, value)
        if amount.ndim:
            problem = f"{name} must be one number, for all the items together"
            raise InputError(problem, argument=name)
        return cls(name, amount, free)

    def units(self, quantity: Floats) -> Floats:
        """The units of each item that count against the limit."""
        return np.maximum(quantity - self.free, 0.0)

    def spend(self, cost: Floats, quantity: Floats) -> float:
        """Their total cost."""
        return float(np.sum(cost * self.units(quantity)))

    def covers_in_floats(self, cost: Floats, quantity: Floats) -> bool:
        """Whether the total is within the limit in each of the usual ways of adding it up."""
        units = self.units(quantity)
        costs = cost * units
        totals = costs.sum(), costs.cumsum()[-1], math.fsum(costs), np.array(cost) @ units
        return max(totals) <= self.amount

    def covers_as_written(self, cost: Floats, quantity: Floats) -> bool:
        """The same in exact decimals, where 3 x 0.1 is 0.3 and not 0.30000000000000004."""
        if self.spend(cost, quantity) > self.amount * (1 + 1e-9):
            return False
        costs, which = np.unique(cost, return_inverse=True)
        units = np.bincount(which, self.units(quantity))
        lines = zip(costs[units > 0].tolist(), units[units > 0].tolist(), strict=True)
        total = sum(Fraction(repr(each)) * int(count) for each, count in lines)
        return total <= Fraction(repr(float(self.amount)))

    def covers(self, cost: Array, quantity: Array) -> bool:
        """Whether the total is within the limit by any reckoning: a limit may be such a total."""
        spend = min(self.spend(cost, quantity), cost @ self.units(quantity))
        return spend <= self.amount or self.covers_as_written(cost, quantity)

    def committed(self, cost: Array, least: Array) -> float:
        """The spend on the least quantities allowed, which the limit must cover."""
        needed = self.spend(cost, least)
        if not self.covers(cost, least):
            raise InputError(
                f"{self.name} must be at least {_in_cents(needed)} to {self.commitment}, "
                f"but found {self.amount:.15g}",
                argument=self.name,
            )
        return needed


def within_budget(
    demand: Demand, prices: AnyPrices, ideal: Level, least: Floats, budget: Budget
) -> tuple[Floats, float]:
    """The best affordable quantities of at least `least`, and a bound on their total profit.

    `ideal` is each item's best level if it is stocked at all. Arrays have shape (items,).
    """
    cost = prices.cost
    needed = budget.committed(cost, least)

    def profit(quantity: Floats) -> Floats:
        if not quantity.any():
            return np.zeros(quantity.shape)
        return prices.profit(quantity, demand._level(quantity.astype(np.int64)).sales)

    # What the floor and the free units give, before any choice of how to spend.
    start = np.maximum(least, budget.free)
    base = np.clip(ideal.quantity, least, start)
    base_profit = profit(base)
    held = (least > 0) | (base_profit > 0)
    base, base_profit = base * held, base_profit * held
    ideal_gain = prices.profit(ideal.quantity, ideal.sales) - base_profit
    wanted = np.maximum(ideal.quantity - start, 0.0) * (ideal_gain > 0)
    unlimited = np.where(wanted > 0, ideal.quantity, base)
    if budget.spend(cost, unlimited) <= budget.amount:
        return unlimited, base_profit.sum() + ideal_gain[wanted > 0].sum()

    baseline = base_profit.sum()

    def solve(money: float) -> tuple[Floats, Floats, float]:
        """Quantities, what each gains over `base`, and the bound on total profit."""
        most = np.minimum(wanted, money // np.where(wanted > 0, cost, 1.0))
        purchases = Purchases(demand, prices, start, base_profit, most, ideal_gain * (most > 0))
        capped = np.flatnonzero((most > 0) & (most < wanted))
        purchases.most_gain[capped] = purchases.basket(capped, most[capped]).gains
        items = np.flatnonzero(purchases.most_gain > 0)
        basket, bound = allocate(purchases.take(items), money, baseline)
        quantity, gains = base.copy(), np.zeros(base.shape)
        quantity[items] = np.where(basket.units > 0, start[items] + basket.units, base[items])
        gains[items] = basket.gains
        return quantity, gains, baseline + bound

    # A plan that spends the whole budget can come out a rounding error either side of it.
    margin = _ROUNDING * budget.amount * (np.count_nonzero(unlimited) + 8)
    quantity, gains, bound = solve(max(budget.amount - needed + margin, 0.0))
    if budget.covers_in_floats(cost, quantity):
        return quantity, bound
    total = abs(baseline + gains.sum())
    spared = np.where((quantity > base) & (cost > 2 * margin), gains, np.inf)
    if spared.min() < _UNNOTICED * total:  # on a long list, quicker than solving again
        quantity[spared.argmin()] = base[spared.argmin()]
        return quantity, bound
    cautious, cautious_gains, _ = solve(max(budget.amount - needed - margin, 0.0))
    matters = gains.sum() - cautious_gains.sum() > _NEGLIGIBLE * total
    return quantity if matters and budget.covers_as_written(cost, quantity) else cautious, bound


def _in_cents(amount: float) -> str:
    """Rounded up, so that it can be typed back in; to three digits if it is small."""
    places = max(2, 2 - math.floor(math.log10(amount)))
    nearest = f"{amount:.{places}f}"
    return nearest if float(nearest) >= amount else f"{float(nearest) + 10**-places:.{places}f}"
