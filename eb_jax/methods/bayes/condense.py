"""Fewer rows with the same likelihood, so that sampling costs no more as a catalogue grows.

An item's log-likelihood is a smooth function of its log count, once that is large, and of its log
exposure. A sum of it over many rows is then matched by the Gauss rule of those rows, found as in
Golub and Welsch (1969), "Calculation of Gauss quadrature rules".
"""

import numpy as np

from eb_jax.core.arrays import Floats
from eb_jax.core.histogram import Histogram, from_columns

NODES = 16


def condense(data: Histogram) -> Histogram:
    """One instance without padding: at most 32 rows if it has one exposure, or 16 for a count."""
    if data.sold_out is not None:
        halves = []
        for flag in np.unique(data.sold_out[data.weights > 0]):
            half = condense(Histogram(*data[:2], data.weights * (data.sold_out == flag)))
            halves.append([*half, np.full_like(half.counts, flag)])
        return from_columns(*np.hstack(halves))
    counts, exposure, weights = (column[data.weights > 0] for column in data)
    if exposure.min() == exposure.max():
        large, masses = _gauss_rule(counts[NODES:], weights[NODES:])
        counts, weights = np.r_[counts[:NODES], large], np.r_[weights[:NODES], masses]
        return Histogram(counts, exposure[: counts.size], weights)
    values, starts = np.unique(counts, return_index=True)
    rules = map(_gauss_rule, np.split(exposure, starts[1:]), np.split(weights, starts[1:]))
    times, masses = zip(*rules, strict=True)
    return Histogram(values.repeat(list(map(len, times))), *map(np.concatenate, (times, masses)))


def _gauss_rule(values: np.ndarray, weights: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Values and weights that sum polynomials in log(value) of degree 31 exactly, by Lanczos."""
    if values.size <= NODES:
        return values, weights
    logs = np.log(values / values[0])
    basis = np.sqrt(weights / weights.sum())[None]
    while len(basis) < NODES:
        vector = logs * basis[-1]
        for _ in range(2):  # the second pass removes what rounding left of the first
            vector -= (basis @ vector) @ basis
        if (length := np.linalg.norm(vector)) <= 1e-12 * logs.max():
            break
        basis = np.vstack([basis, vector / length])
    nodes, vectors = np.linalg.eigh((basis * logs) @ basis.T)
    return values[0] * np.exp(nodes), weights.sum() * vectors[0] ** 2
