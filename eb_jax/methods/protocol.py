"""What a method is."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, ParamSpec, TypeVar

import jax
import numpy as np

from eb_jax.core.batching import lanes_for, map_chunks
from eb_jax.core.compiling import quick_jit
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.core.snapshot import Snapshot
from eb_jax.distributions.censoring import log_marginal_at_least
from eb_jax.distributions.posteriors import Posteriors
from eb_jax.distributions.priors import Prior
from eb_jax.methods.result import Fit

P = ParamSpec("P")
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
    _traceable: ClassVar[bool] = True  # whether a sweep can compile `_finish` and its `predict`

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
    def _bulk(self) -> int:
        """How many ordinary fits' room one of these takes in a sweep's batch."""
        return 1

    def _prepare(self, data: Histogram) -> Any:
        """The `staged` steps of a fit, between which the host may pick shapes from the results."""

    def _finish(self, data: Histogram, prepared: Any) -> Fit:
        """The rest of the fit, which a sweep compiles together with its predictions."""
        return self._fit_batch(without_blanks(data))

    def _advice(self, failed: Fit) -> str:
        """What a user should change, given the batch of fits that did not converge."""
        return "its log-likelihood is not finite, so the prior rules out a count that was observed"


def staged(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a step when its arguments are on a device, so that they stay there.

    With NumPy arrays or tracers it runs as written. Keywords and a method's `self` are static.
    """

    @functools.wraps(function)
    def run(*args: P.args, **settings: P.kwargs) -> T:
        method = Snapshot(args[0]) if isinstance(args[0], Method) else None
        arrays = args[method is not None :]
        leaves = jax.tree.leaves(arrays)
        if not any(isinstance(leaf, jax.Array) for leaf in leaves) or is_traced(leaves):
            return function(*args, **settings)
        return _stage(function, method, tuple(settings.items()), arrays)

    return run


@functools.partial(quick_jit, static_argnums=(0, 1, 2))
def _stage(function: Any, method: Snapshot[Method] | None, settings: Any, arrays: Any) -> Any:
    return function(*([method.value] if method else []), *arrays, **dict(settings))


def without_blanks(data: Histogram) -> Histogram:
    """Padding instances get one item, so that no method has to allow for them."""
    blank = (data.weights[:, :1] == 0) & (np.arange(data.weights.shape[1]) == 0)
    return jax.tree.map(lambda column: namespace(data).where(blank, 1.0, column), data)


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
    many = Posteriors.of(components, counts, exposure, 1.0)
    logs = many.log_marginals if many else components.log_marginal(prior_of[used], counts, exposure)
    if data.sold_out is not None:
        flags = data.sold_out.ravel()[used]
        bounds = log_marginal_at_least(components, prior_of[used], counts * flags, exposure)
        logs = xp.where(flags > 0, bounds, logs)
    terms = weights * logs
    if xp is np:
        return np.bincount(used // rows, terms, instances)
    return terms.reshape(instances, rows).sum(axis=1)
