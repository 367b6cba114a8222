"""What a sweep returns: its scores, their table, and its warnings."""

import re
import warnings
from typing import Any

import numpy as np

from eb_jax.core.arrays import Bools, Columns, Floats, Ints
from eb_jax.core.errors import ConvergenceWarning, RangeWarning, warn
from eb_jax.core.precision import Array
from eb_jax.studies.sweeps.design import SweepDesign

SCORES = (
    "profit",
    "oracle_profit",
    "gap_percent",
    "share_stocked",
    "mean_stock",
    "profit_where_oracle_stocks",
    "profit_elsewhere",
    "converged",
)
# The scores of each (prior, run). Keyed so, a run cannot be counted twice.
Results = dict[tuple[int, int], Array]


def as_scores(totals: Floats, oracle: Floats, converged: Bools, items: Ints) -> Floats:
    """(..., SCORES) from a method's and the oracle's (..., TOTALS) over this many items."""
    inside, outside, stocked, units = np.moveaxis(totals, -1, 0)
    best, _, worth_stocking, _ = np.moveaxis(oracle, -1, 0)
    scores = (
        (inside + outside) / items,
        best / items,
        100 * _ratio(best - inside - outside, best),
        stocked / items,
        _ratio(units, stocked),
        _ratio(inside, worth_stocking),
        _ratio(outside, items - worth_stocking),
        converged[..., None],
    )
    return np.stack(np.broadcast_arrays(*scores), axis=-1)


def _ratio(total: Floats, among: Floats) -> Floats:
    return total / np.where(among > 0, among, np.nan)


def as_table(design: SweepDesign, results: Results) -> Columns:
    """A row for each prior, run, size, method and fixed cost."""
    axes: dict[str, Any] = {
        "prior": list(design.priors),
        "run": range(design.runs),
        "size": design.sizes,
        "method": list(design.methods),
        "fixed_cost": design.fixed_cost,
    }
    grid = np.meshgrid(*map(np.array, axes.values()), indexing="ij")
    scores = np.array([results[key] for key in sorted(results)]).reshape(-1, len(SCORES))
    table = {name: column.ravel() for name, column in zip(axes, grid, strict=True)}
    table |= dict(zip(SCORES, scores.T.copy(), strict=True))
    return table | {"converged": table["converged"] > 0}


def warn_once(table: Columns, caught: list[warnings.WarningMessage]) -> None:
    """Every chunk repeats the same warnings, with counts that are true of that chunk only."""
    advice = {}
    others = {}
    for warning in caught:
        text = str(warning.message)
        if warning.category is ConvergenceWarning:
            advice[text.split()[0]] = re.sub(r" did not converge( on .*?\))?", "", text)
        elif warning.category is not RangeWarning:  # the table holds what such items lose
            others[warning.category, warning.filename, warning.lineno] = text
    for (category, *_), text in others.items():
        warn(text, category)
    if len(failed := table["method"][~table["converged"]]):
        problem = (
            f"{len(failed):,} of {len(table['method']):,} rows of the sweep come from fits that "
            f"did not converge ({', '.join(np.unique(failed))}); see the column `converged`"
        )
        warn(". ".join([problem, *advice.values()]), ConvergenceWarning)
