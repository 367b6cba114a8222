"""When a smaller group should be fitted by itself: the paper's 34,020 runs."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import eb_jax as eb
from eb_jax.studies.grouping.likelihood_ratio import chi_square_test
from eb_jax.studies.grouping.samples import GroupCounts
from eb_jax.studies.sweeps.true_priors import as_prior
from eb_jax.studies.sweeps.workers import on_devices
from experiments.paper import published
from experiments.paper.common import COST, FIXED_COSTS, mean_and_error, weibull, write

SIZES = [(large * tenths // 10, large) for large in (1000, 5000, 10_000) for tenths in (1, 2, 5)]
SCALES = (2, 4, 8)
RATIOS = (0.6, 0.8, 1.0, 1.2, 1.4, 1.6)
RUNS = 30
CUTOFFS = (0.000005, 0.00005, 0.0005, 0.005, 0.05, 0.5, 1.0)
_COUNTS = np.arange(128)  # these priors put under 1e-9 on larger ones


def grouping(out: Path) -> None:
    settings = list(enumerate(itertools.product(SIZES, SCALES, RATIOS)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eb.ConvergenceWarning)  # counted once, below
        runs = pl.concat(on_devices(_simulate, settings))
    runs = runs.sort("small", "large", "scale", "ratio", "run")
    failed = sum((~runs[f"{name}_converged"]).sum() for name in ("apart", "pooled"))
    print(f"{len(runs):,} runs; {failed} of their {2 * len(runs):,} fits did not converge")
    write(runs, out / "grouping_runs.csv", show=False)
    cutoffs = {sizes: by_cutoff(runs.filter(small=sizes[0], large=sizes[1])) for sizes in SIZES}
    profits, shares = zip(*(published.CUTOFFS[cutoff] for cutoff in CUTOFFS), strict=True)
    beside = {"paper_profit": pl.Series(profits), "paper_share_split": pl.Series(shares)}
    write(cutoffs[200, 1000].with_columns(**beside), out / "grouping_cutoffs.csv")
    best = []
    for (small, large), table in cutoffs.items():
        theirs = table.filter(cutoff=published.BEST_CUTOFFS[small, large]).row(0, named=True)
        best.append(
            {"small": small, "large": large, "best_cutoff": CUTOFFS[table["profit"].arg_max()]}
            | {f"paper_{name}": theirs[name] for name in ("cutoff", "reduction", "reduction_se")}
        )
    write(pl.DataFrame(best), out / "grouping_best.csv")


def by_cutoff(runs: pl.DataFrame) -> pl.DataFrame:
    """The profit of splitting where p <= cutoff, and its shortfall from the best cutoff."""
    table = pl.DataFrame({"cutoff": CUTOFFS}).join(runs, how="cross")
    split = pl.col("p_value") <= pl.col("cutoff")
    table = table.with_columns(split=split, earned=pl.when(split).then("apart").otherwise("pooled"))
    totals = table.group_by("cutoff").agg(pl.col("earned").mean()).sort("earned", "cutoff")
    changed = pl.col("split") != (pl.col("p_value") <= totals["cutoff"][-1])
    reduction = (pl.col("apart") + pl.col("pooled") - 2 * pl.col("earned")).filter(changed)
    # Settings are fixed by design, so only the spread between runs of one setting is error.
    spread = pl.col("earned").var().over("cutoff", "scale", "ratio", "fixed_cost")
    return (
        table.with_columns(spread=spread)
        .group_by("cutoff")
        .agg(
            pl.col("earned").mean().alias("profit"),
            (pl.col("spread").mean() / pl.len()).sqrt().alias("profit_se"),
            pl.col("split").mean().alias("share_split"),
            *mean_and_error(reduction, "reduction"),
        )
        .sort("cutoff")
    )


def _simulate(setting: tuple[int, tuple[tuple[int, int], int, float]]) -> pl.DataFrame:
    """Independent runs at every fixed cost. Of the larger group, only the histogram matters."""
    seed, ((small, large), scale, ratio) = setting
    rng, fixed_cost = np.random.default_rng(seed), FIXED_COSTS.repeat(RUNS)
    own, other = (
        eb.fit([0], method=eb.Oracle(as_prior(weibull(each), 2.0)))
        for each in (scale * ratio, scale)
    )
    weights = np.stack(
        [
            rng.multinomial(size, oracle.predict(0, exposure=0.0).pmf(_COUNTS), len(fixed_cost))
            for oracle, size in ((own, small), (other, large))
        ],
        axis=1,
    )
    *_, p_value = chi_square_test(
        [GroupCounts(_COUNTS, np.ones(len(_COUNTS)), each) for each in weights]
    )
    counts = np.array([_COUNTS.repeat(each) for each in weights[:, 0]])
    truth, prices = (
        own.predict(counts),
        (1.0, rng.uniform(*COST, counts.shape), fixed_cost[:, None]),
    )
    results = {"fixed_cost": fixed_cost, "p_value": p_value}
    for name, fitted in (("apart", weights[:, 0]), ("pooled", weights.sum(axis=1))):
        fits = eb.fit_many([_COUNTS] * len(fitted), method="npmle", weights=fitted)
        quantity = eb.newsvendor(fits.predict(counts), *prices).quantity
        results[name] = eb.evaluate(quantity, truth, *prices).expected_profit.mean(axis=1)
        results[f"{name}_converged"] = fits.converged
    columns = {"small": small, "large": large, "scale": scale, "ratio": ratio}
    return pl.DataFrame(columns | {"run": np.arange(len(fixed_cost))} | results)
