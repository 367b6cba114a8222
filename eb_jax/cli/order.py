"""`eb-jax order`: what should I order now?"""

from pathlib import Path
from typing import Annotated

import eb_jax as eb
from eb_jax.cli.flags import Output, Report, Run, flag, reads_sales
from eb_jax.cli.terminal import deliver

LEAD_TIME = flag("V", 'Periods from ordering to the shelf, or like "10 days".')
HOLDING_COST = flag("V", "What a unit left at the end of a period costs.")
SHORTAGE_COST = flag("V", "What a lost sale costs; with --backorders, a unit owed for a period.")
LeadTimeUnit = Annotated[
    str | None,
    flag("UNIT", "day, week, month or period. Default: period, or as a column is named."),
]
Review = Annotated[
    str, flag("N", 'Periods between one chance to order and the next, or like "2w".')
]
PackSize = Annotated[str, flag("V", "Orders are multiples of this.")]
MinOrder = Annotated[str, flag("V", "An order is nothing, or at least this.")]
OrderCost = Annotated[str, flag("V", "What it costs to order an item at all.")]
Backorders = Annotated[bool, flag(None, "Customers wait, and no sale is lost.", "--backorders")]
MinService = Annotated[str | None, flag("P", "The least chance of not running out, such as 0.9.")]
MinFillRate = Annotated[str | None, flag("P", "The least share of demand met from stock.")]
BRIEF = "order supplier status at_stake on_hand on_order expected_demand stockout_risk"


@reads_sales
def order(
    run: Run,
    on_hand: Annotated[str, flag("V", "Units on the shelf. A stock list is given with --join.")],
    lead_time: Annotated[str, LEAD_TIME],
    holding_cost: Annotated[str, HOLDING_COST],
    shortage_cost: Annotated[str, SHORTAGE_COST],
    on_order: Annotated[
        str | None, flag("V", "Units already ordered, arriving evenly over the lead time.")
    ] = None,
    open_orders: Annotated[
        Path | None, flag("FILE", "In its place, a file of item, quantity and due date.")
    ] = None,
    lead_time_unit: LeadTimeUnit = None,
    review: Review = "1",
    pack_size: PackSize = "1",
    min_order: MinOrder = "0",
    order_cost: OrderCost = "0",
    backorders: Backorders = False,
    min_service: MinService = None,
    min_fill_rate: MinFillRate = None,
    order_budget: Annotated[
        float | None, flag("X", "The most that cost x order may add up to. Needs --cost.")
    ] = None,
    cost: Annotated[str | None, flag("V", "The buying price of a unit.", "--cost")] = None,
    as_of: Annotated[
        str | None, flag("DATE", "The day of the stock count. Default: where the sales end.")
    ] = None,
    committed: Annotated[
        str | None, flag("V", "Units promised to customers. Any shortfall is ordered.")
    ] = None,
    discontinued: Annotated[
        str | None, flag("COL", "What marks items no longer bought. Also COL=A,B or none.")
    ] = None,
    new_items: Annotated[
        bool, flag(None, "Order for items that only the stock list has.", "--new-items")
    ] = False,
    replaced_by: Annotated[
        str | None, flag("COL", "The successor, which takes over sales, stock and open orders.")
    ] = None,
    max_stock: Annotated[
        str | None, flag("V", "The most that stock, open orders and the order may come to.")
    ] = None,
    supplier: Annotated[
        str | None,
        flag("COL", "The supplier. An item's rows in its file are offers to choose from."),
    ] = None,
    supplier_minimum: Annotated[
        str | None, flag("V", "A supplier's order is worth nothing, or at least this.")
    ] = None,
    output: Output = None,
    report: Report = None,
) -> None:
    """Decide what to order now, for stock that is reordered and keeps its leftovers.

    The list has a row for each item, in the file's order. Piped, it is CSV; on a terminal, the
    most urgent rows are shown. V is a number, a column, or like "0.02*price" or "stock-reserved".
    """
    from eb_jax.tables.io.write import check_output

    if output is not None:
        side = open_orders.get("file") if isinstance(open_orders, dict) else open_orders
        others = [Path(file) for file in (side, on_order) if file is not None]
        check_output("output", output, others)
    result = eb.order(
        run.source,
        on_hand=on_hand,
        lead_time=lead_time,
        holding_cost=holding_cost,
        shortage_cost=shortage_cost,
        on_order=on_order,
        open_orders=open_orders,
        lead_time_unit=lead_time_unit,
        review=review,
        backorders=backorders,
        order_cost=order_cost,
        pack_size=pack_size,
        min_order=min_order,
        min_service=min_service,
        min_fill_rate=min_fill_rate,
        order_budget=order_budget,
        cost=cost,
        as_of=as_of,
        committed=committed,
        discontinued=discontinued,
        new_items=new_items,
        replaced_by=replaced_by,
        max_stock=max_stock,
        supplier=supplier,
        supplier_minimum=supplier_minimum,
        holidays=run.holidays,
    )
    table = result.table()
    names = list(table)
    deliver(
        table,
        output,
        hidden=set(names[names.index("order") :]) - set(BRIEF.split()),
        largest="at_stake",
        sheets=result._sheets(),
        report=None if report is None else lambda: result.report(report, run.warnings),
    )
