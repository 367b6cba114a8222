"""`eb-jax forecast`: what will each item sell, period by period?"""

from typing import Annotated

import eb_jax as eb
from eb_jax.cli.flags import Output, Run, flag, reads_sales
from eb_jax.cli.terminal import deliver
from eb_jax.core.errors import InputError

QUANTILES = "Chances, each of which gets a column: the units that cover demand with that chance."


@reads_sales
def forecast(
    run: Run,
    horizon: Annotated[int, flag("N", "How many periods to forecast.")],
    quantiles: Annotated[str, flag("P,P,...", QUANTILES)] = "0.1,0.5,0.9",
    output: Output = None,
) -> None:
    """Forecast each item's demand in each of the coming periods.

    The result has a row for each item and period, with the mean and the quantiles. Piped, it is
    CSV. Rows dated after the last sales, with no quantity, give the planned drivers.
    """
    try:
        probabilities = [float(text) for text in quantiles.split(",")]
    except ValueError:
        problem = f"must be numbers between commas, such as 0.1,0.5,0.9, not {quantiles!r:.60}"
        raise InputError(f"--quantiles {problem}.") from None
    result = eb.forecast(run.source, horizon, probabilities, holidays=run.holidays)
    deliver(result.table(), output)
