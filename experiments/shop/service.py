"""A 95% promise of service, promised / achieved in %, from every week of the last year."""

from argparse import Namespace

import numpy as np

from experiments.history.panels import show
from experiments.shop import contests
from experiments.shop.accuracy import fit

HORIZONS = (1, 3, 6)
WEEKS, WEEKS_A_FIT = 52, 13


def service(case: contests.Case, week: int) -> np.ndarray:
    """(horizons, 2). The model is fitted each quarter, and updated in between."""
    sums, last = np.zeros((len(HORIZONS), 3)), case.sales.shape[1] - max(HORIZONS)
    for turn, origin in enumerate(range(last - (WEEKS - 1) * week, last + 1, week)):
        if turn % WEEKS_A_FIT == 0:
            fitted = fit(case.cut(origin, (WEEKS_A_FIT + max(HORIZONS)) * week))
        else:
            fitted = fitted.update(case.sales[:, origin - week : origin])
        for row, horizon in enumerate(HORIZONS):
            demand, actual = (
                fitted.predict(horizon),
                case.sales[:, origin : origin + horizon].sum(1),
            )
            stock, seen = demand.quantile(0.95), ~np.isnan(actual)
            sums[row] += demand.cdf(stock) @ seen, np.sum(actual <= stock), seen.sum()
    return 100 * sums[:, :2] / sums[:, 2:]


def report(_: Namespace) -> None:
    rows = (
        [
            name,
            *(f"{promised:.1f} / {achieved:.1f}" for promised, achieved in service(case(), week)),
        ]
        for name, case, week in (("vn2", contests.vn2, 1), ("m5", contests.m5, 7))
    )
    show(__doc__, ["Data", *(f"Horizon {horizon}" for horizon in HORIZONS)], rows)
