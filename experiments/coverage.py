"""How often intervals for items' rates, and bands for the prior, hold the simulated truth."""

import argparse

import jax
import numpy as np
from scipy import special, stats

import eb_jax as eb
from experiments import choice, reference
from experiments.reference import Prior

LEVEL = 0.9
_ITEMS_CHECKED = 100  # in each catalogue
_WITH_ATOMS = ("two points", "half dead")


def priors() -> dict[str, Prior]:
    """The study priors that have a density, two whose spread is hard to see, and two humps."""
    study = {name: g for name, g in reference.study_priors().items() if name not in _WITH_ATOMS}
    return study | {
        "gamma(10)": reference.on_grid(stats.gamma(10, scale=0.1), top=6),
        "gamma(12)": reference.on_grid(stats.gamma(12, scale=0.125), top=6),
        "two humps": choice.other_priors()["two humps"],
    }


def _simulate(prior: Prior, items: int, runs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([seed, items])
    rates = rng.choice(prior[0], (runs, items), p=prior[1])
    return rates, rng.poisson(rates)


def of_intervals(prior: Prior, items: int, runs: int, seed: int, method: str) -> float:
    """The share of all items whose rate lies in their interval."""
    rates, counts = _simulate(prior, items, runs, seed)
    posterior = eb.fit_many(counts, method=method).posterior(counts)[:, :_ITEMS_CHECKED]
    # Where each true rate falls in its posterior: as `interval` would find, but quicker.
    weights, means, dispersions = (x[posterior.index] for x in jax.tree.leaves(posterior.law))
    rates, shapes = rates[:, :_ITEMS_CHECKED, None], 1 / np.maximum(dispersions, 1e-300)
    below, spread = (means <= rates) * 1.0, (dispersions > 0) & (weights > 1e-9)
    below[spread] = special.gammainc(
        shapes[spread], (rates / means.clip(1e-300))[spread] * shapes[spread]
    )
    levels = (weights * below).sum(axis=-1)
    return float(np.mean(np.abs(levels - 0.5) <= LEVEL / 2))


def of_bands(prior: Prior, items: int, runs: int, seed: int) -> tuple[float, float]:
    """The share of the prior's deciles that the band holds, and its mean width there."""
    shares = prior[1].cumsum()
    at = np.searchsorted(shares, np.arange(1, 10) / 10)
    held, widths = [], []
    for run, counts in enumerate(_simulate(prior, items, runs, seed)[1]):
        band = eb.prior_band(counts, rates=prior[0][at], level=LEVEL, seed=run)
        held.append((band["low"] <= shares[at]) & (shares[at] <= band["high"]))
        widths.append(band["high"] - band["low"])
    return float(np.mean(held)), float(np.mean(widths))


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments coverage", description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--band-runs", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--methods", nargs="*", default=["npmle", "gamma", "smooth", "auto"])
    options = parser.parse_args(argv)
    columns = options.methods + ["band", "its width"] * (options.band_runs > 0)
    print(f"| Prior | Items | {' | '.join(columns)} |\n|---|" + "---:|" * (len(columns) + 1))
    for name, prior in priors().items():
        for items in (100, 1000):
            cells = [
                f"{100 * of_intervals(prior, items, options.runs, options.seed, method):.1f}"
                for method in options.methods
            ]
            if options.band_runs:
                held, width = of_bands(prior, items, options.band_runs, options.seed)
                cells += [f"{100 * held:.0f}", f"{width:.2f}"]
            print(f"| {name} | {items:,} | {' | '.join(cells)} |", flush=True)
