"""What a method is."""

import functools
from collections.abc import Callable
from typing import Annotated, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import lanes_for, map_chunks
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array, namespace
from eb_jax.core.snapshot import Snapshot
from eb_jax.distributions.censoring import log_marginal_at_least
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

    # Raised in a class whenever its numbers change, so that a checkpoint never mixes old and new.
    _revision: ClassVar[int] = 1
    _has_prior: ClassVar[bool] = True  # without one, attributes have nothing to shift
    _takes_sold_out: ClassVar[bool] = False  # whether `_fit_batch` understands `Censored` data
    _differentiable: ClassVar[bool] = True  # whether JAX's derivatives of `_fit_batch` are right

    @property
    def name(self) -> str:
        """What fits, warnings and tables call this method."""
        return type(self).__name__.lower()

    def estimate_prior(
        self,
        counts: Annotated[jax.Array, "rows"],
        exposure: Annotated[jax.Array, "rows"],
        weights: Annotated[jax.Array, "rows"],
    ) -> Prior:
        """One catalogue's prior, in JAX code that can be traced.

        The arguments are float64 arrays of shape (rows,): distinct pairs of count and exposure,
        and the number of items with each. Rows of padding are 0 in all three.
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate_prior")

    def _fit_batch(self, data: Histogram) -> Fit:
        """Fit (instances, rows) histograms. Methods that report more than a prior replace this."""
        prior = map_instances(functools.partial(_estimate_priors, Snapshot(self)), data)
        total = log_likelihood(prior, data)
        return Fit(prior=prior, log_likelihood=total, converged=namespace(total).isfinite(total))

    @property
    def _traceable(self) -> bool:
        """Whether a sweep can compile `_fit_fixed` and the fit's `predict`, into a `Mixture`."""
        return True

    def _doublings(self, data: Histogram) -> jax.Array:
        """The `doublings` at which each instance should first be tried by `_fit_fixed`; traced."""
        return jnp.zeros(len(data.counts), int)

    def _fit_fixed(self, data: Histogram, doublings: int) -> tuple[Fit, jax.Array]:
        """A traced fit in shapes that grow with `doublings`, and which instances need more of it.

        The data have one exposure and counts of a few hundred at most. Instances with no weight
        are padding, and their results are not used.
        """
        blank = (data.weights[:, :1] == 0) & (jnp.arange(data.weights.shape[1]) == 0)
        harmless = Histogram(*(jnp.where(blank, 1.0, column) for column in data))
        return self._fit_batch(harmless), jnp.zeros(len(blank), bool)

    def _advice(self, failed: Fit) -> str:
        """What a user should change, given the batch of fits that did not converge."""
        return "its log-likelihood is not finite, so the prior rules out a count that was observed"


@functools.partial(jax.jit, static_argnums=0)
def _estimate_priors(method: Snapshot[Method], data: Histogram) -> Prior:
    return jax.vmap(method.value.estimate_prior)(*data)


def map_instances(kernel: Callable[[Histogram], T], data: Histogram) -> T:
    """Apply a jitted kernel that takes a batch to any number of instances."""
    instances, rows = data.counts.shape
    return map_chunks(
        kernel, data, width=lanes_for(instances, max(1, _ROWS_A_CALL // max(rows, 32)))
    )


def log_likelihood(priors: Prior, data: Histogram) -> Array:
    """Each instance's total log-likelihood under its own prior, or under a batch of one."""
    xp = namespace(priors, data)
    components = priors.components()
    instances, rows = data.counts.shape
    prior_of = np.repeat(np.arange(instances) % len(components.weights), rows)
    used = np.flatnonzero(data.weights) if xp is np else np.arange(instances * rows)
    counts, exposure, weights = (column.ravel()[used] for column in data[:3])
    logs = components.log_marginal(prior_of[used], counts, exposure)
    if data.sold_out is not None:
        flags = data.sold_out.ravel()[used]
        bounds = log_marginal_at_least(components, prior_of[used], counts * flags, exposure)
        logs = xp.where(flags > 0, bounds, logs)
    terms = weights * logs
    if xp is np:
        return np.bincount(used // rows, terms, instances)
    return terms.reshape(instances, rows).sum(axis=1)
