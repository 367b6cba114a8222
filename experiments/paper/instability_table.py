"""The series for next demand after a count of 8, under a gamma prior of shape 2 and scale 2."""

import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import polars as pl
from scipy import special, stats

from eb_jax.methods.spline.series import paper_series
from experiments.paper import published
from experiments.paper.common import write

SHAPE, SCALE, COUNT = 2, 2, 8
TERMS = 400  # the last is below 1e-30


def instability(out: Path) -> None:
    demands = np.arange(len(published.INSTABILITY))
    chance = Fraction(1, 1 + SCALE)
    marginal = np.array(
        [math.comb(s + SHAPE - 1, s) * chance**SHAPE * (1 - chance) ** s for s in range(TERMS)]
    )
    table = {
        "k": demands,
        "closed_form": stats.nbinom.pmf(demands, SHAPE + COUNT, (1 + SCALE) / (1 + 2 * SCALE)),
        "series_exact": paper_series(marginal, COUNT, len(demands)).astype(float),
        "series_float64": [_as_printed(marginal.astype(float), k) for k in demands],
        "paper_series": published.INSTABILITY,
    }
    write(pl.DataFrame(table), out / "instability.csv")


def _as_printed(marginal: np.ndarray, k: int) -> float:
    """The alternating sum, term by term, with the factorials taken through their logarithms."""
    j = np.arange(len(marginal) - k - COUNT)
    log_ways = special.gammaln(j + k + COUNT + 1) - special.gammaln(j + 1)
    log_ways -= special.gammaln(k + 1) + special.gammaln(COUNT + 1)
    return np.sum((-1.0) ** j * np.exp(log_ways) * marginal[j + k + COUNT] / marginal[COUNT])
