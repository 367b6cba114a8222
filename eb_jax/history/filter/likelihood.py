"""The core's negative binomial log-probability, with a cheaper constant and a written-out slope.

Learning evaluates it some twenty million times, in float32. It can do without the digits that the
core's constant keeps, and without the derivatives that JAX would build for it. With the core's, a
fit of 1,000 items x 36 periods takes twice as long.
"""

import jax
import jax.numpy as jnp

from eb_jax.core.likelihood import log_ratio
from eb_jax.core.precision import Array


@jax.custom_jvp
def log_pmf(count: Array, mean: Array, dispersion: Array) -> Array:
    """`core.likelihood.log_pmf` to within 0.001, for a positive mean and dispersion."""
    units, shape = jnp.maximum(count, 1), 1 / dispersion
    at_shape = _stirling_error(shape + 1) + (shape + 0.5) * jnp.log1p(dispersion) - 1
    peak = _stirling_error(shape + units) - at_shape - _stirling_error(units)
    peak -= jnp.log(2 * jnp.pi * units * (1 + dispersion * units)) / 2
    return jnp.where(count > 0, peak, 0) + log_ratio(count, mean, dispersion)


@log_pmf.defjvp
def _log_pmf_jvp(point: tuple[Array, ...], move: tuple[Array, ...]) -> tuple[Array, Array]:
    count, mean, dispersion = point
    shape, at_count = 1 / dispersion, 1 + dispersion * count
    excess = (count - mean) / (1 + dispersion * mean)
    digammas = _log_less_digamma(shape + jnp.maximum(count, 1)) - _log_less_digamma(shape + 1)
    digammas += jnp.log1p(dispersion) - dispersion
    growth = jnp.log1p(jnp.maximum(dispersion * (mean - count) / at_count, 1e-7 - 1))
    by_log_dispersion = shape * (growth + jnp.where(count > 0, digammas, 0)) + excess
    return log_pmf(*point), excess / mean * move[1] + by_log_dispersion * shape * move[2]


def _stirling_error(z: Array) -> Array:
    """log Gamma(z) less Stirling's formula, for z >= 1, by Stieltjes's continued fraction."""
    z = jnp.minimum(z, 1e6)
    return (z * z + 0.2) / (z * (12 * z * z + 2.8))


def _log_less_digamma(z: Array) -> Array:
    """For z >= 1."""
    return 1 / (2 * z) + 1 / (12 * z * z + 1.2 - 0.25 / z)
