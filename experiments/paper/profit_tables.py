"""Tables 1 to 4, from ten times the paper's runs, so that our own error is the smaller."""

import functools
from pathlib import Path

import numpy as np
import polars as pl

from experiments.paper import published
from experiments.paper.common import (
    FIXED_COSTS,
    PAPER_RUNS,
    SCALES,
    mean_and_error,
    sweep,
    weibull,
    write,
)

RUNS = 10 * PAPER_RUNS


def table1(out: Path) -> None:
    """Profit at 100 items by Weibull scale, averaged over fixed costs."""
    _report(_hundred_items(), "scale", {"": pl.col("profit")}, published.TABLE1, out / "table1")


def table2(out: Path) -> None:
    """The same by fixed cost, averaged over scales."""
    _report(
        _hundred_items(), "fixed_cost", {"": pl.col("profit")}, published.TABLE2, out / "table2"
    )


def table3(out: Path) -> None:
    """How many of 10,000 items are stocked, and how deeply."""
    measures = {
        "_percent_stocked": 100 * pl.col("share_stocked"),
        "_mean_stock": pl.col("mean_stock"),
    }
    _report(_runs([3], 10_000), "fixed_cost", measures, published.TABLE3, out / "table3")


def table4(out: Path) -> None:
    """Profit on the items that the oracle stocks, and on the others."""
    measures = {
        "_held": pl.col("profit_where_oracle_stocks"),
        "_not_held": pl.col("profit_elsewhere"),
    }
    _report(_runs([5], 1000), "fixed_cost", measures, published.TABLE4, out / "table4")


@functools.cache
def _hundred_items() -> pl.DataFrame:
    return _runs(list(SCALES), 100)


def _runs(scales: list[int], size: int) -> pl.DataFrame:
    priors = {scale: weibull(scale) for scale in scales}
    table = sweep(priors, size, ["oracle", "npmle", "naive"], RUNS, fixed_cost=FIXED_COSTS)
    return table.with_columns(scale=pl.col("prior").cast(int))


def _report(
    runs: pl.DataFrame,
    by: str,
    measures: dict[str, pl.Expr],
    paper: dict[str, list[float]],
    stem: Path,
) -> None:
    """Write the table, and a second file with errors and the distance from the paper."""
    columns = {
        method + suffix: measure.filter(pl.col("method") == method).mean()
        for suffix, measure in measures.items()
        for method in runs["method"].unique()
    }
    per_run = (
        runs.group_by(by, "run").agg(**{name: columns[name] for name in paper}).sort(by, "run")
    )
    write(per_run.drop("run").group_by(by, maintain_order=True).mean(), stem.with_suffix(".csv"))
    comparison = (
        per_run.unpivot(list(paper), index=by, variable_name="column")
        .group_by("column", by, maintain_order=True)
        .agg(mean_and_error("value", "ours"))
        .with_columns(
            paper=np.concatenate(list(paper.values())),
            paper_se=pl.col("ours_se") * np.sqrt(RUNS / PAPER_RUNS),  # it gives none
        )
    )
    error = (pl.col("ours_se") ** 2 + pl.col("paper_se") ** 2).sqrt()
    z = ((pl.col("ours") - pl.col("paper")) / error).fill_nan(None)
    write(comparison.with_columns(z=z), stem.with_name(f"{stem.name}_comparison.csv"), show=False)
