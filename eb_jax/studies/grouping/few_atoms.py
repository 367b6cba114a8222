"""The most likely prior of a few atoms, which unlike the NPMLE has many local optima."""

import numpy as np

from eb_jax.core.batching import take
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array
from eb_jax.distributions.priors import DiscretePrior
from eb_jax.methods.npmle import NPMLE
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.npmle.driver import maximise
from eb_jax.methods.result import Fit


def limited_log_likelihood(data: Histogram, unlimited: Fit, atoms: int) -> Array:
    """Each instance's log-likelihood with at most `atoms` atoms, given its NPMLE.

    An NPMLE with no more than that is the answer. Otherwise it is the better of two local searches:
    from evenly spread atoms, and from the NPMLE with its closest atoms merged.
    """
    rates, weights = unlimited.prior.atoms, unlimited.prior.weights  # type: ignore[union-attr]
    totals, crowded = unlimited.log_likelihood.copy(), np.count_nonzero(weights, axis=1) > atoms
    if crowded.any():
        data, limits = take(data, crowded), Limits(NPMLE.tol, NPMLE.max_iterations, atoms)
        starts = None, _merged(np.sqrt(rates[crowded]), weights[crowded], atoms)
        found = [maximise(data, limits, start=start).log_likelihood[:, 0] for start in starts]
        totals[crowded] = np.fmax(*found)
    return totals


def _merged(roots: Array, weights: Array, atoms: int) -> DiscretePrior:
    """Ward's clustering of neighbours, on the scale where every Poisson is equally wide."""
    while True:
        order = np.argsort(np.where(weights > 0, roots, np.inf), axis=1)
        roots, weights = (np.take_along_axis(part, order, 1) for part in (roots, weights))
        (rows,) = np.nonzero(weights[:, atoms])
        if not rows.size:
            return DiscretePrior(roots[:, :atoms] ** 2, weights[:, :atoms])
        left, right = weights[rows, :-1], weights[rows, 1:]
        share = right / np.where(right > 0, left + right, 1.0)
        steps = np.diff(roots[rows], axis=1)
        at = np.where(right > 0, left * share * steps**2, np.inf).argmin(axis=1)
        roots[rows, at] += (share * steps)[np.arange(rows.size), at]
        weights[rows, at] += weights[rows, at + 1]
        weights[rows, at + 1] = 0
