"""Every method's gap to the oracle over many simulated priors: which method to choose."""

import argparse
import warnings

import numpy as np
from scipy import stats

import eb_jax as eb
from experiments import reference
from experiments.reference import Prior, on_grid

METHODS = ("naive", "spline_plugin", "npmle", "gamma", "smooth", "auto")
FIXED_COST = 0.2


def _mix(*parts: tuple[Prior, float]) -> Prior:
    atoms = np.concatenate([prior[0] for prior, _ in parts])
    return atoms, np.concatenate([prior[1] * share for prior, share in parts])


def _points(atoms: list[float], weights: list[float]) -> Prior:
    return np.array(atoms, float), np.array(weights)


def other_priors() -> dict[str, Prior]:
    """Further shapes that, with `reference.study_priors`, guided the methods' constants."""
    slow, fast = on_grid(stats.gamma(3, scale=0.3)), on_grid(stats.gamma(20, scale=0.4))
    return {
        "exponential": on_grid(stats.expon(scale=3)),
        "lomax": on_grid(stats.lomax(2.5, scale=4)),
        "two humps": _mix((slow, 0.6), (fast, 0.4)),
        "u-shaped": on_grid(stats.beta(0.5, 0.5, scale=9)),
        "three points": _points([0.2, 3, 10], [0.5, 0.3, 0.2]),
        "four points": _points([0, 1.5, 7, 25], [0.4, 0.3, 0.2, 0.1]),
        "one point": _points([4], [1.0]),
    }


def unseen_priors() -> dict[str, Prior]:
    """Shapes that played no part in choosing those constants."""
    return {
        "log-uniform": on_grid(stats.loguniform(0.1, 30)),
        "triangular": on_grid(stats.triang(0.9, scale=7)),
        "far points": _points([1, 12, 40], [0.6, 0.3, 0.1]),
        "spike and slab": _mix((_points([5], [1.0]), 0.5), (on_grid(stats.expon(scale=2)), 0.5)),
        "heavy lognormal": on_grid(stats.lognorm(1.5), top=300),
        "fast movers": on_grid(stats.weibull_min(2.5, scale=60), top=200),
    }


def gaps(prior: Prior, items: int, runs: int, seed: int, methods: list[str]) -> dict[str, float]:
    """Each method's loss of expected profit against the oracle, in percent, over all runs."""
    rng = np.random.default_rng([seed, items])
    counts = rng.poisson(rng.choice(prior[0], (runs, items), p=prior[1] / prior[1].sum()))
    prices = 1.0, rng.uniform(0.5, 0.9, counts.shape), FIXED_COST
    truth = eb.fit([0], method=eb.Oracle(eb.DiscretePrior(*prior))).predict(counts)
    best = eb.newsvendor(truth, *prices).expected_profit.sum()
    result = {}
    for method in methods:
        plan = eb.newsvendor(eb.fit_many(counts, method=method).predict(counts), *prices)
        earned = eb.evaluate(plan.quantity, truth, *prices).expected_profit.sum()
        result[method] = 100 * (1 - earned / best)
    return result


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments choice", description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    options = parser.parse_args(argv)
    methods = list(dict.fromkeys([*options.methods, "npmle", "auto"]))
    warnings.simplefilter("always", eb.ConvergenceWarning)
    families = {
        "study priors": reference.study_priors(),
        "other priors": other_priors(),
        "unseen priors": unseen_priors(),
    }
    for items in (100, 1000):
        print(f"\n| {items:,} items | {' | '.join(methods)} | auto / npmle |")
        print("|---" + "|---:" * (len(methods) + 1) + "|")
        for family, priors in families.items():
            ratios = []
            for name, prior in priors.items():
                found = gaps(prior, items, options.runs, options.seed, methods)
                ratios.append(found["auto"] / found["npmle"])
                cells = " | ".join(f"{gap:.2f}" for gap in found.values())
                print(f"| {name} | {cells} | {ratios[-1]:.2f} |", flush=True)
            mean = stats.gmean(ratios)
            print(f"| **{family}, geometric mean** {'| ' * len(methods)}| **{mean:.2f}** |")
