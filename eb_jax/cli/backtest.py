"""`eb-jax backtest`: would this have made money?"""

from pathlib import Path
from typing import Any

import eb_jax as eb
from eb_jax.cli import order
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


@reads_sales(
    required(flag("--holdout N", "How many of the last periods to replay.", int)),
    REVENUE,
    COST,
    FIXED_COST,
    flag("--horizon N", "How many periods each plan covers.", int, 1),
    flag("--method NAME", METHOD, list[str]),
    *order.NEEDED,
    *order.TERMS,
    flag("--cover N", COVER, float, 1.0),
    flag("--curve OUT", "Also write the curve of stock against service.", Path),
    OUTPUT,
    REPORT,
)
def backtest(run: Run, holdout: int, holidays: str | None, **terms: Any) -> None:
    """Replay the end of a history: what would each method have earned?

    Each plan uses only the periods before it. Without prices, revenue is 1 and cost 0.4. V is a
    number, a column, or a multiple such as "0.2*price".

    With --lead-time, --holding-cost and --shortage-cost it replays `eb-jax order` instead, carrying
    stock from period to period, beside periods of cover and a normal safety stock. The flags from
    --lead-time to --curve, and --report, are for that.
    """
    ordering = terms["lead_time"] is not None
    for name in run.changed:
        if name not in ("holdout", "output") and (name in ONE_PERIOD) == ordering:
            problem = "cannot go with --lead-time" if ordering else "needs --lead-time"
            raise InputError(f"{arg(name)} {problem}; see eb-jax backtest --help.")
    own = {name: value for name, value in terms.items() if (name in ONE_PERIOD) != ordering}
    study, brief = (_replay, BRIEF_REPLAY) if ordering else (_backtest, BRIEF)
    table = study(run, holdout=holdout, holidays=holidays, **own).table()
    deliver(table, run.output, hidden=set(table) - set(brief.split()))


def _replay(run: Run, curve: Path | None, **given: Any) -> "eb.Replay":
    if given["holding_cost"] is None or given["shortage_cost"] is None:
        raise InputError("--lead-time needs --holding-cost and --shortage-cost.")
    from eb_jax.tables.io.write import check_output, save

    if curve is not None:
        check_output("curve", curve, [*run.source.paths, *filter(None, [run.output])])
    elif run.report is None:
        given["curve"] = ()  # each point would take one more replay
    result = eb.replay(run.source, **given)
    say(result.summary())
    if curve is not None:
        save(result.curve(), curve, run.source.paths)
    if run.report is not None:
        from eb_jax.report.ordering import write_replay

        with saving(run.report):
            write_replay(run.report, result, [*run.planner.notes, *run.planner.warnings])
    return result


def _backtest(
    run: Run, revenue: str | None, cost: str | None, method: list[str] | None, **given: Any
) -> "eb.Backtest":
    cost = cost if revenue or "cost" in run.changed else None  # the settings' may be for orders
    if (revenue is None) != (cost is None):
        raise InputError("Give both --revenue and --cost, or neither.")
    given |= {"revenue": revenue or "1", "cost": cost or "0.4"}
    methods = _methods(method or ["auto,smooth,naive,empirical"])
    result = eb.backtest(run.source, methods=methods, **given)
    if revenue is None:
        say("No prices were given: a unit sells for 1 and costs 0.4.")
    say(result.summary())
    return result


def _methods(asked: list[str]) -> tuple[str, ...]:
    """One method alone is set beside the two plain ones."""
    names = [name.strip() for text in asked for name in text.split(",")]
    names += ["naive", "empirical"] if len(names) == 1 else []
    return tuple(dict.fromkeys("history" if name == "auto" else name for name in names))
