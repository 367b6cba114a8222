"""`eb-jax groups`: does demand differ between groups of items?"""

from typing import Annotated

from eb_jax.cli.flags import Output, Run, flag, reads_sales
from eb_jax.cli.terminal import deliver, say


@reads_sales
def groups(
    run: Run,
    group: Annotated[str, flag("COL", "The column that gives each item's group.")],
    resamples: Annotated[int, flag("N", "How many resamples calibrate the p-value.")] = 999,
    seed: Annotated[int, flag("N", "The seed of the resampling.")] = 0,
    output: Output = None,
) -> None:
    """Test whether demand differs between groups of items.

    The result has a row for each group. The p-value is for all of them together; a small one
    means that they differ. plan --group then decides which to fit apart.
    """
    from eb_jax.workflow.groups import compare_sales

    test = compare_sales(run.source, group, resamples, seed, run.holidays)
    say(test.summary())
    overall = {
        "p_value": float(test.p_value),
        "statistic": float(test.statistic),
        "degrees_of_freedom": int(test.degrees_of_freedom),
        "chi_square_p_value": float(test.chi_square_p_value),
    }
    deliver(test.table() | overall, output, hidden=list(overall)[1:])
