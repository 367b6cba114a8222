"""`eb-jax groups`: does demand differ between groups of items?"""

from typing import Annotated

import eb_jax as eb
from eb_jax.cli.flags import Output, Source, flag, reads_sales
from eb_jax.cli.messages import naming
from eb_jax.cli.terminal import deliver, say, working


@reads_sales
def groups(
    source: Source,
    group: Annotated[str, flag("COL", "The column that gives each item's group.")],
    resamples: Annotated[int, flag("N", "How many resamples calibrate the p-value.")] = 999,
    seed: Annotated[int, flag("N", "The seed of the resampling.")] = 0,
    output: Output = None,
) -> None:
    """Test whether demand differs between groups of items.

    The result has a row for each group. The p-value is for all of them together; a small one
    means that they differ. plan --group then decides which to fit apart.
    """
    import polars as pl

    sales = source.read({}, output, group)
    assert sales.groups is not None
    with naming(sales.items, {"--group": group}), working("Comparing groups"):
        test = eb.compare_groups(
            sales.counts, sales.groups.to_list(), sales.exposure, resamples=resamples, seed=seed
        )
    say(test.summary())
    table = pl.DataFrame(test.table()).with_columns(
        p_value=float(test.p_value),
        statistic=float(test.statistic),
        degrees_of_freedom=int(test.degrees_of_freedom),
        chi_square_p_value=float(test.chi_square_p_value),
    )
    deliver(table, output, table[:, :-3])
