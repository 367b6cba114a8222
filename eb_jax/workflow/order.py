"""From sales and a stock list to a purchase list."""

import datetime
import os
from pathlib import Path
from typing import Any

from eb_jax.core.audience import audience
from eb_jax.decisions.ordering.purchase import purchase
from eb_jax.decisions.ordering.terms import GivenTerms
from eb_jax.methods.fitting import fit
from eb_jax.tables.io.write import SUFFIXES
from eb_jax.tables.options import Side
from eb_jax.workflow.results.purchase_list import PurchaseList
from eb_jax.workflow.steps.arguments import (
    PerItem,
    SalesLike,
    refuse_both,
    require_given,
    require_with,
)
from eb_jax.workflow.steps.fitting import about_totals, fitted_history
from eb_jax.workflow.steps.order_book import Choices, read_book
from eb_jax.workflow.steps.settings import Settings, takes_settings
from eb_jax.workflow.steps.supply import take_units


@takes_settings
def order(
    sales: SalesLike,
    *,
    on_hand: PerItem,
    lead_time: PerItem,
    holding_cost: PerItem,
    shortage_cost: PerItem,
    on_order: PerItem | None = None,
    open_orders: Side | None = None,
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
    as_of: str | datetime.date | None = None,
    committed: PerItem | None = None,
    discontinued: str | None = None,
    new_items: bool = False,
    replaced_by: str | None = None,
    max_stock: PerItem | None = None,
    supplier: str | None = None,
    supplier_minimum: PerItem | None = None,
    holidays: str | None = None,
    settings: Settings = None,
) -> PurchaseList:
    """Fit, forecast and decide what to order now: all that `eb-jax order` does.

    Arguments are those of `replenish`. A per-item value may also be a column such as "stock" or
    "0.02*price", or a dict or pandas Series by item code. An item whose lead time or costs are
    missing or unusable gets no order, and a note.

    Args:
        sales: From `read_sales`, with any stock list joined; or a path or a frame.
        lead_time: Per item, or text such as "10 days". A part of a period counts as such.
        review: Likewise. It is in periods, unless the text or the column's name says otherwise.
        on_order: Per item: units already ordered, taken to arrive evenly over the lead time.
        open_orders: In its place, a path or a frame of items, quantities and due dates.
            Or a dict of that "file", and its own "item", "quantity", "due", "where" and so on.
        lead_time_unit: "day", "week", "month" or "period". By default it is periods, unless the
            column's name says otherwise.
        as_of: The day of the stock count, from which all times run. By default, the day after
            the last that the sales cover.
        committed: Per item: units promised to customers. They come off the stock, and any
            shortfall is ordered.
        discontinued: The column that marks items no longer bought, where it is not found by
            itself; or like "Phase=Z3,Z4"; or "none".
        new_items: Order also for the items that only the stock list has.
        replaced_by: The column of successors, which take over sales, stock and open orders.
        max_stock: Per item: the most that stock, open orders and the order may come to.
        supplier: The column of suppliers. An item's rows in its file are offers to choose from.
        supplier_minimum: A supplier's order is worth nothing, or at least this. Needs `cost`.
        holidays: As for `fit_history`.
        settings: A settings file, which gives any argument that is left out.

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
    path = Path(on_order if isinstance(on_order, str | os.PathLike) else "")
    if open_orders is None and path.suffix.lower() in SUFFIXES and path.is_file():
        open_orders, on_order = path, None
    refuse_both(on_order=on_order, open_orders=open_orders)
    require_with("the buying price of a unit", order_budget=order_budget, cost=cost)
    require_with("the column of suppliers", supplier_minimum=supplier_minimum, supplier=supplier)
    require_with("the buying price of a unit", supplier_minimum=supplier_minimum, cost=cost)
    given = {**asked, "on_order": on_order, "cost": cost, "committed": committed}
    given |= {"max_stock": max_stock, "supplier_minimum": supplier_minimum}
    choices = Choices(open_orders, as_of, discontinued, new_items, replaced_by, supplier, holidays)
    book = read_book(sales, given, take_units(given, lead_time_unit), choices)
    inputs = book.inputs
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
        due = book.stock.due
        bought = purchase(forecast, book.offers, book.minimum, due, book.start, order_budget)
    return PurchaseList(book, bought, fitted, order_budget)
