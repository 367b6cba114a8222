"""What a method is."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from eb_jax.core.batching import map_chunks, widen
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array, namespace
from eb_jax.distributions.priors import Prior
from eb_jax.methods.result import Fit

T = TypeVar("T")

_ROWS_A_CALL = 2**10


class Method:
    """A method's settings, kept apart from any data. Subclass it to add a method of your own.

    >>> import eb_jax as eb
    >>> class CommonRate(eb.Method):
    ...     def estimate_prior(self, counts, exposure, weights):
    ...         return eb.DiscretePrior(weights @ counts / (weights @ exposure), 1.0)
    >>> eb.fit([0, 1, 5], method=CommonRate()).predict([0, 5]).mean()
    array([2., 2.])
    """

    @property
    def name(self) -> str:
        """What fits, warnings and tables call this method."""
        return type(self).__name__.lower()

    def estimate_prior(self, counts: Array, exposure: Array, weights: Array) -> Prior:
        """One catalogue's prior, in JAX code that can be traced.

        The arguments are float64 arrays of shape (rows,): distinct pairs of count and exposure,
        and the number of items with each. Rows of padding are 0 in all three.
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate_prior")

    def _fit_batch(self, data: Histogram) -> Fit:
        """Fit (instances, rows) histograms. Methods that report more than a prior replace this."""
        prior = map_instances(functools.partial(_estimate_priors, self), data)
        total = log_likelihood(prior, data)
        return Fit(prior=prior, log_likelihood=total, converged=namespace(total).isfinite(total))

    def _advice(self, failed: Fit) -> str:
        """What a user should change, given the batch of fits that did not converge."""
        return "its log-likelihood is not finite, so the prior rules out a count that was observed"


@functools.partial(jax.jit, static_argnums=0)
def _estimate_priors(method: Method, data: Histogram) -> Prior:
    return jax.vmap(method.estimate_prior)(*data)


def map_instances(kernel: Callable[[Histogram], T], data: Histogram) -> T:
    """Apply a jitted kernel that takes a batch to any number of instances."""
    instances, rows = data.counts.shape
    width = 1 if instances == 1 else max(1, widen(_ROWS_A_CALL) // max(rows, 32))
    return map_chunks(kernel, data, width=width)


def log_likelihood(priors: Prior, data: Histogram) -> Array:
    """Each instance's total log-likelihood under its own prior, or under a batch of one."""
    xp = namespace(priors, data)
    components = priors.components()
    instances, rows = data.counts.shape
    prior_of = np.repeat(np.arange(instances) % len(components.weights), rows)
    used = np.flatnonzero(data.weights) if xp is np else np.arange(instances * rows)
    counts, exposure, weights = (column.ravel()[used] for column in data)
    terms = weights * components.log_marginal(prior_of[used], counts, exposure)
    if xp is np:
        return np.bincount(used // rows, terms, instances)
    return terms.reshape(instances, rows).sum(axis=1)
