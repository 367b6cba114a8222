"""The likelihood ratio of separate priors to a shared one, and its distribution under the null."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.histogram import Histogram, group_by_size
from eb_jax.core.precision import Array
from eb_jax.methods.fitting import fit
from eb_jax.methods.npmle import NPMLE
from eb_jax.studies.grouping.few_atoms import limited_log_likelihood
from eb_jax.studies.grouping.samples import Cells, GroupCounts, Rounding, Sample

_PAPER_ATOMS = 5
_RESAMPLES_PER_BATCH = 32
_SHORTFALL = 0.1  # the certified bound on a fit's total log-likelihood; the true one is far less
_TIE = 1e-3  # statistics this close differ only by the solver's tolerance
# Labels are permuted within exposures if that moves this share of what a free shuffle would move.
_ENOUGH_MIXING = 0.7


class Calibrated(NamedTuple):
    """A p-value, and how it was reached."""

    p_value: float
    resampling: str
    resamples: int
    converged: bool


def chi_square_test(tallies: Sequence[GroupCounts]) -> tuple[Array, int, Array]:
    """The paper's test on tallies with equally many groups: statistics, freedom, p-values."""
    statistics, _ = likelihood_ratios(tallies, _PAPER_ATOMS)
    freedom = (2 * _PAPER_ATOMS - 1) * (len(tallies[0].weights) - 1)
    return statistics, freedom, special.chdtrc(freedom, statistics)


def likelihood_ratios(
    tallies: Sequence[GroupCounts], atoms: int | None = None
) -> tuple[Array, Array]:
    """Twice the log-likelihood gained by fitting groups apart, and whether the fits converged."""
    summaries = [part for tally in tallies for part in (tally.pooled(), *tally.apart())]
    totals, converged = (x.reshape(len(tallies), -1) for x in _log_likelihoods(summaries, atoms))
    return np.maximum(2 * (totals[:, 1:].sum(axis=1) - totals[:, 0]), 0.0), converged.all(axis=1)


def _log_likelihoods(summaries: list[Histogram], atoms: int | None) -> tuple[Floats, Bools]:
    """Fit each distinct histogram once (permutations all share the pooled one), and do not warn."""
    keys = [b"".join(column.tobytes() for column in summary) for summary in summaries]
    different = dict(zip(keys, summaries, strict=True))
    method = NPMLE(tol=np.clip(_SHORTFALL / summaries[0].weights.sum(), 1e-6, 1e-4))
    totals, converged = np.empty(len(different)), np.empty(len(different), bool)
    for positions, batch in group_by_size(list(different.values())):
        fits = method._fit_batch(batch)
        totals[positions] = (
            limited_log_likelihood(batch, fits, atoms) if atoms else fits.log_likelihood
        )
        converged[positions] = fits.converged
    position = {key: at for at, key in enumerate(different)}
    order = [position[key] for key in keys]
    return totals[order], converged[order]


def calibrate(
    sample: Sample,
    rng: np.random.Generator,
    resamples: int,
    enough: int,
    progress: Callable[[int, int], object] | None = None,
) -> Calibrated:
    """A p-value that stops once `enough` resamples are as extreme.

    It is from Besag and Clifford (1991), "Sequential Monte Carlo p-values".
    Every item must have some exposure, and every group from 0 to the last some items.
    """
    sample = sample.where(np.lexsort((sample.counts, sample.exposure)))
    rounding = Rounding(sample)
    cells = rounding.cells(sample.counts)
    (observed,), (converged,) = likelihood_ratios([cells.tally(sample.group)])
    resampling, draw, usable = _null_model(sample, rounding, cells, rng)
    extreme = np.zeros(0, bool)
    while len(extreme) < resamples and extreme.sum() < enough:
        batch = [draw() for _ in range(min(_RESAMPLES_PER_BATCH, resamples - len(extreme)))]
        statistics, settled = likelihood_ratios(batch)
        extreme = np.r_[extreme, statistics >= observed - _TIE]
        converged &= settled.all()
        if progress:
            progress(resamples if extreme.sum() >= enough else len(extreme), resamples)
    if extreme.sum() < enough:
        p_value = (extreme.sum() + 1) / (resamples + 1)
    else:
        resamples = int(np.flatnonzero(extreme)[enough - 1]) + 1
        p_value = enough / resamples
    return Calibrated(float(p_value), resampling, resamples, bool(converged and usable))


def _null_model(
    sample: Sample, rounding: Rounding, cells: Cells, rng: np.random.Generator
) -> tuple[str, Callable[[], GroupCounts], bool]:
    """A name, a way to draw tallies from one shared prior, and whether that prior converged.

    Items of equal exposure are exchangeable, so permuting their labels is exact. Where exposure
    gives the group away there is nothing to permute, and counts are drawn from the pooled fit.
    """
    _, starts, stratum = np.unique(sample.exposure, return_index=True, return_inverse=True)
    if _mixing(sample.group, stratum) >= _ENOUGH_MIXING:
        return "permutation", functools.partial(_permuted, cells, sample.group, starts, rng), True
    pooled = fit(sample.counts, sample.exposure, "smooth")
    assert pooled.prior is not None
    prior = pooled.prior.components()

    def simulated() -> GroupCounts:
        part = rng.choice(len(prior.weights), len(stratum), p=prior.weights)
        shapes = 1 / np.maximum(prior.dispersions[part], 1e-30)
        rates = prior.means[part] * rng.standard_gamma(shapes) / shapes
        return rounding.cells(rng.poisson(rates * sample.exposure)).tally(sample.group)

    return "bootstrap", simulated, bool(pooled.converged)


def _permuted(cells: Cells, group: Ints, starts: Ints, rng: np.random.Generator) -> GroupCounts:
    shuffled = group.copy()
    for stratum in np.split(shuffled, starts[1:]):
        rng.shuffle(stratum)
    return cells.tally(shuffled)


def _mixing(group: Ints, stratum: Ints) -> float:
    """Labels changed by a shuffle within strata, over those by a free one, in the worst group."""
    sizes = np.bincount(group)
    pairs, together = np.unique(stratum * len(sizes) + group, return_counts=True)
    moved = together * (1 - together / np.bincount(stratum)[pairs // len(sizes)])
    return np.min(np.bincount(pairs % len(sizes), moved) / (sizes * (1 - sizes / len(group))))
