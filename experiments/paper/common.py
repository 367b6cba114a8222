"""The paper's simulation settings, and how results are written."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import eb_jax as eb

SCALES = (2, 3, 4, 5)
COST = (0.5, 0.9)
FIXED_COSTS = np.arange(7) / 10
PAPER_RUNS = 50


def weibull(scale: float) -> str:
    return f"weibull(1.8, {scale})"


def sweep(priors: Any, sizes: Any, methods: Any, runs: int, **settings: Any) -> pl.DataFrame:
    settings = {"cost": COST, "progress": sys.stderr.isatty()} | settings
    return pl.DataFrame(eb.sweep(priors, sizes, methods, runs, **settings), nan_to_null=True)


def mean_and_error(column: str | pl.Expr, name: str) -> list[pl.Expr]:
    """Aggregations for the mean over runs, and its standard error."""
    values = pl.col(column) if isinstance(column, str) else column
    return [values.mean().alias(name), (values.std() / values.count().sqrt()).alias(f"{name}_se")]


def write(table: pl.DataFrame, path: Path, *, show: bool = True) -> None:
    table.write_csv(path)
    if show:
        with pl.Config(
            tbl_rows=-1,
            tbl_cols=-1,
            tbl_width_chars=160,
            tbl_formatting="ASCII_MARKDOWN",
            tbl_hide_column_data_types=True,
            tbl_hide_dataframe_shape=True,
            float_precision=6,
        ):
            print(path, table, sep="\n")
