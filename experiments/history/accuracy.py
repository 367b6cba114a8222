"""Scaled pinball loss of one fit on all but the last periods."""

import numpy as np

from eb_jax.studies.empirical import empirical_demand
from experiments.history.panels import Panel, show
from experiments.reference import scaled_pinball

QUANTILES = {"mean over .1 to .9": (0.1, 0.25, 0.5, 0.75, 0.9), ".95": (0.95,), ".99": (0.99,)}


def losses(panel: Panel, levels: tuple[float, ...]) -> dict[str, float]:
    train, test = np.hsplit(panel.sales, [panel.periods - panel.holdout])
    forecasts = {
        "history": panel.fit(train.shape[1]).predict(horizon=1).quantile,
        "empirical quantiles": empirical_demand(train, 1).quantile,
        "always zero": lambda q: np.zeros(len(train)),
    }
    return {
        name: float(np.mean([scaled_pinball(train, test, quantile(q), q) for q in levels]))
        for name, quantile in forecasts.items()
    }


def report(panels: list[Panel]) -> None:
    rows = []
    for label, levels in QUANTILES.items():
        columns = [losses(panel, levels) for panel in panels]
        rows += [[label, name, *(f"{loss[name]:.4f}" for loss in columns)] for name in columns[0]]
    header = ["Quantiles", "Method", *(panel.name for panel in panels)]
    show("Scaled pinball loss; lower is better", header, rows)
