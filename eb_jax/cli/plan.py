"""`eb-jax plan`: how many of each item should I stock?"""

from typing import Annotated

import eb_jax as eb
from eb_jax.cli.flags import COST, REVENUE, FixedCost, Output, Report, Run, flag, reads_sales
from eb_jax.cli.terminal import deliver

METHOD = (
    "auto, smooth, npmle, gamma, bayes, spline_plugin, spline_full or naive. For a history, auto "
    "is the model of drifting, lumpy demand; the others get each item's total."
)


@reads_sales
def plan(
    run: Run,
    revenue: Annotated[str, REVENUE],
    cost: Annotated[str, COST],
    fixed_cost: FixedCost = "0",
    horizon: Annotated[
        str, flag("V", "The time to stock for, in periods or in the unit of --exposure.")
    ] = "1",
    method: Annotated[str, flag("NAME", METHOD)] = "auto",
    group: Annotated[
        str | None, flag("COL", "Fit a group of items apart where its demand differs.")
    ] = None,
    budget: Annotated[
        float | None, flag("X", "The most that cost x quantity may add up to.")
    ] = None,
    order_budget: Annotated[
        float | None, flag("X", "The most that cost x order may add up to. Needs --on-hand.")
    ] = None,
    min_service: Annotated[
        float | None, flag("P", "Each item's least chance of not running out, such as 0.9.")
    ] = None,
    on_hand: Annotated[str | None, flag("V", "Units already held; adds an order column.")] = None,
    order_cost: Annotated[
        str | None, flag("V", "What it costs to order an item at all. Makes --on-hand sunk.")
    ] = None,
    output: Output = None,
    report: Report = None,
) -> None:
    """Decide how many of each item to stock.

    The plan has a row for each item, in the file's order. Piped, it is CSV; on a terminal, the
    most profitable rows are shown. V is a number, a column, or like "0.2*price" or
    "Sales/Quantity".
    """
    result = eb.plan(
        run.source,
        revenue,
        cost,
        fixed_cost,
        horizon=horizon,
        method=method,
        group=group,
        budget=budget,
        order_budget=order_budget,
        min_service=min_service,
        on_hand=on_hand,
        order_cost=order_cost,
        holidays=run.holidays,
    )
    deliver(
        result.table(),
        output,
        hidden=["note", "group", "on_hand"],
        largest="expected_profit",
        report=None if report is None else lambda: result.report(report, run.warnings),
    )
