"""`eb-jax backtest`: would this have made money?"""

from typing import Annotated

from eb_jax.cli.flags import COST, REVENUE, FixedCost, Output, Run, flag, reads_sales
from eb_jax.cli.terminal import deliver, say
from eb_jax.core.errors import InputError

METHOD = (
    "A method of plan, or empirical (each item's own quantiles). Repeat it to compare several "
    "with the first. Default: auto, smooth, naive and empirical."
)
BRIEF = "method profit difference_low difference_high fill_rate units_left_over pinball_loss"


@reads_sales
def backtest(
    run: Run,
    holdout: Annotated[int, flag("N", "How many of the last periods to replay.")],
    revenue: Annotated[str | None, REVENUE] = None,
    cost: Annotated[str | None, COST] = None,
    fixed_cost: FixedCost = "0",
    horizon: Annotated[int, flag("N", "How many periods each plan covers.")] = 1,
    method: Annotated[list[str] | None, flag("NAME", METHOD)] = None,
    output: Output = None,
) -> None:
    """Replay the end of a history: what would each method have earned?

    Each plan uses only the periods before it. Without prices, revenue is 1 and cost 0.4. V is a
    number, a column, or a multiple such as "0.2*price".
    """
    from eb_jax.workflow.comparing import backtest_sales

    if (revenue is None) != (cost is None):
        raise InputError("Give both --revenue and --cost, or neither.")
    prices = {"revenue": revenue or "1", "cost": cost or "0.4", "fixed_cost": fixed_cost}
    methods = _methods(method or ["auto,smooth,naive,empirical"])
    result = backtest_sales(run.source, prices, holdout=holdout, horizon=horizon, methods=methods)
    if revenue is None:
        say("No prices were given: a unit sells for 1 and costs 0.4.")
    say(result.summary())
    deliver(result.table(), output, hidden=set(result.table()) - set(BRIEF.split()))


def _methods(asked: list[str]) -> tuple[str, ...]:
    """One method alone is set beside the two plain ones."""
    names = [name.strip() for text in asked for name in text.split(",")]
    names += ["naive", "empirical"] if len(names) == 1 else []
    return tuple(dict.fromkeys("history" if name == "auto" else name for name in names))
