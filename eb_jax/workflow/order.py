"""From sales and a stock list to a purchase list."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from eb_jax.core.audience import arg, audience
from eb_jax.core.covariates import Covariates
from eb_jax.decisions.ordering.replenish import replenish
from eb_jax.decisions.ordering.terms import GivenTerms
from eb_jax.methods.fitting import fit
from eb_jax.tables.io.write import SUFFIXES
from eb_jax.tables.open_orders import read_due
from eb_jax.tables.options import FileOrFrame
from eb_jax.workflow.results.purchase_list import PurchaseList
from eb_jax.workflow.steps.arguments import (
    PerItem,
    SalesLike,
    refuse_both,
    require_given,
    require_with,
)
from eb_jax.workflow.steps.fitting import about_totals, fitted_history
from eb_jax.workflow.steps.inputs import Inputs, gather
from eb_jax.workflow.steps.supply import stock_on_hand, take_units, usable_terms


def order(
    sales: SalesLike,
    *,
    on_hand: PerItem,
    lead_time: PerItem,
    holding_cost: PerItem,
    shortage_cost: PerItem,
    on_order: PerItem | None = None,
    open_orders: FileOrFrame | None = None,
    lead_time_unit: str | None = None,
    review: PerItem = 1,
    backorders: PerItem = False,
    order_cost: PerItem = 0.0,
    pack_size: PerItem = 1,
    min_order: PerItem = 0,
    min_service: PerItem | None = None,
    min_fill_rate: PerItem | None = None,
    order_budget: float | None = None,
    cost: PerItem | None = None,
    holidays: str | None = None,
) -> PurchaseList:
    """Fit, forecast and decide what to order now: all that `eb-jax order` does.

    Arguments are those of `replenish`. A per-item value may also be a column such as "stock" or
    "0.02*price", or a dict or pandas Series by item code. An item whose lead time or costs are
    missing or unusable gets no order, and a note.

    Args:
        sales: From `read_sales`, with any stock list joined; or a path or a frame.
        lead_time: Per item, or text such as "10 days". A part of a period is rounded up.
        review: Likewise. It is in periods, unless the text or the column's name says otherwise.
        on_order: Per item: units already ordered, taken to arrive evenly over the lead time.
        open_orders: In its place, a path or a frame of items, quantities and due dates.
        lead_time_unit: "day", "week", "month" or "period". By default it is periods, unless the
            column's name says otherwise.
        holidays: As for `fit_history`.

    >>> import polars as pl
    >>> items = pl.DataFrame({"sku": ["A", "B"], "sold": [8, 8], "stock": [0, 90], "price": 10})
    >>> purchases = order(items, on_hand="stock", lead_time=1, holding_cost="0.02*price",
    ...                   shortage_cost="0.4*price", pack_size=25)
    >>> purchases.order, purchases.table()["status"]
    (array([25,  0]), ['urgent', 'excess'])
    """
    asked = GivenTerms[PerItem](
        on_hand=on_hand,
        lead_time=lead_time,
        review=review,
        holding_cost=holding_cost,
        shortage_cost=shortage_cost,
        order_cost=order_cost,
        pack_size=pack_size,
        min_order=min_order,
        min_service=min_service,
        min_fill_rate=min_fill_rate,
        backorders=backorders,
    )
    require_given(asked, "on_hand", "lead_time", "holding_cost", "shortage_cost", "order_cost")
    if isinstance(on_order, str | os.PathLike) and _is_file(on_order) and open_orders is None:
        open_orders, on_order = on_order, None
    refuse_both(on_order=on_order, open_orders=open_orders)
    require_with("the buying price of a unit", order_budget=order_budget, cost=cost)
    given = {**asked, "on_order": on_order, "cost": cost}
    units = take_units(given, lead_time_unit)
    inputs = gather(sales, given, covariates=Covariates(holidays=holidays))
    terms, reasons = usable_terms(inputs, units, "Listed with no order")
    terms["on_hand"], caveats = stock_on_hand(inputs, terms["backorders"])
    terms["arriving"] = _arriving(inputs, open_orders, terms["lead_time"])
    if inputs.sales.period is None:
        counts, exposure = inputs.sales.counts, inputs.sales.exposure
        inputs.say_unused()
        known = about_totals(inputs)
        with inputs.naming(), audience().step("Fitting"):
            fitted: Any = fit(counts, exposure, **known)
            forecast = fitted.posterior(counts, exposure, **known)
        inputs.say("The sales are totals, so a period is one unit of their exposure.")
    else:
        forecast = fitted = fitted_history(inputs)
    with inputs.naming(), audience().step("Deciding"):
        usable: Any = {name: value for name, value in terms.items() if name != "cost"}
        orders = replenish(forecast, usable, order_budget=order_budget, cost=terms.get("cost"))
    caveats[inputs.sales.exposure == 0] = "new: no sales record"
    others = [Path(open_orders)] if isinstance(open_orders, str | os.PathLike) else []
    terms["order_budget"] = order_budget
    return PurchaseList(inputs, orders, terms, reasons, caveats, fitted, others)


def _is_file(value: Any) -> bool:
    return Path(value).suffix.lower() in SUFFIXES and Path(value).is_file()


def _arriving(inputs: Inputs, open_orders: Any, lead_time: np.ndarray) -> np.ndarray:
    if open_orders is not None:
        notes: list[str] = []
        arriving = read_due(open_orders, inputs.sales, notes)
        for note in notes:
            inputs.say(note)
        return arriving
    if "on_order" not in inputs.values:
        if lead_time.any():
            flags = f"{arg('on_order')} or {arg('open_orders')}"
            inputs.say(f"Nothing is taken to be on order. If something is, give {flags}.")
        return np.zeros((len(lead_time), 0))
    units = inputs.stock("on_order")
    inputs.say_for(units % 1 > 0, f"{arg('on_order')} is not a whole number", "rounded down")
    if (units[lead_time > 1] > 0).any():
        inputs.say(
            f"{arg('on_order')} has no due dates, so it is taken to arrive evenly over the lead "
            f"time. {arg('open_orders')} takes a file of dates."
        )
    periods = np.maximum(lead_time, 1)[:, None]
    share = np.minimum(np.arange(periods.max() + 1), periods)
    return np.diff(np.floor(units)[:, None] * share // periods, axis=1)
