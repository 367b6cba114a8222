"""The gap to the oracle against the number of items, for each Weibull scale."""

import warnings
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

import eb_jax as eb
from eb_jax import SeriesWarning
from experiments.paper.common import PAPER_RUNS, SCALES, mean_and_error, sweep, weibull, write
from experiments.paper.variants import RawSeries

SIZES = (50, 100, 250, 500, 1000, 5000, 10_000, 25_000, 50_000)
METHODS = {
    **{name: name for name in ("naive", "npmle", "smooth", "spline_plugin", "spline_full")},
    "raw series": RawSeries(),
}


def gap(out: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeriesWarning)
        runs = sweep({scale: weibull(scale) for scale in SCALES}, SIZES, METHODS, PAPER_RUNS)
    means = runs.group_by(
        pl.col("prior").alias("scale"), "size", "method", maintain_order=True
    ).agg(*mean_and_error("gap_percent", "gap_percent"), pl.col("converged").mean())
    write(means, out / "gap.csv", show=False)
    figure = Figure(figsize=(11, 8), layout="constrained")
    for scale, ax in zip(SCALES, figure.subplots(2, 2, sharex=True, sharey=True).flat, strict=True):
        eb.plots.gap_curves(runs.filter(prior=str(scale)).to_dict(), ax=ax)
        ax.set_title(f"Weibull rates of shape 1.8 and scale {scale}")
        ax.get_legend().remove()
        ax.label_outer()
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    figure.savefig(out / "gap.png", dpi=110)
