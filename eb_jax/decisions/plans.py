"""One period's plan, and the best one under each kind of limit, from checked arguments.

`ideal` is each item's best level if it is stocked at all: the newsvendor's critical fractile.
`least` is the quantity that a floor on service requires, or None without one.
"""

from typing import Annotated

import jax
import numpy as np

from eb_jax.core.arrays import Columns, Floats, Ints
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.core.records import Record
from eb_jax.decisions.budget import Budget, within_budget
from eb_jax.decisions.prices import AnyPrices, Prices, TopUpPrices
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.law import Level


class Plan(Record):
    """What to stock and what to expect.

    The first five have one value per item, and the rest are totals. Those from `order` on are
    None unless `newsvendor` was given the argument that they answer.

    Attributes:
        quantity: Units to stock.
        expected_profit: After the cost of the units and, if any are stocked, the fixed cost.
        service_level: The chance that the stock covers all of the item's demand.
        fill_rate: Expected sales over expected demand; 1 where no demand is expected.
        order: With `on_hand` or `order_cost`: the units to buy, `max(quantity - on_hand, 0)`.
        spend: With a budget: how much of it the plan uses.
        upper_bound: With a budget: no plan within the limits has more total expected profit.
        service_cost: With `min_service`: the expected profit given up to meet it.
    """

    quantity: Annotated[Ints, "*batch items"]
    expected_profit: Annotated[Floats, "*batch items"]
    service_level: Annotated[Floats, "*batch items"]
    fill_rate: Annotated[Floats, "*batch items"]
    order: Annotated[Ints, "*batch items"] | None = None
    spend: Annotated[Floats, ""] | None = None
    upper_bound: Annotated[Floats, ""] | None = None
    service_cost: Annotated[Floats, "*batch"] | None = None

    def table(self) -> Columns:
        """Columns with one value an item, ready for `pandas.DataFrame` or `polars.DataFrame`."""
        names = ("quantity", "expected_profit", "service_level", "fill_rate", "order")
        return {name: vars(self)[name] for name in names if vars(self)[name] is not None}

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.quantity, np.ndarray | np.generic):
            return "Plan(traced)"
        return (
            f"Plan(shape={self.quantity.shape}, stocked={np.count_nonzero(self.quantity):,}, "
            f"units={self.quantity.sum():,}, expected_profit={self.expected_profit.sum():,.2f})"
        )


def best_plan(
    demand: Demand, prices: AnyPrices, ideal: Level, least: Array | None, limit: Budget | None
) -> Plan:
    """The most profitable plan that stocks `least` or more, within the `limit`."""
    kept = np.zeros(())
    if isinstance(prices, TopUpPrices):
        kept = prices.held
        if limit is not None and limit.name == "budget":
            floors = "" if least is None else " and meet the service floor"
            limit = limit._replace(commitment=f"cover the stock on hand{floors}")
    elif limit is None:
        plan = _unlimited(demand, prices, ideal)
        return plan if least is None else _to_floor(plan, demand, prices, ideal, least)

    def at_least(lowest: Array) -> Plan:
        if limit is None:
            return _topped_up(demand, prices, ideal, lowest)
        return _budgeted(demand, prices, ideal, lowest, limit)

    if least is None:
        return at_least(kept)
    plan = at_least(namespace(least, kept).maximum(least, kept))
    free = at_least(kept) if is_traced(least, kept) or (least > kept).any() else plan
    return _with_service_cost(plan, free.expected_profit - plan.expected_profit)


def _unlimited(demand: Demand, prices: Prices, ideal: Level) -> Plan:
    """Each item at `ideal`, or else not stocked."""
    xp = namespace(demand, prices)
    profit = prices.profit(ideal.quantity, ideal.sales)
    stocked = profit > 0
    dropped = ~stocked & (ideal.quantity > 0)
    return Plan(
        # First, so that its temporaries are gone before the other results take memory.
        fill_rate=_fill_rate(ideal.sales * stocked, demand),
        quantity=ideal.quantity.astype(int) * stocked,
        expected_profit=xp.maximum(profit, 0.0),
        service_level=xp.where(dropped, demand._chance_of_none(dropped), ideal.cdf),
    )


def _to_floor(plan: Plan, demand: Demand, prices: Prices, ideal: Level, least: Array) -> Plan:
    """An item that must be stocked pays its fixed cost anyway, so it gets at least `ideal`."""
    xp = namespace(plan, least)
    quantity = xp.where(least > 0, xp.maximum(least, ideal.quantity), plan.quantity)
    raised = outcome(demand, prices, quantity.astype(int))
    lost = xp.where(quantity == plan.quantity, 0.0, plan.expected_profit - raised.expected_profit)
    return _with_service_cost(raised, lost)


def _topped_up(demand: Demand, prices: AnyPrices, ideal: Level, lowest: Array) -> Plan:
    """Each item raised to `ideal`, or else left at the `lowest` that it may have."""
    higher = namespace(ideal, lowest).maximum(lowest, ideal.quantity)
    kept, raised = (outcome(demand, prices, each.astype(int)) for each in (lowest, higher))
    return choose(raised.expected_profit > kept.expected_profit, raised, kept)


def _budgeted(
    demand: Demand, prices: AnyPrices, ideal: Level, lowest: Array, limit: Budget
) -> Plan:
    """The best plan within the budget that stocks `lowest` or more."""
    prices = jax.tree.map(lambda amounts: np.broadcast_to(amounts, demand.shape), prices)
    quantity, bound = within_budget(demand, prices, ideal, lowest + np.zeros(demand.shape), limit)
    plan = outcome(demand, prices, quantity.astype(int))
    return plan.replace(
        spend=np.minimum(limit.spend(prices.cost, quantity), limit.amount),
        upper_bound=np.maximum(bound, plan.expected_profit.sum()),
    )


def outcome(demand: Demand, prices: AnyPrices, quantity: Array) -> Plan:
    """What the quantities are expected to earn, and their service."""
    level = demand._level(quantity)
    return Plan(
        quantity=level.quantity.astype(int),
        expected_profit=prices.profit(level.quantity, level.sales),
        service_level=level.cdf,
        fill_rate=_fill_rate(level.sales, demand),
    )


def _with_service_cost(plan: Plan, lost: Array) -> Plan:
    total = lost.sum(axis=-1 if lost.ndim else None)
    return plan.replace(service_cost=namespace(total).maximum(total, 0.0))


def _fill_rate(sales: Array, demand: Demand) -> Array:
    xp, mean = namespace(sales, demand), demand.mean()
    none = mean == 0
    mean += none
    return xp.minimum((sales + none) / mean, 1.0)
