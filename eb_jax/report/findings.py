"""The numbers on the page: totals of a plan, and the naive plan to set beside it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from eb_jax.core.arrays import ArrayLike, Floats, Ints
from eb_jax.core.checks import as_amounts, as_counts, as_exposure, as_numbers, require_per_item
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.decisions.newsvendor import Plan, evaluate, newsvendor
from eb_jax.decisions.prices import Prices
from eb_jax.distributions.demand import Demand
from eb_jax.methods.fitting import fit


class PastSales(NamedTuple):
    """Each item's total, the time that it covers and the time planned for: all (items,)."""

    counts: Array
    exposure: Array
    horizon: Array
    history: Array | None  # (items, periods)

    @classmethod
    def checked(cls, sales: ArrayLike, exposure: ArrayLike, horizon: ArrayLike, items: int) -> Self:
        """From totals, or from a table of items by periods."""
        counts, history = as_numbers("sales", sales), None
        if counts.ndim not in (1, 2) or len(counts) != items:
            problem = f"sales must have one row for each of {items:,} items, not {counts.shape}"
            raise InputError(problem, argument="sales")
        if counts.ndim == 2:
            history, seen = counts, ~np.isnan(counts)
            counts, exposure = counts.sum(axis=1, where=seen), seen.sum(axis=1)
        counts = as_counts("sales", counts)
        covered = np.broadcast_to(as_exposure(exposure, counts), items)
        ahead = np.broadcast_to(as_amounts("horizon", horizon, counts.shape), items)
        return cls(counts, covered, ahead, history)


class Totals(NamedTuple):
    """A plan, added up over its items."""

    profit: float
    stocked: int
    units: int
    cost: float
    left_over: float
    fill_rate: float
    losing: int  # items stocked at an expected loss

    @classmethod
    def of(cls, plan: Plan, mean: Array, prices: Prices) -> Self:
        """`mean` is each item's expected demand."""
        sold = plan.fill_rate @ mean
        return cls(
            profit=plan.expected_profit.sum(),
            stocked=int(np.count_nonzero(plan.quantity)),
            units=int(plan.quantity.sum()),
            cost=np.sum(prices.cost * plan.quantity),
            left_over=max(plan.quantity.sum() - sold, 0.0),
            fill_rate=sold / mean.sum() if mean.any() else 1.0,
            losing=int(np.count_nonzero(plan.expected_profit < 0)),
        )


class NaivePlan(NamedTuple):
    """The plan that takes each item's past sales for its true rate."""

    plan: Plan  # scored on the model's demand
    promised: float  # the profit that it expects of itself
    over_budget: bool  # its service floor needs more than the budget, so it was let off

    @classmethod
    def under(
        cls, terms: Mapping[str, Any], prices: Prices, sales: PastSales, demand: Demand
    ) -> Self:
        """With the prices and limits in `terms`."""
        own = fit([0], method="naive").predict(sales.counts, sales.horizon, sales.exposure)
        try:
            plan, over_budget = newsvendor(own, **terms), False
        except InputError as error:
            if error.argument not in ("budget", "order_budget"):
                raise
            others = {name: value for name, value in terms.items() if name != error.argument}
            plan, over_budget = newsvendor(own, **others), True
        scored = _scored(plan.quantity, demand, prices, terms)
        return cls(scored, plan.expected_profit.sum(), over_budget)


def checked_prices(terms: Mapping[str, Any], plan: Plan, demand: Demand) -> Prices:
    """The prices in `terms`, once it is known that they are those of the plan."""
    if not isinstance(plan, Plan) or not isinstance(demand, Demand) or len(demand.shape) != 1:
        raise InputError("plan and demand must come from newsvendor and from one fit's predict")
    if missing := {"revenue", "cost"} - set(terms):
        raise InputError(f"terms has no {min(missing)!r}", argument="terms")
    require_per_item("plan", plan.quantity, demand.shape)
    prices = Prices.checked(
        terms["revenue"], terms["cost"], terms.get("fixed_cost", 0.0), demand.shape
    )
    again = _scored(plan.quantity, demand, prices, terms).expected_profit
    scale = (prices.revenue + prices.cost) * plan.quantity + prices.fixed_cost + np.abs(again)
    if (np.abs(again - plan.expected_profit) > 1e-6 * scale).any():
        problem = "the plan's profits do not follow from this demand and these terms"
        raise InputError(problem, argument="terms")
    return prices


def _scored(quantity: Ints, demand: Demand, prices: Prices, terms: Mapping[str, Any]) -> Plan:
    """With an order cost, the stock on hand is sunk, and only the order is paid for."""
    plan = evaluate(quantity, demand, *prices)
    if terms.get("order_cost") is None:
        return plan
    held = as_amounts("on_hand", 0 if terms.get("on_hand") is None else terms["on_hand"])
    ordering = as_amounts("order_cost", terms["order_cost"]) * (quantity > held)
    return plan.replace(expected_profit=plan.expected_profit + prices.cost * held - ordering)


def concentration(mean: Floats) -> float | None:
    """The share of expected demand that falls on the busiest fifth of the items."""
    if mean.size < 10 or not mean.any():
        return None
    return float(np.sort(mean)[-(mean.size // 5) :].sum() / mean.sum())
