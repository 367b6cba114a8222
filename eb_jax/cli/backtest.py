"""`eb-jax backtest`: would this have made money?"""

from pathlib import Path
from typing import Annotated

import eb_jax as eb
from eb_jax.cli import order
from eb_jax.cli.flags import COST, REVENUE, FixedCost, Output, Report, Run, flag, reads_sales
from eb_jax.cli.messages import Planner
from eb_jax.cli.terminal import deliver, saving, say
from eb_jax.core.audience import addressing, arg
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
    for name in run.changed:
        if name not in ("holdout", "output") and (name in ONE_PERIOD) == (lead_time is not None):
            problem = "needs --lead-time" if lead_time is None else "cannot go with --lead-time"
            raise InputError(f"{arg(name)} {problem}; see eb-jax backtest --help.")
    if lead_time is not None:
        if holding_cost is None or shortage_cost is None:
            raise InputError("--lead-time needs --holding-cost and --shortage-cost.")
        from eb_jax.studies.replay.replay import USUAL_CURVE
        from eb_jax.tables.io.write import check_output, save

        if curve is not None:
            check_output("curve", curve, [*run.source.paths, *filter(None, [output])])
        with addressing(listener := _Listener()):
            replayed = eb.replay(
                run.source,
                holdout,
                lead_time=lead_time,
                holding_cost=holding_cost,
                shortage_cost=shortage_cost,
                lead_time_unit=lead_time_unit,
                review=review,
                backorders=backorders,
                order_cost=order_cost,
                pack_size=pack_size,
                min_order=min_order,
                min_service=min_service,
                min_fill_rate=min_fill_rate,
                cover=cover,
                curve=USUAL_CURVE if curve or report else (),  # each point takes one more replay
                holidays=run.holidays,
            )
        say(replayed.summary())
        if curve is not None:
            save(replayed.curve(), curve, run.source.paths)
        if report is not None:
            from eb_jax.report.ordering import write_replay

            with saving(report):
                write_replay(report, replayed, [*listener.heard, *run.warnings])
        table = replayed.table()
        return deliver(table, output, hidden=set(table) - set(BRIEF_REPLAY.split()))
    cost = cost if revenue or "cost" in run.changed else None  # the settings' may be for orders
    if (revenue is None) != (cost is None):
        raise InputError("Give both --revenue and --cost, or neither.")
    result = eb.backtest(
        run.source,
        holdout,
        revenue=revenue or "1",
        cost=cost or "0.4",
        fixed_cost=fixed_cost,
        horizon=horizon,
        methods=_methods(method or ["auto,smooth,naive,empirical"]),
        holidays=run.holidays,
    )
    if revenue is None:
        say("No prices were given: a unit sells for 1 and costs 0.4.")
    say(result.summary())
    deliver(result.table(), output, hidden=set(result.table()) - set(BRIEF.split()))


class _Listener(Planner):
    """A replay has no notes, so its page gets what the planner was told."""

    heard: tuple[str, ...] = ()

    def tell(self, text: str) -> None:
        self.heard += tuple(text.split("\n  "))
        super().tell(text)


def _methods(asked: list[str]) -> tuple[str, ...]:
    """One method alone is set beside the two plain ones."""
    names = [name.strip() for text in asked for name in text.split(",")]
    names += ["naive", "empirical"] if len(names) == 1 else []
    return tuple(dict.fromkeys("history" if name == "auto" else name for name in names))
