"""How often `compare_groups` rejects, at a nominal 5%, simulated groups that share one prior."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import eb_jax as eb

Draw = Callable[[np.random.Generator, int], np.ndarray]

PRIORS: dict[str, Draw] = {
    "weibull": lambda rng, n: 3 * rng.weibull(1.8, n),
    "two points": lambda rng, n: rng.choice([0.5, 6.0], n, p=[0.7, 0.3]),
    "lognormal": lambda rng, n: rng.lognormal(0.0, 1.5, n),
}


class Case(NamedTuple):
    prior: str
    sizes: tuple[int, ...]
    exposures: tuple[tuple[float, float], ...]  # each group's range
    first_scaled_by: float = 1.0


CASES = {
    "equal": Case("weibull", (200, 1000), ((1, 1), (1, 1))),
    "three-groups": Case("weibull", (50, 100, 200), ((1, 1),) * 3),
    "heavy-tail": Case("lognormal", (100, 300), ((1, 1), (1, 1))),
    "exposures": Case("weibull", (200, 1000), ((3, 3), (1, 1))),
    "exposures-two-points": Case("two points", (200, 400), ((0.5, 0.5), (2, 2))),
    "exposures-heavy-tail": Case("lognormal", (100, 300), ((3, 3), (1, 1))),
    "exposures-all-different": Case("weibull", (100, 200), ((0.3, 1), (0.7, 2))),
    "power": Case("weibull", (200, 1000), ((1, 1), (1, 1)), first_scaled_by=1.2),
}


def p_values(case: Case, runs: int, resamples: int) -> np.ndarray:
    """(runs, 2): the default p-value and the paper's."""
    groups = np.repeat(np.arange(len(case.sizes)), case.sizes)
    found = []
    for run in range(runs):
        rng = np.random.default_rng([run, 1])
        exposure = rng.uniform(*np.array(case.exposures)[groups].T)
        rates = PRIORS[case.prior](rng, len(groups)) * np.where(groups, 1, case.first_scaled_by)
        counts = rng.poisson(rates * exposure)
        test = eb.compare_groups(counts, groups, exposure, resamples=resamples, seed=run)
        found.append((test.p_value, test.chi_square_p_value))
    return np.array(found)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser("python -m experiments null_calibration", description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--resamples", type=int, default=999, help="19 is enough, and quick")
    parser.add_argument("--only", choices=CASES, nargs="+", help="these cases")
    options = parser.parse_args(argv)
    error = np.sqrt(0.05 * 0.95 / options.runs)
    print(f"{options.runs} runs a case; a true rate of 5% has a standard error of {error:.1%}")
    print(f"{'case':26}{'p_value':>10}{'chi-square':>12}")
    for name in options.only or CASES:
        ours, papers = (p_values(CASES[name], options.runs, options.resamples) <= 0.05).mean(axis=0)
        print(f"{name:26}{ours:10.1%}{papers:12.1%}", flush=True)
