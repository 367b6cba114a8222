"""Posteriors that are worked out again for each question, because they are too many to keep.

A million items that each have their own exposure would take gigabytes, and reading those back takes
longer than Bayes' rule once its gamma functions, which depend only on the count, are in a table.
"""

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import bucket, map_chunks, pad, snug, widen
from eb_jax.core.histogram import distinct
from eb_jax.core.likelihood import MAX_KERNEL_COUNT, log_kernel, log_peak
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.mixture import Components, Mixture
from eb_jax.distributions.tails import POISSON_DISPERSION

_FEWEST_CASES = 2**16
_CASES_PER_COUNT = 16


class Posteriors(Components):
    """The demand of each case under one prior."""

    prior: Mixture  # (components,)
    constants: Array  # (components, distinct counts): the terms that no exposure changes
    cases: tuple[Array, ...]  # each one's row of `constants`, count, exposure and horizon
    means: Array
    log_marginals: Array

    @classmethod
    def of(cls, priors: Mixture, counts: Array, exposure: Array, horizon: Array) -> Self | None:
        """None unless `priors` is a batch of one, and many cases share few counts."""
        if is_traced(priors, counts, exposure, horizon) or len(priors.weights) > 1:
            return None
        if counts.size < _FEWEST_CASES or counts.max() > MAX_KERNEL_COUNT or not priors.mean() > 0:
            return None
        (values,), index = distinct(counts.astype(np.int64))
        if values.size * _CASES_PER_COUNT > counts.size:
            return None
        prior = jax.tree.map(lambda part: pad(part[0], max(snug(part.size), 16)), priors)
        prior = prior.replace(dispersions=np.maximum(prior.dispersions, POISSON_DISPERSION))
        constants = np.asarray(_constants(prior, pad(1.0 * values, bucket(values.size, 64, 4))))
        cases = np.broadcast_arrays(index.astype(np.int32), 1.0 * counts, exposure, horizon)
        law = cls(prior, constants, tuple(cases), None, None)
        means, logs = law.map_rows(None, np.arange(counts.size))
        return law.replace(means=means, log_marginals=logs)

    def mean(self) -> Array:
        return self.means

    def variance(self) -> Array:
        return self.map_rows(Mixture.variance, np.arange(len(self.means)))

    def map_rows(self, kernel: Any, rows: Array, *arguments: Array, cells: int = 2**13) -> Any:
        xp = namespace(self, rows, *arguments)
        with jax.core.eval_context():
            tables = self.prior, self.constants
            tables = jax.device_put(tables) if xp is np else tables
        cases = [xp.asarray(column)[rows] for column in self.cases]
        width = widen(max(16, 8 * cells // bucket(len(self.constants), 16)))
        ask = functools.partial(_ask, kernel, *tables)
        return map_chunks(ask, cases, *(1.0 * argument for argument in arguments), width=width)


@jax.jit
def _constants(prior: Mixture, counts: jax.Array) -> jax.Array:
    dispersions = prior.dispersions[:, None]
    at_peak = log_kernel(counts, counts, jnp.ones(()), dispersions)
    # The kernel puts a floor under rates, which would let a rate of 0 explain a sale.
    at_peak += 1e30 * ((prior.means[:, None] == 0) & (counts > 0))
    return jnp.log(prior.weights[:, None]) + log_peak(counts, dispersions) - at_peak


@functools.partial(jax.jit, static_argnums=0)
def _ask(kernel: Any, prior: Mixture, constants: jax.Array, cases: Any, *arguments: Array) -> Any:
    """With no kernel, each case's mean and the log-probability of its count."""
    index, counts, exposure, horizon = cases
    means, dispersions = prior.means[:, None], prior.dispersions[:, None]
    # XLA would fuse the gather and the logarithms of the means into the rest, and leave it scalar.
    constants = jax.lax.optimization_barrier(constants.at[:, index].get(mode="promise_in_bounds"))
    logs = constants + log_kernel(counts, means, exposure, dispersions)
    top, ones = logs.max(axis=0), jnp.ones(len(means))
    total = ones @ (joint := jnp.exp(logs - top))
    growth = 1 + dispersions * counts
    weights = joint * (1 / total)
    means = horizon * means * growth / (1 + dispersions * means * exposure)
    if kernel is None:
        log_exposure = jnp.log(jnp.where(counts > 0, exposure, 1.0))
        return ones @ (weights * means), top + jnp.log(total) + counts * log_exposure
    return kernel(Mixture(weights.T, means.T, (dispersions / growth).T), *arguments)
