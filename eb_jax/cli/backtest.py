"""`eb-jax backtest`: would this have made money?"""

import inspect
from pathlib import Path
from typing import Annotated, Any

from eb_jax.cli import order
from eb_jax.cli.flags import COST, REVENUE, FixedCost, Output, Report, Run, flag, reads_sales
from eb_jax.cli.terminal import deliver, saving, say
from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError

METHOD = (
    "A method of plan, or empirical (each item's own quantiles). Repeat it to compare several "
    "with the first. Default: auto, smooth, naive and empirical."
)
BRIEF = "method profit difference_low difference_high fill_rate units_left_over pinball_loss"
BRIEF_REPLAY = "policy cost cost_low cost_high fill_rate stock orders"
ONE_PERIOD = ("revenue", "cost", "fixed_cost", "horizon", "method")
COVER = "The periods of demand that the cover rule holds beyond lead time and review."


@reads_sales
def backtest(
    run: Run,
    holdout: Annotated[int, flag("N", "How many of the last periods to replay.")],
    revenue: Annotated[str | None, REVENUE] = None,
    cost: Annotated[str | None, COST] = None,
    fixed_cost: FixedCost = "0",
    horizon: Annotated[int, flag("N", "How many periods each plan covers.")] = 1,
    method: Annotated[list[str] | None, flag("NAME", METHOD)] = None,
    lead_time: Annotated[str | None, order.LEAD_TIME] = None,
    holding_cost: Annotated[str | None, order.HOLDING_COST] = None,
    shortage_cost: Annotated[str | None, order.SHORTAGE_COST] = None,
    lead_time_unit: order.LeadTimeUnit = None,
    review: order.Review = "1",
    pack_size: order.PackSize = "1",
    min_order: order.MinOrder = "0",
    order_cost: order.OrderCost = "0",
    backorders: order.Backorders = False,
    min_service: order.MinService = None,
    min_fill_rate: order.MinFillRate = None,
    cover: Annotated[float, flag("N", COVER)] = 1.0,
    curve: Annotated[
        Path | None, flag("OUT", "Also write the curve of stock against service.")
    ] = None,
    output: Output = None,
    report: Report = None,
) -> None:
    """Replay the end of a history: what would each method have earned?

    Each plan uses only the periods before it. Without prices, revenue is 1 and cost 0.4. V is a
    number, a column, or a multiple such as "0.2*price".

    With --lead-time, --holding-cost and --shortage-cost it replays `eb-jax order` instead, carrying
    stock from period to period, beside periods of cover and a normal safety stock. The flags from
    --lead-time to --curve, and --report, are for that.
    """
    given = dict(locals())
    from eb_jax.workflow.comparing import backtest_sales

    usual = {name: p.default for name, p in inspect.signature(backtest).parameters.items()}
    changed = [
        n for n in usual if n in given.keys() - {"holdout", "output"} and given[n] != usual[n]
    ]
    for name in changed:
        if (name in ONE_PERIOD) == (lead_time is not None):
            problem = "needs --lead-time" if lead_time is None else "cannot go with --lead-time"
            raise InputError(f"{arg(name)} {problem}; see eb-jax backtest --help.")
    if lead_time is not None:
        terms = {name: given[name] for name in changed if name not in ("curve", "report")}
        return _replay(run, holdout, terms, curve, output, report)
    if (revenue is None) != (cost is None):
        raise InputError("Give both --revenue and --cost, or neither.")
    prices = {"revenue": revenue or "1", "cost": cost or "0.4", "fixed_cost": fixed_cost}
    methods = _methods(method or ["auto,smooth,naive,empirical"])
    result = backtest_sales(run.source, prices, holdout=holdout, horizon=horizon, methods=methods)
    if revenue is None:
        say("No prices were given: a unit sells for 1 and costs 0.4.")
    say(result.summary())
    deliver(result.table(), output, hidden=set(result.table()) - set(BRIEF.split()))


def _replay(
    run: Run,
    holdout: int,
    terms: dict[str, Any],
    curve: Path | None,
    output: Path | None,
    report: Path | None,
) -> None:
    from eb_jax.tables.io.write import check_output, save
    from eb_jax.workflow.comparing import replay_sales

    if not {"holding_cost", "shortage_cost"} <= terms.keys():
        raise InputError("--lead-time needs --holding-cost and --shortage-cost.")
    if curve is not None:
        check_output("curve", curve, [*run.source.paths, *filter(None, [output])])
    elif report is None:
        terms["curve"] = ()  # it takes four more replays, and nothing would show it
    result, notes = replay_sales(run.source, holdout=holdout, **terms)
    say(result.summary())
    if curve is not None:
        save(result.curve(), curve, run.source.paths)
    if report is not None:
        from eb_jax.report.ordering import write_replay

        with saving(report):
            write_replay(report, result, [*notes, *run.warnings])
    deliver(result.table(), output, hidden=set(result.table()) - set(BRIEF_REPLAY.split()))


def _methods(asked: list[str]) -> tuple[str, ...]:
    """One method alone is set beside the two plain ones."""
    names = [name.strip() for text in asked for name in text.split(",")]
    names += ["naive", "empirical"] if len(names) == 1 else []
    return tuple(dict.fromkeys("history" if name == "auto" else name for name in names))
