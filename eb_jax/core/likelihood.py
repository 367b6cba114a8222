"""The one likelihood: a count that is Poisson given its rate, whose rate is a gamma or a point.

Such a count has a `mean` and a `dispersion` (1 / the gamma's shape, 0 for a point), and variance
`mean + dispersion * mean**2`. The log-probability is split as in Loader (2000), "Fast and accurate
computation of binomial probabilities", because the textbook sum of log-gammas loses ten digits at a
count of 10^9.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from eb_jax.core.precision import Array, namespace

MAX_KERNEL_COUNT = 100_000  # where the rounding error of `log_kernel` reaches 1e-10
_STIRLING_SHIFT = 12  # from here the series is within 3e-15
_HALF_LOG_TWO_PI = 0.9189385332046728


def log_pmf(count: Array, mean: Array, dispersion: Array | None = None) -> Array:
    """Negative binomial log-probability; Poisson where `dispersion` is 0 or None."""
    return log_peak(count, dispersion) + log_ratio(count, mean, dispersion)


def log_ratio(count: Array, mean: Array, dispersion: Array | None = None) -> Array:
    """The log-probability less its largest value over all means, which is at `mean == count`."""
    xp, sold = namespace(count, mean, dispersion), count > 0
    divisor = xp.where(sold, count, 1.0)
    excess = mean - count
    if dispersion is None:
        ratio, less_one, decay = mean / divisor, excess / divisor, excess
    else:
        at_mean, at_count = 1 + dispersion * mean, 1 + dispersion * count
        ratio, less_one = mean * at_count / (divisor * at_mean), excess / (divisor * at_mean)
        spread = dispersion > 0
        log_growth = _log(xp, at_mean / at_count, dispersion * excess / at_count)
        decay = xp.where(spread, log_growth / xp.where(spread, dispersion, 1.0), excess)
    return count * _log(xp, xp.where(sold, ratio, 1.0), xp.where(sold, less_one, 0.0)) - decay


def log_none(mean: jax.Array, dispersion: jax.Array) -> jax.Array:
    """`log_pmf` at the count 0, for less work."""
    excess = jnp.maximum(dispersion * mean, 1e-100)
    return -mean * _log1p(excess) / excess


def recursion(mean: Array, dispersion: Array) -> Callable[[Array, Array], Array]:
    """A function from P[count = k] and k to P[count = k + 1].

    Panjer (1981), "Recursive evaluation of a family of compound distributions".
    """
    base = mean / (1 + dispersion * mean)
    return lambda mass, k: mass * (base * (1 + dispersion * k) * (1 / (k + 1)))


def log_peak(count: Array, dispersion: Array | None = None) -> Array:
    """The log-probability of a count when the mean equals it."""
    xp, sold = namespace(count, dispersion), count > 0
    count = xp.where(sold, count, 1.0)
    peak = -_HALF_LOG_TWO_PI - xp.log(count) / 2 - _stirling_error(xp, 1 / count)
    if dispersion is not None:
        growth = 1 + dispersion * count
        peak = peak + _stirling_error(xp, dispersion / growth) - _stirling_error(xp, dispersion)
        peak -= xp.log(growth) / 2
    return xp.where(sold, peak, 0.0)


def log_kernel(
    count: jax.Array, rate: jax.Array, exposure: jax.Array, dispersion: jax.Array | None = None
) -> jax.Array:
    """The log-probability up to a term free of the rate, for counts up to MAX_KERNEL_COUNT.

    It is linear in the count, so a table of rates by counts seldom takes a logarithm per cell.
    """
    log_rate = jnp.log(jnp.maximum(rate, 1e-300))
    if dispersion is None:
        return count * log_rate - rate * exposure
    log_growth = _log1p(dispersion * rate * exposure)
    return count * (log_rate - log_growth) - log_growth / dispersion


def _log1p(value: jax.Array) -> jax.Array:
    """For values of 0 or more, in arithmetic that a CPU vectorises; XLA's float64 log is scalar.

    A power of two brings 1 + value within a factor of sqrt(2) of 1, where atanh's series is short.
    """
    value = jnp.minimum(value, 1e300)
    bits = jax.lax.bitcast_convert_type(math.sqrt(2) * (1 + value), jnp.int64) >> 52
    scale = jax.lax.bitcast_convert_type((2046 - bits) << 52, jnp.float64)
    ratio = (scale * value + (scale - 1)) / (scale * value + (scale + 1))
    series: Array = 0.0
    for power in range(21, 0, -2):
        series = series * ratio**2 + 2 / power
    return ratio * series + math.log(2) * (bits.astype(jnp.int32) - 1023)


def _log(xp: Any, value: Array, less_one: Array) -> Array:
    """log(value), corrected near 1 by the digits of `value - 1` that rounding took from it."""
    near_one = xp.abs(less_one) < 0.5
    return xp.log(value) + xp.where(near_one, less_one - (value - 1), 0.0) / xp.maximum(value, 0.5)


def _stirling_error(xp: Any, inverse: Array) -> Array:
    """log Gamma(z) less Stirling's formula, as a function of 1 / z so that z may be infinite."""
    small = inverse > 1 / _STIRLING_SHIFT
    z = 1 / xp.where(small, inverse, 1.0)
    # The series needs a large argument, so small ones are stepped up: Gamma(z + 1) = z Gamma(z).
    steps = math.prod(z + step for step in range(1, _STIRLING_SHIFT))
    shifted = z + _STIRLING_SHIFT
    rise = (z + 0.5) * xp.log(shifted / z) + xp.log(shifted ** (_STIRLING_SHIFT - 1) / steps)
    inverse = xp.where(small, 1 / shifted, inverse)
    square = inverse**2
    series = 1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))
    return inverse * series + xp.where(small, rise - _STIRLING_SHIFT, 0.0)
