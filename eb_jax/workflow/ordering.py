"""From sales and a stock list to a purchase list."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from eb_jax.core.audience import arg, audience
from eb_jax.core.errors import InputError
from eb_jax.decisions.ordering.replenish import replenish
from eb_jax.methods.fitting import fit
from eb_jax.tables.due import read_due
from eb_jax.tables.write import SUFFIXES
from eb_jax.workflow.fitting import fitted_history
from eb_jax.workflow.inputs import Inputs, gather
from eb_jax.workflow.purchase_list import PurchaseList
from eb_jax.workflow.supply import require_given, tell, usable_terms, without_unit


def order(
    sales: Any,
    *,
    on_hand: Any,
    lead_time: Any,
    holding_cost: Any,
    shortage_cost: Any,
    on_order: Any = None,
    open_orders: Any = None,
    lead_time_unit: str | None = None,
    review: Any = 1,
    backorders: bool = False,
    order_cost: Any = 0.0,
    pack_size: Any = 1,
    min_order: Any = 0,
    min_service: Any = None,
    min_fill_rate: Any = None,
    order_budget: float | None = None,
    cost: Any = None,
) -> PurchaseList:
    """Fit, forecast and decide what to order now: all that `eb-jax order` does.

    Arguments are those of `replenish`. A per-item value may also be a column such as "stock" or
    "0.02*price", or a dict or pandas Series by item code. An item whose lead time or costs are
    missing or unusable gets no order, and a note.

    Args:
        sales: From `read_sales`, with any stock list joined; or a path or a frame.
        lead_time: Per item, or text such as "10 days". A part of a period is rounded up.
        on_order: Per item: units already ordered, taken to arrive evenly over the lead time.
        open_orders: In its place, a path or a frame of items, quantities and due dates.
        lead_time_unit: "day", "week", "month" or "period". By default it is periods, unless the
            column's name says otherwise.

    >>> import polars as pl
    >>> items = pl.DataFrame({"sku": ["A", "B"], "sold": [8, 8], "stock": [0, 90], "price": 10})
    >>> purchases = order(items, on_hand="stock", lead_time=1, holding_cost="0.02*price",
    ...                   shortage_cost="0.4*price", pack_size=25)
    >>> purchases.order, purchases.table()["status"]
    (array([25,  0]), ['urgent', 'excess'])
    """
    given = dict(locals())
    require_given(given, "on_hand", "lead_time", "holding_cost", "shortage_cost", "order_cost")
    if isinstance(on_order, str | os.PathLike) and _is_file(on_order) and open_orders is None:
        open_orders, given["on_order"] = on_order, None
    _check_limits(given["on_order"], open_orders, order_budget, cost)
    given["lead_time"], unit = without_unit(lead_time, lead_time_unit)
    for name in ("sales", "open_orders", "lead_time_unit", "backorders", "order_budget"):
        del given[name]
    inputs = gather(sales, given)
    terms, reasons = usable_terms(inputs, unit, "Listed with no order")
    terms["on_hand"], doubts = _on_hand(inputs, backorders)
    terms["arriving"] = _arriving(inputs, open_orders, terms["lead_time"])
    if inputs.sales.period is None:
        counts, exposure = inputs.sales.counts, inputs.sales.exposure
        known = inputs.sales._arguments()
        with inputs.naming(), audience().step("Fitting"):
            fitted: Any = fit(counts, exposure, **known)
            forecast = fitted.posterior(counts, exposure, **known)
        inputs.say("The sales are totals, so a period is one unit of their exposure.")
    else:
        forecast = fitted = fitted_history(inputs)
    with inputs.naming(), audience().step("Deciding"):
        orders = replenish(forecast, backorders=backorders, order_budget=order_budget, **terms)
    doubts[inputs.sales.exposure == 0] = "new: no sales record"
    others = [Path(open_orders)] if isinstance(open_orders, str | os.PathLike) else []
    terms |= {"backorders": backorders, "order_budget": order_budget}
    return PurchaseList(inputs, orders, terms, reasons, doubts, bool(fitted.converged), others)


def _is_file(value: Any) -> bool:
    return Path(value).suffix.lower() in SUFFIXES and Path(value).is_file()


def _check_limits(on_order: Any, open_orders: Any, order_budget: Any, cost: Any) -> None:
    """Now, rather than after reading and fitting."""
    if on_order is not None and open_orders is not None:
        problem = f"Give {arg('on_order')} or {arg('open_orders')}, not both."
        raise InputError(problem, argument="open_orders")
    if order_budget is not None and cost is None:
        problem = f"{arg('order_budget')} needs {arg('cost')}, the buying price of a unit."
        raise InputError(problem, argument="cost")


def _on_hand(inputs: Inputs, backorders: bool) -> tuple[np.ndarray, np.ndarray]:
    """The stock, and per item a note on what was wrong with it, or None."""
    units = inputs.values["on_hand"]
    doubts = np.full(len(units), None, object)
    tell(inputs, np.isnan(units), f"{arg('on_hand')} is missing", "taken as 0")
    doubts[np.isnan(units)] = "no stock figure: taken as 0"
    remedy = "taken as owed to customers" if backorders else "taken as 0"
    hint = "" if backorders else f". If it is owed to customers, give {arg('backorders')}"
    tell(inputs, units < 0, f"{arg('on_hand')} is negative", remedy + hint)
    doubts[units < 0] = f"negative stock: {remedy}"
    units = np.nan_to_num(units) if backorders else np.nan_to_num(units).clip(0)
    tell(inputs, units % 1 > 0, f"{arg('on_hand')} is not a whole number", "rounded down")
    return np.floor(units), doubts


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
    tell(inputs, units % 1 > 0, f"{arg('on_order')} is not a whole number", "rounded down")
    if (units[lead_time > 1] > 0).any():
        inputs.say(
            f"{arg('on_order')} has no due dates, so it is taken to arrive evenly over the lead "
            f"time. {arg('open_orders')} takes a file of dates."
        )
    periods = np.maximum(lead_time, 1)[:, None]
    share = np.minimum(np.arange(periods.max() + 1), periods)
    return np.diff(np.floor(units)[:, None] * share // periods, axis=1)
