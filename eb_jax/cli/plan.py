"""`eb-jax plan`: how many of each item should I stock?"""

from typing import Any

import eb_jax as eb
from eb_jax.cli.flags import (
    COST,
    FIXED_COST,
    OUTPUT,
    REPORT,
    REVENUE,
    Run,
    flag,
    reads_sales,
    required,
)
from eb_jax.cli.terminal import deliver

METHOD = (
    "auto, smooth, npmle, gamma, bayes, spline_plugin, spline_full or naive. For a history, auto "
    "is the model of drifting, lumpy demand; the others get each item's total."
)


@reads_sales(
    required(REVENUE),
    required(COST),
    FIXED_COST,
    flag(
        "--horizon V", "The time to stock for, in periods or in the unit of --exposure.", str, "1"
    ),
    flag("--method NAME", METHOD, default="auto"),
    flag("--group COL", "Fit a group of items apart where its demand differs."),
    flag("--budget X", "The most that cost x quantity may add up to.", float),
    flag("--order-budget X", "The most that cost x order may add up to. Needs --on-hand.", float),
    flag("--min-service P", "Each item's least chance of not running out, such as 0.9.", float),
    flag("--on-hand V", "Units already held; adds an order column."),
    flag("--order-cost V", "What it costs to order an item at all. Makes --on-hand sunk."),
    OUTPUT,
    REPORT,
)
def plan(run: Run, **given: Any) -> None:
    """Decide how many of each item to stock.

    The plan has a row for each item, in the file's order. Piped, it is CSV; on a terminal, the
    most profitable rows are shown. V is a number, a column, or like "0.2*price" or
    "Sales/Quantity".
    """
    result = eb.plan(run.source, **given)
    hidden = ["note", "group", "on_hand"]
    deliver(result.table(), run.output, hidden, "expected_profit", run.page_of(result))
