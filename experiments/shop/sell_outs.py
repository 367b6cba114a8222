"""Expected demand from the sales of a thinly stocked shop, over that from the true sales."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from experiments.history.panels import show
from experiments.shop import contests
from experiments.shop.accuracy import fit

STEPS = 28


def cases() -> Iterator[tuple[str, contests.Case]]:
    yield "pasta", contests.pasta()
    yield "pasta with promotions", contests.pasta(promotions=True)
    yield "m5", (m5 := contests.m5())
    start = m5.sales.shape[1] - 1
    path = fit(m5.cut(start, 1)).sample(periods=364, draws=1)[0]
    yield (
        "simulated from the fit to m5",
        contests.Case(path * 1.0, m5.dates[start] + np.arange(364)),
    )


def rows() -> Iterator[list[str]]:
    for name, whole in cases():
        case = whole.cut(whole.sales.shape[1] - STEPS, STEPS)
        thin = contests.capped(case)
        true, flagged, unflagged = (
            fit(seen).predict(STEPS).mean().sum()
            for seen in (case, thin, replace(thin, sold_out=None))
        )
        share = thin.sold_out.sum() / np.isfinite(thin.sales).sum()
        yield [name, f"{share:.0%}", f"{flagged / true:.3f}", f"{unflagged / true:.3f}"]


def report(_: Namespace) -> None:
    show(__doc__, ["Data", "Sold out", "With the flags", "Without"], rows())
