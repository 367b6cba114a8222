"""Learn effects and their spreads: a log-linear mixed model, by penalised quasi-likelihood.

The method is that of Breslow and Clayton (1993), "Approximate inference in generalized linear mixed
models", with a negative binomial's variance. Each spread is averaged over a prior that gives even
odds to none at all, and a term that leaves those odds nearly as they were gets none, so a useless
attribute changes nothing.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from eb_jax.core.attributes import Attribute
from eb_jax.core.batching import map_chunks, widen
from eb_jax.core.precision import Array
from eb_jax.distributions.censoring import score
from eb_jax.distributions.mixture import normalise
from eb_jax.methods.effects import AttributeEffects, AttributeTerm, Column, log_average, terms_for

_MAX_ITERATIONS = 300
_FREE_ITERATIONS, _SETTLING = 60, 0.9
_TOLERANCE = 1e-3  # of each effect's own standard error
_SPREADS = np.r_[0.0, np.geomspace(0.02, 5.0, 40)]
_HALF_CAUCHY = 1 / (_SPREADS[1:] / 0.3 + 0.3 / _SPREADS[1:])
_LOG_CHANCES = np.log(np.r_[1.0, _HALF_CAUCHY / _HALF_CAUCHY.sum()])
# A term comes in by degrees as the chance that it has any spread rises between these.
_UNCONVINCED, _CONVINCED = 0.6, 0.9
# Counts are cut off this many deviations up, so that one best-seller cannot lift its category.
_FURTHEST = 4.0
_LONGEST_STEP = 1.0
_TYPICAL = 127


class Learned(NamedTuple):
    effects: AttributeEffects
    factors: Array  # (items,) under which the counts keep the spread that fitting took from them
    converged: bool


class _Residuals(NamedTuple):
    """Of each item, in the log of its expected count."""

    score: Array
    information: Array
    squared: Array  # the expected square of demand less its mean


def learn_effects(
    attributes: list[Attribute],
    counts: Array,
    exposure: Array,
    weights: Array | None,
    sold_out: Array | None,
) -> Learned:
    """The effects of checked attributes. Some item must have exposure and weight."""
    weights = np.broadcast_to((exposure > 0) * (1.0 if weights is None else weights), counts.shape)
    pairs = [(term, each) for each in attributes for term in terms_for(each, weights)]
    sizes = [1] + [len(term.labels) for term, _ in pairs]
    blocks = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    columns = [term.column(each) for term, each in pairs]
    design = _design(columns, sizes[1:], len(counts))
    unknown = np.zeros(len(counts))  # the log mean of the effects that each item lacks

    def fitted_terms() -> list[AttributeTerm]:
        return [
            term.replace(log_factors=logs[at], spread=np.sqrt(variances[at][0]))
            for (term, _), at in zip(pairs, blocks[1:], strict=True)
        ]

    logs, variances = np.zeros((2, sum(sizes)))
    logs[0] = np.log((weights @ counts + 0.5) / (weights * exposure).sum())
    dispersion, errors, squares = 1.0, np.zeros(sum(sizes)), design.power(2)
    for done in range(_MAX_ITERATIONS):
        expected = np.maximum(exposure * np.exp(design @ logs + unknown), 1e-200)
        found = _residuals(counts, sold_out, expected, dispersion)
        variance = squares @ errors
        kept = 1 - np.minimum(variance * found.information, 0.9)  # 1 less each item's leverage
        curvature = (design.T @ sparse.diags(weights * found.information) @ design).tocsr()
        pull = design.T @ (weights * found.score) + curvature @ logs
        for block in blocks[1:]:
            # Two terms that explain the same thing can pass it back and forth, so this settles.
            change = _variance(curvature, pull, logs, block) - variances[block]
            variances[block] += change * _SETTLING ** max(done - _FREE_ITERATIONS, 0)
        target, errors = _solve(curvature, pull, logs, variances)
        step, before = target - logs, dispersion
        logs = logs + step * min(1.0, _LONGEST_STEP / max(np.abs(design @ step).max(), 1e-300))
        log_factors = design @ logs - logs[0] + unknown
        log_centre = np.log(np.average(np.exp(log_factors), weights=weights))
        lacking = (
            (column.level < 0) * term.variance()
            for column, term in zip(columns, fitted_terms(), strict=True)
        )
        shift = log_average(sum(lacking), log_centre) - unknown
        unknown = unknown + shift / 2
        trust = weights / (1 + dispersion * expected) ** 2
        excess = trust @ (found.squared - expected * kept) / (trust @ (expected**2 * kept))
        dispersion = float(np.sqrt(np.clip(excess, 1e-12, 100.0) * dispersion))
        noise = (1 / expected + before) / np.sqrt(weights.sum())
        converged = (np.abs(step) <= _TOLERANCE * np.sqrt(errors) + 1e-6).all()
        converged &= np.abs(shift).max() <= _TOLERANCE
        if converged := converged and abs(dispersion - before) <= 0.01 * np.median(noise):
            break
    members = (design != 0).T @ weights
    terms = tuple(
        term.replace(items=members[at]) for term, at in zip(fitted_terms(), blocks[1:], strict=True)
    )
    names = tuple(attribute.name for attribute in attributes)
    # An item has drawn its own factor toward its count. Undoing part of that studentises it.
    own = np.maximum(variance - errors[0], 0.0) * found.score / (np.sqrt(kept) + kept)
    factors = np.exp(log_factors - log_centre - own.clip(-_LONGEST_STEP, _LONGEST_STEP))
    middles = (np.arange(_TYPICAL) + 0.5) / _TYPICAL
    typical = np.exp(np.quantile(log_factors[weights > 0] - log_centre, middles))
    effects = AttributeEffects(names=names, terms=terms, log_centre=log_centre, typical=typical)
    return Learned(effects, factors, converged)


def _design(columns: list[Column], sizes: list[int], items: int) -> sparse.csr_array:
    """(items, effects), led by a column of ones for the catalogue's own log rate."""
    parts = [sparse.csr_array(np.ones((items, 1)))]
    for (level, loading), size in zip(columns, sizes, strict=True):
        (rows,) = np.nonzero(level >= 0)
        parts.append(sparse.csr_array((loading[rows], (rows, level[rows])), (items, size)))
    return sparse.hstack(parts, format="csr")


