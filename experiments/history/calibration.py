"""Promised against achieved service levels, over every origin in the last periods."""

import numpy as np

from experiments.history.panels import Panel, show

HORIZONS = (1, 3, 6)
TARGETS = (0.5, 0.8, 0.95, 0.99)
LAST_PERIODS = 8


def service(panel: Panel, horizon: int) -> np.ndarray:
    """(targets, 2): promised and achieved. Whole units make the promise exceed the target."""
    rounds = []
    for origin in range(panel.periods - LAST_PERIODS, panel.periods - horizon + 1):
        demand = panel.fit(origin).predict(horizon)
        stock = demand.quantile(np.array(TARGETS)[:, None])
        actual = panel.sales[:, origin : origin + horizon].sum(axis=1)
        rounds.append([demand.cdf(stock).mean(axis=1), (actual <= stock).mean(axis=1)])
    return np.mean(rounds, axis=0).T


def report(panels: list[Panel]) -> None:
    rows = [
        [panel.name, horizon, *(f"{a:.1f} / {b:.1f}" for a, b in 100 * service(panel, horizon))]
        for panel in panels
        for horizon in HORIZONS
    ]
    header = ["Panel", "Horizon", *(f"Target {target:.0%}" for target in TARGETS)]
    show("Service level in %: promised / achieved", header, rows)
