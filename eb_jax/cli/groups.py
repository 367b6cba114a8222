"""`eb-jax groups`: does demand differ between groups of items?"""

from typing import Any

from eb_jax.cli.flags import OUTPUT, Run, flag, reads_sales, required
from eb_jax.cli.terminal import deliver, say


@reads_sales(
    required(flag("--group COL", "The column that gives each item's group.")),
    flag("--resamples N", "How many resamples calibrate the p-value.", int, 999),
    flag("--seed N", "The seed of the resampling.", int, 0),
    OUTPUT,
)
def groups(run: Run, **given: Any) -> None:
    """Test whether demand differs between groups of items.

    The result has a row for each group. The p-value is for all of them together; a small one
    means that they differ. plan --group then decides which to fit apart.
    """
    from eb_jax.workflow.groups import compare_sales

    test = compare_sales(run.source, **given)
    say(test.summary())
    overall = {
        "p_value": float(test.p_value),
        "statistic": float(test.statistic),
        "degrees_of_freedom": int(test.degrees_of_freedom),
        "chi_square_p_value": float(test.chi_square_p_value),
    }
    deliver(test.table() | overall, run.output, hidden=list(overall)[1:])
