"""`eb-jax plan`: the flags. The work is in `planning`."""

from pathlib import Path
from typing import Annotated

from eb_jax.cli.flags import COST, REVENUE, FixedCost, Output, Source, flag, reads_sales
from eb_jax.core.errors import InputError

METHOD = (
    "auto, smooth, npmle, gamma, bayes, spline_plugin, spline_full or naive. For a history, auto "
    "is the model of drifting, lumpy demand; the others get each item's total."
)


@reads_sales
def plan(
    source: Source,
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
    output: Output = None,
    report: Annotated[Path | None, flag("OUT.html", "Also write a self-contained page.")] = None,
) -> None:
    """Decide how many of each item to stock.

    The plan has a row for each item, in the file's order. Piped, it is CSV; on a terminal, the
    most profitable rows are shown. V is a number, a column, or a multiple such as '0.2*price'.
    """
    from eb_jax.tables.write import check_output, check_rows_fit

    if budget is not None and order_budget is not None:
        raise InputError("Give --budget or --order-budget, not both.")
    if order_budget is not None and on_hand is None:
        raise InputError("--order-budget needs --on-hand, the units already held.")
    if min_service is not None and not 0 <= min_service < 1:
        raise InputError(
            f"--min-service must be a chance below 1, such as 0.95 for 95%, not {min_service:g}."
        )
    if report is not None:
        check_output("--report", report, source.paths, (".html", ".htm"))
    given = {"--revenue": revenue, "--cost": cost, "--fixed-cost": fixed_cost, "--horizon": horizon}
    given |= {} if on_hand is None else {"--on-hand": on_hand}
    sales = source.read(given, output, group)
    if output is not None:
        check_rows_fit(output, len(sales.items))

    from eb_jax.cli.planning import Planning

    limits = {"budget": budget, "order_budget": order_budget, "min_service": min_service}
    planning = Planning(sales, given, method, limits)
    if report is not None:
        planning.write_report(report, source.warnings)
    planning.deliver(output)
