"""`eb-jax order`: what should I order now?"""

from pathlib import Path
from typing import Any

import eb_jax as eb
from eb_jax.cli.flags import OUTPUT, REPORT, Run, flag, reads_sales, required, switch
from eb_jax.cli.terminal import deliver

# A replay takes these two groups of flags too.
NEEDED = (
    flag("--lead-time V", 'Periods from ordering to the shelf, or like "10 days".'),
    flag("--holding-cost V", "What a unit left at the end of a period costs."),
    flag(
        "--shortage-cost V", "What a lost sale costs; with --backorders, a unit owed for a period."
    ),
)
TERMS = (
    flag(
        "--lead-time-unit UNIT",
        "day, week, month or period. Default: period, or as a column is named.",
    ),
    flag("--review N", 'Periods between one chance to order and the next, or like "2w".', str, "1"),
    flag("--pack-size V", "Orders are multiples of this.", default="1"),
    flag("--min-order V", "An order is nothing, or at least this.", default="0"),
    flag("--order-cost V", "What it costs to order an item at all.", default="0"),
    switch("--backorders", "Customers wait, and no sale is lost."),
    flag("--min-service P", "The least chance of not running out, such as 0.9."),
    flag("--min-fill-rate P", "The least share of demand met from stock."),
)
BRIEF = "order supplier status at_stake on_hand on_order expected_demand stockout_risk"


@reads_sales(
    required(flag("--on-hand V", "Units on the shelf. A stock list is given with --join.")),
    *map(required, NEEDED),
    flag("--on-order V", "Units already ordered, arriving evenly over the lead time."),
    flag("--open-orders FILE", "In its place, a file of item, quantity and due date.", Path),
    *TERMS,
    flag("--order-budget X", "The most that cost x order may add up to. Needs --cost.", float),
    flag("--cost V", "The buying price of a unit."),
    flag("--as-of DATE", "The day of the stock count. Default: where the sales end."),
    flag("--committed V", "Units promised to customers. Any shortfall is ordered."),
    flag("--discontinued COL", "What marks items no longer bought. Also COL=A,B or none."),
    switch("--new-items", "Order for items that only the stock list has."),
    flag("--replaced-by COL", "The successor, which takes over sales, stock and open orders."),
    flag("--max-stock V", "The most that stock, open orders and the order may come to."),
    flag("--supplier COL", "The supplier. An item's rows in its file are offers to choose from."),
    flag("--supplier-minimum V", "A supplier's order is worth nothing, or at least this."),
    OUTPUT,
    REPORT,
)
def order(run: Run, **given: Any) -> None:
    """Decide what to order now, for stock that is reordered and keeps its leftovers.

    The list has a row for each item, in the file's order. Piped, it is CSV; on a terminal, the
    most urgent rows are shown. V is a number, a column, or like "0.02*price" or "stock-reserved".
    """
    from eb_jax.tables.io.write import check_output

    if run.output is not None:
        side = given["open_orders"]
        files = side.get("file") if isinstance(side, dict) else side, given["on_order"]
        check_output("output", run.output, [Path(file) for file in files if file is not None])
    result = eb.order(run.source, **given)
    table = result.table()
    names = list(table)
    hidden = set(names[names.index("order") :]) - set(BRIEF.split())
    deliver(table, run.output, hidden, "at_stake", run.page_of(result), result._sheets())
