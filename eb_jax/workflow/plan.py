"""From sales to a stock plan."""

from typing import Any

import numpy as np

from eb_jax.core.audience import arg, audience
from eb_jax.core.covariates import Covariates
from eb_jax.decisions.newsvendor import Plan, newsvendor
from eb_jax.methods.protocol import Method
from eb_jax.tables.options import refusal
from eb_jax.tables.wording import counted, quoted
from eb_jax.workflow.results.result import joined_notes
from eb_jax.workflow.results.stock_plan import PRICES, StockPlan
from eb_jax.workflow.steps.arguments import (
    PerItem,
    SalesLike,
    refuse_both,
    require_given,
    require_with,
)
from eb_jax.workflow.steps.fitting import Prediction, predict_demand
from eb_jax.workflow.steps.inputs import Inputs, gather
from eb_jax.workflow.steps.settings import Settings, takes_settings


@takes_settings
def plan(
    sales: SalesLike,
    revenue: PerItem,
    cost: PerItem,
    fixed_cost: PerItem = 0.0,
    *,
    horizon: PerItem = 1.0,
    method: str | Method = "auto",
    group: str | None = None,
    budget: float | None = None,
    order_budget: float | None = None,
    min_service: PerItem | None = None,
    on_hand: PerItem | None = None,
    order_cost: PerItem | None = None,
    holidays: str | None = None,
    settings: Settings = None,
) -> StockPlan:
    """Fit, predict and decide how many of each item to stock: all that `eb-jax plan` does.

    A per-item value is a number, a column such as "price", "0.6*price" or "Sales/Quantity", an
    array in the order of `sales.items`, or a dict or pandas Series by item code. An item whose
    prices are missing or unusable gets quantity 0 and a note.

    Args:
        sales: From `read_sales`; or a path or a frame, to be read with no options.
        revenue: Per item: earned for each unit sold.
        cost: Per item: paid for each unit stocked, sold or not.
        fixed_cost: Per item: paid once if it is stocked at all.
        horizon: Per item: the time to stock for, in periods or in the unit of the exposure.
        method: As for `fit`, given totals. For a history, "auto" is the model of `fit_history`.
        group: A column of labels. A group whose demand differs is fitted apart.
        budget: The most that `cost * quantity` may add up to.
        order_budget: In place of `budget`, the most that `cost * order` may add up to.
        min_service: Per item: a floor, from 0 to below 1, on its service level.
        on_hand: Per item: units already held. Adds `order` to the plan.
        order_cost: Per item: paid once if any is ordered. Makes `on_hand` sunk; see `newsvendor`.
        holidays: As for `fit_history`.
        settings: A settings file, which gives any argument that is left out.

    >>> import polars as pl
    >>> items = pl.DataFrame({"sku": ["A", "B"], "sold": [8, 0], "price": [10, 25]})
    >>> stock = plan(items, revenue="price", cost="0.6*price", method="naive")
    >>> stock
    StockPlan(1 of 2 items stocked, 7 units, expected profit 21.36)
    >>> stock.table()["item"], stock.quantity
    (['A', 'B'], array([7, 0]))
    """
    refuse_both(budget=budget, order_budget=order_budget)
    require_with("the units already held", order_budget=order_budget, on_hand=on_hand)
    if isinstance(min_service, int | float) and not 0 <= min_service < 1:
        problem = f"must be a chance below 1, such as 0.95 for 95%, not {min_service:g}"
        raise refusal("min_service", problem)
    given = {"revenue": revenue, "cost": cost, "fixed_cost": fixed_cost, "horizon": horizon}
    require_given(given, *given)
    given |= {} if order_cost is None else {"order_cost": order_cost}
    optional = {"min_service": min_service, "on_hand": on_hand}
    inputs = gather(sales, given | optional, group, Covariates(holidays=holidays))
    remarks = inputs.unusable(list(given), "Listed with quantity 0", inputs.price_faults())
    usable = ~remarks.astype(bool)
    remarks[usable & (inputs.sales.exposure == 0)] = "new: no sales record"
    # An item that cannot be planned is worth nothing, and is promised nothing.
    terms: dict[str, Any] = {
        name: np.where(usable, np.nan_to_num(inputs.values[name], posinf=np.inf), 0.0)
        for name in (*PRICES, "order_cost", "min_service")
        if name in inputs.values
    }
    terms |= {} if on_hand is None else {"on_hand": inputs.stock("on_hand")}
    limits = {"budget": budget, "order_budget": order_budget}
    terms |= {name: limit for name, limit in limits.items() if limit is not None}
    span = np.nan_to_num(inputs.values["horizon"]).clip(0)
    predicted = predict_demand(inputs, method, span)
    with inputs.naming(), audience().step("Deciding"):
        decided = newsvendor(predicted.demand, **terms)
    inputs.say(_fitted(inputs, predicted, span), *_decided(decided, terms, usable))
    notes = joined_notes(remarks, predicted.changes())
    return StockPlan(inputs, predicted, decided, terms, span, notes)


def _fitted(inputs: Inputs, predicted: Prediction, horizon: np.ndarray) -> str:
    fits = [fit for fit, _ in predicted.fits.values()]
    model = "the history model" if predicted.method == "history" else fits[0].method
    settled = "" if all(fit.converged for fit in fits) else " (NOT converged)"
    unit = inputs.sales.period or "exposure unit"
    span = f"{horizon[0]:g} {unit}{'' if horizon[0] == 1 else 's'}"
    if np.ptp(horizon):
        given = inputs.given["horizon"]
        span = f"{quoted(given)} {unit}s" if isinstance(given, str) else "each item's horizon"
    return f"Fitted {model}{settled}; planning for {span}."


def _decided(plan: Plan, terms: dict[str, Any], usable: np.ndarray) -> list[str]:
    quantity, cost = plan.quantity, terms["cost"]
    lines = [
        f"Stock {(quantity > 0).sum():,} of {counted(len(quantity), 'item')}: "
        f"{counted(quantity.sum(), 'unit')} costing {cost @ quantity:,.2f}, "
        f"for an expected profit of {plan.expected_profit.sum():,.2f}."
    ]
    if (losing := usable & (cost >= terms["revenue"])).any():
        lines.append(f"Cost is at or above revenue for {counted(losing.sum(), 'item')}.")
    if plan.order is not None:
        lines.append(
            f"Order {counted(plan.order.sum(), 'unit')} costing {cost @ plan.order:,.2f}, "
            "after the stock on hand."
        )
    if plan.spend is not None:
        lines.append(
            f"Uses {plan.spend:,.2f} of the budget of "
            f"{terms.get('budget', terms.get('order_budget')):,.2f}. "
            f"Upper bound on the expected profit within it: {plan.upper_bound:,.2f}."
        )
    if "budget" in terms and "on_hand" in terms:
        lines.append(
            f"{arg('budget')} counts the stock on hand too; "
            f"{arg('order_budget')} caps only the order."
        )
    if plan.service_cost is not None:
        floor = terms["min_service"][usable]
        promise = f"A service level of at least {100 * floor[0]:g}% for every item"
        lines.append(
            f"{'The floor on service levels' if np.ptp(floor) else promise} costs "
            f"{plan.service_cost:,.2f} of expected profit."
        )
    return lines
