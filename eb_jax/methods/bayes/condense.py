"""Fewer rows with the same likelihood, so that sampling costs no more as a catalogue grows.

An item's log-likelihood is a smooth function of its log count, once that is large, and of its log
exposure. A sum of it over many rows is then matched by the Gauss rule of those rows, found as in
Golub and Welsch (1969), "Calculation of Gauss quadrature rules".
"""

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.histogram import Histogram, shortened
from eb_jax.core.loops import while_loop
from eb_jax.core.precision import Array, namespace

NODES = 16


def condense(data: Histogram) -> Histogram:
    """One instance without padding: at most 32 rows if it has one exposure, or 16 for a count."""
    return shortened(data, _condensed)


def _condensed(data: Histogram) -> Histogram:
    counts, exposure, weights = data
    if exposure.min() == exposure.max():
        large, masses = _gauss_rule(counts[NODES:], weights[NODES:])
        counts, weights = np.r_[counts[:NODES], large], np.r_[weights[:NODES], masses]
        return Histogram(counts, exposure[: counts.size], weights)
    values, starts = np.unique(counts, return_index=True)
    rules = map(_gauss_rule, np.split(exposure, starts[1:]), np.split(weights, starts[1:]))
    times, masses = zip(*rules, strict=True)
    return Histogram(values.repeat(list(map(len, times))), *map(np.concatenate, (times, masses)))


def condense_resident(data: Histogram) -> Histogram:
    """The same for a sweep's batch, in 32 rows; the padding has no weight, and finite terms."""
    counts, weights = jnp.where(data.weights > 0, data.counts, 1.0), data.weights
    if counts.shape[1] > 2 * NODES:
        rest = counts[:, NODES:], weights[:, NODES:]
        rules = jax.lax.map(lambda rows: _gauss_rule(*rows), rest)  # in turn: see `core.linalg`
        long = weights[:, 2 * NODES, None] > 0
        counts, weights = (
            jnp.hstack([part[:, :NODES], jnp.where(long, rule, part[:, NODES : 2 * NODES])])
            for part, rule in zip((counts, weights), rules, strict=True)
        )
    return Histogram(counts, jnp.broadcast_to(data.exposure[:, :1], counts.shape), weights)


def _gauss_rule(values: Array, weights: Array) -> tuple[Array, Array]:
    """Values and weights that sum polynomials in log(value) of degree 31 exactly, by Lanczos."""
    if values.size <= NODES:
        return values, weights
    xp = namespace(values)
    logs, first = xp.log(values / values[0]), np.eye(NODES)[:, :1]

    def extend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        size, basis = state
        vector = logs * basis[size - 1]
        for _ in range(2):  # the second pass removes what rounding left of the first
            vector -= (basis @ vector) @ basis
        length = xp.sqrt(vector @ vector)
        vector /= xp.where(length > 1e-12 * logs.max(), length, np.inf)
        return size + 1, basis + (np.arange(NODES) == size)[:, None] * vector

    start = 1, first * xp.sqrt(weights / weights.sum())
    basis = while_loop(xp, lambda state: state[0] < NODES, extend, start)[1]
    nodes, vectors = xp.linalg.eigh((basis * logs) @ basis.T)
    return values[0] * xp.exp(nodes), weights.sum() * vectors[0] ** 2
