"""`eb-jax forecast`: what will each item sell, period by period?"""

import eb_jax as eb
from eb_jax.cli.flags import OUTPUT, Run, flag, reads_sales, required
from eb_jax.cli.terminal import deliver
from eb_jax.core.errors import InputError

QUANTILES = "Chances, each of which gets a column: the units that cover demand with that chance."


@reads_sales(
    required(flag("--horizon N", "How many periods to forecast.", int)),
    flag("--quantiles P,P,...", QUANTILES, default="0.1,0.5,0.9"),
    OUTPUT,
)
def forecast(run: Run, horizon: int, quantiles: str, holidays: str | None) -> None:
    """Forecast each item's demand in each of the coming periods.

    The result has a row for each item and period, with the mean and the quantiles. Piped, it is
    CSV. Rows dated after the last sales, with no quantity, give the planned drivers.
    """
    try:
        probabilities = [float(text) for text in quantiles.split(",")]
    except ValueError:
        problem = f"must be numbers between commas, such as 0.1,0.5,0.9, not {quantiles!r:.60}"
        raise InputError(f"--quantiles {problem}.") from None
    result = eb.forecast(run.source, horizon, probabilities, holidays=holidays)
    deliver(result.table(), run.output)
