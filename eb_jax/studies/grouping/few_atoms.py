"""The most likely prior of a few atoms, which unlike the NPMLE has many local optima."""

import numpy as np

from eb_jax.core.batching import pad, take
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array
from eb_jax.methods.npmle import NPMLE
from eb_jax.methods.npmle.driver import Settings, _run, _slots_for
from eb_jax.methods.npmle.objective import ZERO_ROOT, Problem, Support
from eb_jax.methods.result import Fit


def limited_log_likelihood(data: Histogram, unlimited: Fit, atoms: int) -> Array:
    """Each instance's log-likelihood with at most `atoms` atoms, given its NPMLE.

    An NPMLE with no more than that is the answer. Otherwise it is the better of two local searches:
    from evenly spread atoms, and from the NPMLE with its closest atoms merged.
    """
    rates, weights = unlimited.prior.atoms, unlimited.prior.weights  # type: ignore[union-attr]
    totals, crowded = unlimited.log_likelihood.copy(), np.count_nonzero(weights, axis=1) > atoms
    if crowded.any():
        data, method = take(data, crowded), NPMLE(max_atoms=atoms)
        unit, items = data.exposure.max(axis=1, keepdims=True), data.weights.sum(axis=1)
        problems = Problem(data.counts, data.exposure / unit, data.weights / items[:, None], None)
        start = _merged(np.sqrt(rates[crowded] * unit), weights[crowded], atoms)
        found = _run(problems, start, Settings(method.tol, method.max_iterations, max_atoms=atoms))
        from_merged = items * found.mean_log_likelihood
        totals[crowded] = np.fmax(from_merged, method._fit_batch(data).log_likelihood)
    return totals


def _merged(roots: Array, weights: Array, atoms: int) -> Support:
    """Ward's clustering of neighbours, on the scale where every Poisson is equally wide."""
    while True:
        order = np.argsort(np.where(weights > 0, roots, np.inf), axis=1)
        roots, weights = (np.take_along_axis(part, order, 1) for part in (roots, weights))
        (rows,) = np.nonzero(weights[:, atoms])
        if not rows.size:
            roots, weights = (pad(part[:, :atoms], _slots_for(atoms)) for part in (roots, weights))
            return Support(np.maximum(roots, ZERO_ROOT), weights)
        left, right = weights[rows, :-1], weights[rows, 1:]
        share = right / np.where(right > 0, left + right, 1.0)
        steps = np.diff(roots[rows], axis=1)
        at = np.where(right > 0, left * share * steps**2, np.inf).argmin(axis=1)
        roots[rows, at] += (share * steps)[np.arange(rows.size), at]
        weights[rows, at] += weights[rows, at + 1]
        weights[rows, at + 1] = 0
