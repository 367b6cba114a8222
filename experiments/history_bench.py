"""Time and memory of the history model: carparts.csv, and simulated panels of growing size."""

import argparse
import time

import numpy as np

import eb_jax as eb
from experiments.history.panels import read_sales
from experiments.measure import peak_gigabytes

PERIODS = 36


def simulate(items: int, seed: int = 0) -> np.ndarray:
    """Drifting rates, orders of several units, and one item in ten launched late."""
    rng = np.random.default_rng(seed)
    log_rate, batch = rng.normal(-1.0, 1.0, items), rng.geometric(0.6, items)
    launch = rng.integers(PERIODS, size=items) * (rng.random(items) < 0.1)
    sales = np.empty((items, PERIODS))
    for period in range(PERIODS):
        log_rate += rng.normal(0.0, 0.1, items)
        sales[:, period] = np.where(period < launch, np.nan, rng.poisson(np.exp(log_rate)) * batch)
    return sales


def fit_and_plan(label: str, sales: np.ndarray) -> float:
    started, cpu = time.perf_counter(), time.process_time()
    fit = eb.fit_history(sales)
    fitted = time.perf_counter()
    eb.newsvendor(fit.predict(), revenue=1.0, cost=0.4)
    finished = time.perf_counter()
    print(
        f"{label:30}fit {fitted - started:6.2f} s, plan {finished - fitted:6.2f} s, "
        f"CPU {time.process_time() - cpu:6.2f} s, peak so far {peak_gigabytes():.2f} GB, "
        f"converged {fit.converged}",
        flush=True,
    )
    return finished - started


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments history_bench", description=__doc__
    )
    parser.add_argument("--items", type=int, default=1_000_000, help="of the largest panel")
    largest = parser.parse_args(argv).items
    fit_and_plan("first call: 20 items", simulate(20))
    if (carparts := read_sales("carparts")) is not None:
        fit_and_plan("carparts.csv", carparts)
        fit_and_plan("carparts.csv, warm", carparts)
    sizes = [max(largest // 100, 1), max(largest // 10, 1), largest]
    times = [fit_and_plan(f"{items:,} x {PERIODS}", simulate(items)) for items in sizes]
    print(f"Ten times the items: {times[1] / times[0]:.1f} x, then {times[2] / times[1]:.1f} x")
