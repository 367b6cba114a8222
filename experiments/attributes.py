"""What attributes earn on simulated catalogues: two groups, many small ones, and useless ones."""

import argparse
import itertools

import jax
import numpy as np

import eb_jax as eb
from eb_jax.studies.grouping.likelihood_ratio import chi_square_test
from eb_jax.studies.grouping.samples import Cells
from eb_jax.studies.sweeps.true_priors import as_prior
from experiments.paper.common import COST, FIXED_COSTS, weibull
from experiments.paper.grouping_tables import CUTOFFS, RATIOS, SCALES

SMALL, LARGE = 200, 1000
# name: (categories, items in each, the spread of their true log factors, whether to add a price)
CATALOGUES = {
    "500 categories of 10, spread 0.5": (500, 10, 0.5, False),
    "500 categories of 4, spread 0.5": (500, 4, 0.5, False),
    "500 useless categories of 10": (500, 10, 0.0, False),
    "500 useless categories of 4, and a useless price": (500, 4, 0.0, True),
    "20 useless categories of 10, and a useless price": (20, 10, 0.0, True),
}


class Market:
    """Items whose rates are their `factors` times a Weibull, and what a forecast earns on them."""

    def __init__(self, factors: np.ndarray, fixed_cost: float, rng: np.random.Generator) -> None:
        self.counts = rng.poisson(factors * rng.weibull(1.8, factors.size))
        self.prices = 1.0, rng.uniform(*COST, factors.size), fixed_cost
        self.truth = _UNIT_WEIBULL.predict(self.counts, factors, factors)

    def profit(self, demand: eb.Demand, items: slice = slice(None)) -> float:
        """Mean expected profit of some items, from their demand."""
        prices = 1.0, self.prices[1][items], self.prices[2]
        quantity = eb.newsvendor(demand, *prices).quantity
        return float(eb.evaluate(quantity, self.truth[items], *prices).expected_profit.mean())

    def with_attributes(self, attributes: dict[str, np.ndarray], method: str) -> eb.Demand:
        fit = eb.fit(self.counts, method=method, attributes=attributes)
        return fit.predict(self.counts, attributes=attributes)


_UNIT_WEIBULL = eb.fit([0], method=eb.Oracle(as_prior(weibull(1), 25.0)))


def two_groups(runs: int, seed: int, method: str) -> tuple[float, float, float]:
    """The small group's profit by attributes and by the best cutoff, and their gap's error."""
    rng, own, small, rows = (
        np.random.default_rng(seed),
        slice(SMALL),
        np.arange(SMALL + LARGE) < SMALL,
        [],
    )
    tallies = []
    for scale, ratio, _ in itertools.product(SCALES, RATIOS, range(runs)):
        market = Market(scale * np.where(small, ratio, 1.0), rng.choice(FIXED_COSTS), rng)
        counts = market.counts
        demands = [eb.fit(x, method=method).predict(counts[own]) for x in (counts[own], counts)]
        demands.append(market.with_attributes({"group": small.astype(str)}, method)[own])
        rows.append([market.profit(demand, own) for demand in demands])
        tallies.append(Cells.of(counts, np.ones(counts.size)).tally(1 - small))
    apart, pooled, shifted = np.transpose(rows)
    with jax.enable_x64(True):
        *_, p_value = chi_square_test(tallies)
    best = max((np.where(p_value <= cutoff, apart, pooled) for cutoff in CUTOFFS), key=np.mean)
    return shifted.mean(), best.mean(), np.std(shifted - best) / np.sqrt(best.size)


def gain(design: tuple[int, int, float, bool], runs: int, seed: int) -> tuple[float, float]:
    """The percent that attributes add to `auto`'s profit, and its standard error."""
    (categories, size, spread, priced), rng, rows = design, np.random.default_rng(seed), []
    category = np.arange(categories).repeat(size)
    for _ in range(runs):
        market = Market(3 * rng.lognormal(0, spread, categories)[category], 0.2, rng)
        attributes = {"category": category.astype(str)}
        if priced:
            attributes["price"] = rng.lognormal(2, 1, category.size)
        plain = eb.fit(market.counts).predict(market.counts)
        rows.append([market.profit(d) for d in (plain, market.with_attributes(attributes, "auto"))])
    plain, shifted = 100 * np.transpose(rows) / np.mean(rows, axis=0)[0]
    return shifted.mean() - 100, np.std(shifted - plain) / np.sqrt(runs)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments attributes", description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)
    print(
        "| Method | By attributes | By the best cutoff | Error of the gap |\n|---|---:|---:|---:|"
    )
    for method in ("npmle", "auto"):
        cells = " | ".join(f"{x:.4f}" for x in two_groups(options.runs, options.seed, method))
        print(f"| `{method}` | {cells} |", flush=True)
    print("\n| Catalogue | Profit gained, % | Standard error |\n|---|---:|---:|")
    for name, design in CATALOGUES.items():
        runs = options.runs * max(1, 2000 // (design[0] * design[1]))
        mean, error = gain(design, runs, options.seed)
        print(f"| {name} | {mean:.2f} | {error:.2f} |", flush=True)
