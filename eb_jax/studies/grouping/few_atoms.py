"""The most likely prior of a few atoms, which unlike the NPMLE has many local optima."""

import numpy as np

from eb_jax.core.arrays import Floats
from eb_jax.core.batching import take
from eb_jax.core.histogram import Histogram
from eb_jax.distributions.priors import DiscretePrior
from eb_jax.methods.npmle import NPMLE
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.npmle.driver import maximise
from eb_jax.methods.npmle.start import merge_closest
from eb_jax.methods.result import Fit


def limited_log_likelihood(data: Histogram, unlimited: Fit, atoms: int) -> Floats:
    """Each instance's log-likelihood with at most `atoms` atoms, given its NPMLE.

    An NPMLE with no more than that is the answer. Otherwise it is the better of two local searches:
    from evenly spread atoms, and from the NPMLE with its closest atoms merged.
    """
    assert isinstance(unlimited.prior, DiscretePrior)
    totals = unlimited.log_likelihood.copy()
    crowded = np.count_nonzero(unlimited.prior.weights, axis=1) > atoms
    if crowded.any():
        data, limits = take(data, crowded), Limits(NPMLE.tol, NPMLE.max_iterations, atoms)
        merged = take(unlimited.prior, (crowded, None))
        while (too_many := np.count_nonzero(merged.weights, axis=-1) > atoms).any():
            merged = merge_closest(merged, too_many)
        found = [maximise(data, limits, start=start) for start in (None, merged)]
        totals[crowded] = np.fmax(*(each.log_likelihood[:, 0] for each in found))
    return totals
