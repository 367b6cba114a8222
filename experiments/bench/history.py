"""Time and memory of the history model, beside the last release's."""

import argparse
from collections.abc import Callable

import numpy as np

import eb_jax as eb
from experiments import data
from experiments.bench.measure import Timing, in_new_process, timed
from experiments.bench.release import RELEASE, released
from experiments.shop import contests


def spare_parts(items: int, periods: int) -> dict:
    """Simulated: drifting rates, orders of several units, and one item in ten launched late."""
    rng = np.random.default_rng(0)
    log_rate, batch = rng.normal(-1.0, 1.0, items), rng.geometric(0.6, items)
    launch = rng.integers(periods, size=items) * (rng.random(items) < 0.1)
    sales = np.empty((items, periods))
    for period in range(periods):
        log_rate += rng.normal(0.0, 0.1, items)
        sales[:, period] = np.where(period < launch, np.nan, rng.poisson(np.exp(log_rate)) * batch)
    return {"sales": sales}


def shop(items: int, days: int) -> dict:
    """Simulated: drifting rates, a weekly and a yearly cycle, and each item's own elasticity."""
    rng = np.random.default_rng(0)
    log_rate, elasticity = rng.normal(-0.5, 1.0, items), rng.normal(-2.0, 0.5, items)
    sales, price = np.empty((2, items, days))
    for start in range(0, days, 7):
        day = np.arange(start, min(start + 7, days))
        log_rate += rng.normal(0.0, 0.03, items)
        price[:, day] = cut = rng.choice([1.0, 0.8], (items, 1), p=[0.85, 0.15])
        cycles = 0.3 * (day % 7 > 4) + 0.2 * np.sin(day * 2 * np.pi / 365.25)
        sales[:, day] = rng.poisson(np.exp(log_rate[:, None] + cycles) * cut ** elasticity[:, None])
    dates = np.datetime64("2011-01-31") + np.arange(days)
    return {"sales": sales, "dates": dates, "drivers": {"price": price}}


def m5(*_: int) -> dict:
    case = contests.m5()
    return {name: getattr(case, name) for name in ("sales", "dates", "attributes", "drivers")}


def fit_and_plan(simulate: Callable[[int, int], dict], items: int, periods: int) -> Timing:
    given = simulate(items, periods)
    return timed(lambda: eb.newsvendor(eb.fit_history(**given).predict(), 1.0, 0.4), 1)[1]


JOBS = {
    "parts": [(spare_parts, 100_000, 36), (spare_parts, 1_000_000, 36)],
    "shop": [(shop, 3049, 1941), (shop, 30_490, 194), (shop, 30_490, 1941)],
    "m5": [(m5, 823, 1941)],
}


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser("python -m experiments bench history", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    names = [x for x in parser.parse_args(argv).only if x != "m5" or data.find("m5/sales.csv.gz")]
    print(f"| Fit and plan | First call, s | Warm, s | Peak GB | Those, x {RELEASE}'s |")
    print("|---|---:|---:|---:|---|")
    with released() as release:
        for job in (job for name in names for job in JOBS[name]):
            ours = np.array(in_new_process(fit_and_plan, *job)[:3])
            theirs = in_new_process(fit_and_plan, *job, source=release)[:3] if release else np.nan
            cells = " | ".join(f"{each:.3g}" for each in ours)
            ratios = ", ".join(f"{each:.2f}" for each in ours / theirs)
            print(
                f"| {job[0].__name__}, {job[1]:,} x {job[2]:,} | {cells} | {ratios} |", flush=True
            )
