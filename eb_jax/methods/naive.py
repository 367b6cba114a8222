"""Each item on its own: Poisson at count / exposure."""

import dataclasses

import jax
import jax.numpy as jnp

from eb_jax.core.histogram import Histogram
from eb_jax.core.likelihood import log_peak
from eb_jax.core.precision import namespace
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.cases import Cases, own_rates
from eb_jax.methods.protocol import Method, map_instances
from eb_jax.methods.result import Fit


class NaiveFit(Fit, kw_only=True):
    """There is no prior, so an item that was never observed is given no demand."""

    def _rates(self, cases: Cases) -> Mixture:
        return own_rates(cases)


@dataclasses.dataclass(frozen=True)
class Naive(Method):
    """The paper's naive method."""

    _has_prior = False

    def _fit_batch(self, data: Histogram) -> Fit:
        total = map_instances(_log_likelihood, data)
        return NaiveFit(log_likelihood=total, converged=namespace(total).isfinite(total))


@jax.jit
def _log_likelihood(data: Histogram) -> jax.Array:
    return jnp.sum(data.weights * log_peak(data.counts), axis=1)
