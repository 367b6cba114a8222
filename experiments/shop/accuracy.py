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
    )


def forecast(case: Case, levels: np.ndarray) -> np.ndarray:
    fitted = fit(case)
    steps = [fitted.predict(start=step).quantile(levels[:, None]) for step in range(case.steps)]
    return np.stack(steps, axis=-1)


def rows(options: Namespace) -> Iterator[list[str]]:
    def both(lag: int) -> list[Forecaster]:
        if not options.boosted:
            return [forecast]
        from experiments.shop.boosted import boosted

        return [forecast, boosted(lag)]

    back = int(options.earlier)
    scorers = {
        "m5": (7, lambda f: contests.m5_loss(contests.m5(), f, 28 * back)),
        "car parts": (12, lambda f: contests.gift_loss(contests.carparts(), f, back=12 * back)),
        "hospital": (12, lambda f: contests.fev_loss(contests.hospital(), f, 12, 4, 12, 12 * back)),
        "pasta": (7, lambda f: contests.fev_loss(contests.pasta(), f, 28, 10, 7, 280 * back)),
        "pasta with promotions": (
            7,
            lambda f: contests.fev_loss(contests.pasta(True), f, 28, 10, 7, 280 * back),
        ),
    }
    for name, (lag, score) in scorers.items():
        yield [name, *(f"{score(forecaster):.4f}" for forecaster in both(lag))]


def report(options: Namespace) -> None:
    header = ["Contest", "eb_jax", "LightGBM"][: 2 + options.boosted]
    show("Quantile loss; lower is better", header, rows(options))
