"""What a sold-out period says: demand was at least the sales.

These run inside the loops of learning, in float32 and under `grad`, so they do a fixed amount of
work where `distributions.tails` iterates to full precision.
"""

import jax.numpy as jnp
from jax.scipy.special import erf

from eb_jax.core.precision import Array
from eb_jax.history.filter.likelihood import log_pmf

_TERMS = 5
_NEARLY_NORMAL = 12.0
_SMALLEST_TAIL = 1e-12


def at_least(count: Array, mean: Array, dispersion: Array) -> tuple[Array, Array, Array]:
    """For a negative binomial X and count >= 1: P[X >= count], E[X] and E[(X - mean)^2] given that.

    The tail is within about 1%. The moments follow from it by Stein's identity.
    """
    mass = jnp.exp(log_pmf(count, mean, dispersion))
    spread = 1 + dispersion * mean
    shape, p = 1 / dispersion, 1 / spread
    q, distance = dispersion * mean * p, (mean - count) * p
    lower = distance > (p - q) / 2
    fraction = _continued_fraction(
        jnp.where(lower, shape, count),
        jnp.where(lower, count, shape),
        jnp.where(lower, p, q),
        jnp.where(lower, distance, -distance),
    )
    side = count * mass / fraction
    tail = jnp.where(lower, 1 - side, side)
    # Paulson's (1942) cube-root approximation serves where the fraction would need many terms.
    root = jnp.exp(jnp.log(mean / count) / 3)
    z = (root * (1 - dispersion / 9) - 1 + 1 / (9 * count)) * 3
    z /= jnp.sqrt(root**2 * dispersion + 1 / count)
    normal = (jnp.minimum(count, shape) > _NEARLY_NORMAL) & (jnp.abs(z) < 2)
    tail = jnp.clip(jnp.where(normal, (1 + erf(z * 0.5**0.5)) / 2, tail), 0.0, 1.0)
    excess = jnp.maximum(count * mass * spread / (tail + _SMALLEST_TAIL), count - mean)
    square = mean * spread + excess * (count - mean + dispersion * mean)
    return tail, mean + excess, square


def _continued_fraction(a: Array, b: Array, x: Array, distance: Array) -> Array:
    """The first terms of `distributions.tails`'s, summed from the last."""
    rest = jnp.zeros_like(x)
    for m in range(_TERMS, 0, -1):
        before = 1 / (a + (2 * m - 1))
        shared = m * (b - m) * x * before
        numerator = shared * ((a + (m - 1)) * before) * (a + b + (m - 1)) * x
        denominator = m + shared + (a + m) / (a + (2 * m + 1)) * (distance + 1 + m * (2 - x))
        rest = numerator / (denominator + rest)
    return a / (a + 1) * (distance + 1) + rest
