"""The contests' own losses, with a fresh fit at every origin."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np

import eb_jax as eb
from experiments.history.panels import show
from experiments.shop import contests
from experiments.shop.contests import Case, Forecaster


def fit(case: Case) -> eb.HistoryFit:
    return eb.fit_history(
        case.sales,
        dates=case.dates,
        attributes=case.attributes,
        drivers=case.drivers,
        sold_out=case.sold_out,
        holidays=case.country,
    )


def forecast(case: Case, levels: np.ndarray) -> np.ndarray:
    fitted = fit(case)
    steps = [fitted.predict(start=step).quantile(levels[:, None]) for step in range(case.steps)]
    return np.stack(steps, axis=-1)


# The data; the periods in a window and in a season; the windows scored; and how far back the
# periods for development end.
CONTESTS = {
    "m5": (contests.m5, 28, 7, 1, 28),
    "car parts": (contests.carparts, 12, 12, 1, 12),
    "hospital": (contests.hospital, 12, 12, 4, 12),
    "prescriptions": (contests.pbs, 12, 12, 3, 36),
    "bakery": (contests.bakery, 28, 7, 3, 364),
    "favorita": (contests.favorita, 28, 7, 3, 84),
    "pasta": (contests.pasta, 28, 7, 10, 280),
    "pasta with promotions": (lambda: contests.pasta(True), 28, 7, 10, 280),
}


def loss(name: str, forecaster: Forecaster, earlier: bool, windows: int | None = None) -> float:
    load, steps, lag, scored, back = CONTESTS[name]
    if name == "m5":
        return contests.m5_loss(load(), forecaster, back * earlier)
    if name == "car parts":
        return contests.gift_loss(load(), forecaster, back=back * earlier)
    return contests.fev_loss(load(), forecaster, steps, windows or scored, lag, back * earlier)


def covered(name: str) -> float:
    load, steps, _, windows, _ = CONTESTS[name]
    return contests.totals_covered(load(), lambda case: fit(case).sample(steps), steps, windows)


def rows(options: Namespace) -> Iterator[list[str]]:
    for name, (_, _, lag, _, _) in CONTESTS.items():
        forecasters = [forecast]
        if options.boosted:
            from experiments.shop.boosted import boosted

            forecasters.append(boosted(lag))
        yield [name, *(f"{loss(name, each, options.earlier):.4f}" for each in forecasters)]


def report(options: Namespace) -> None:
    header = ["Contest", "eb_jax", "LightGBM"][: 2 + options.boosted]
    show("Quantile loss; lower is better", header, rows(options))
    if not options.earlier:
        totals = (
            [name, f"{covered(name):.2f}"] for name in ("prescriptions", "bakery", "favorita")
        )
        show("How often the 90% interval holds a period's total", ["Contest", "Covered"], totals)