def _residuals(
    counts: Array, sold_out: Array | None, expected: Array, dispersion: float
) -> _Residuals:
    growth = 1 + dispersion * expected
    counts = np.minimum(counts, expected + _FURTHEST * (1 + np.sqrt(expected * growth)))
    found = _Residuals((counts - expected) / growth, expected / growth, (counts - expected) ** 2)
    if sold_out is not None:
        least, mean, growth = counts[sold_out], expected[sold_out], growth[sold_out]
        kernel = functools.partial(_bound_score, np.float64(dispersion))
        slope, fall = map_chunks(kernel, least, mean, width=widen(1024))
        found.score[sold_out], found.information[sold_out] = slope, fall
        found.squared[sold_out] = growth * (slope * (least - mean + growth - 1) + mean)
    return found


@jax.jit
def _bound_score(dispersion: Array, counts: Array, mean: Array) -> tuple[Array, Array]:
    return score(counts, np.ones(()), mean, dispersion)


def _variance(curvature: sparse.csr_array, pull: Array, logs: Array, block: slice) -> float:
    """The variance of one term's effects that shrinks them as averaging over its spread would.

    The other terms are held still, and the catalogue's rate is integrated out.
    """
    others = logs.copy()
    others[0] = others[block] = 0.0
    pull = pull - curvature @ others
    information, shared = curvature.diagonal()[block], curvature[[0]].toarray()[0]
    variances = _SPREADS[:, None] ** 2
    errors = variances / (1 + variances * information)
    left = np.maximum(shared[0] - errors @ shared[block] ** 2, 1e-12 * shared[0])
    unexplained = pull[0] - errors @ (shared[block] * pull[block])
    gain = errors @ pull[block] ** 2 + unexplained**2 / left
    heights = (gain - np.log1p(variances * information).sum(axis=1) - np.log(left)) / 2
    shares, _ = normalise(heights + _LOG_CHANCES)
    belief = np.clip((1 - shares[0] - _UNCONVINCED) / (_CONVINCED - _UNCONVINCED), 0.0, 1.0)
    shares[1:] *= belief
    shares[0] = 1 - shares[1:].sum()
    typical = max(information.mean(), 1e-300)
    kept = 1 / (1 + _SPREADS**2 * typical)
    return shares @ (_SPREADS**2 * kept) / (shares.clip(0) @ kept)


def _solve(
    curvature: sparse.csr_array, pull: Array, logs: Array, variances: Array
) -> tuple[Array, Array]:
    """The likeliest effects under these variances, and each one's variance given the rest."""
    precisions = np.r_[1e-9, 1 / np.maximum(variances[1:], 1e-14)]
    matrix = curvature + sparse.diags(precisions)
    errors = 1 / matrix.diagonal()
    step, _ = cg(matrix, pull - matrix @ logs, rtol=1e-6, M=sparse.diags(errors), maxiter=500)
    live = np.r_[True, variances[1:] > 0]
    return live * (logs + step), live * errors
