"""Compare groups of items, on sales that were read from files."""

from eb_jax.core.audience import audience
from eb_jax.core.covariates import Covariates
from eb_jax.studies.grouping.comparison import GroupComparison, compare_groups
from eb_jax.workflow.steps.arguments import SalesLike
from eb_jax.workflow.steps.inputs import gather


def compare_sales(
    sales: SalesLike, group: str, resamples: int, seed: int, holidays: str | None = None
) -> GroupComparison:
    """`compare_groups` on each item's total, in the groups that a column gives."""
    inputs = gather(sales, {}, group, Covariates(holidays=holidays))
    inputs.say_unused()
    assert inputs.groups is not None
    with inputs.naming(), audience().step("Comparing groups"):
        return compare_groups(
            inputs.sales.counts,
            inputs.groups,
            inputs.sales.exposure,
            resamples=resamples,
            seed=seed,
        )
