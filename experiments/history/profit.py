"""Realised newsvendor profit over rolling origins, one period at a time."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

import eb_jax as eb
from eb_jax.studies.backtest import forecast
from eb_jax.studies.margins import Tally
from experiments.history.panels import Panel, show

COSTS = (0.1, 0.4, 0.7)


def demands(panel: Panel, origin: int) -> Iterator[tuple[str, eb.Demand]]:
    past = panel.sales[:, :origin]
    yield "history", panel.fit(origin).predict()
    for name in ("naive", "empirical"):
        yield name, forecast(name, past, 1)[0]
    if find_spec("statsforecast"):
        from statsforecast.models import TSB, CrostonSBA

        models = {"CrostonSBA": CrostonSBA(), "TSB 0.1": TSB(0.1, 0.1), "TSB 0.3": TSB(0.3, 0.3)}
        ones = np.ones(len(past), int)
        unit_rate = eb.fit(ones, method="naive")
        for name, model in models.items():
            means = [model.forecast(y=series, h=1)["mean"][0] for series in past]
            yield name, unit_rate.predict(ones, horizon=means)  # Poisson at the forecast


def compare(panel: Panel) -> Iterator[dict[str, str]]:
    profits: dict[float, dict[str, list[np.ndarray]]] = {cost: {} for cost in COSTS}
    for origin in range(panel.periods - panel.holdout, panel.periods):
        for name, demand in demands(panel, origin):
            for cost in COSTS:
                quantity = eb.newsvendor(demand, 1.0, cost).quantity
                earned = eb.realised_profit(quantity, panel.sales[:, origin], 1.0, cost)
                profits[cost].setdefault(name, []).append(earned)
    for cost, by_method in profits.items():
        cells = {name: _cell(rounds, by_method["history"]) for name, rounds in by_method.items()}
        yield {"Panel": panel.name, "Cost": str(cost), **cells}


def _cell(rounds: list[np.ndarray], ours: list[np.ndarray]) -> str:
    gaps = Tally(len(ours[0]))
    for theirs, mine in zip(rounds, ours, strict=True):
        gaps.add(theirs - mine)
    low, high = gaps.interval()
    total = f"{np.sum(rounds):,.0f}"
    unclear = " ~" if rounds is not ours and low <= 0 <= high else ""
    return (f"**{total}**" if np.sum(rounds) > np.sum(ours) else total) + unclear


def report(panels: list[Panel]) -> None:
    if not find_spec("statsforecast"):
        print("Skipping CrostonSBA and TSB: run in an environment made from requirements/bench.txt")
    rows = [row for panel in panels for row in compare(panel)]
    title = "Profit at revenue 1. Bold beats history; ~ is within the 95% interval of it"
    show(title, list(rows[0]), [list(row.values()) for row in rows])
