"""Both tails of a negative binomial, Poisson or gamma, accurate at any size.

`jax.scipy.special.betainc` is off by 1e-2 at arguments of 1e7. This is DiDonato and Morris's
continued fraction for the incomplete beta function, with the two cancellations taken out: its
prefactor comes from the saddle-point likelihood, and the distance from the mean is never a
difference of large products. Where the fraction would need thousands of terms, the uniform
expansion of Lugannani and Rice takes over.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc

from eb_jax.core.likelihood import log_pmf
from eb_jax.core.precision import Array

_POISSON_DISPERSION = 1e-40  # small enough to change no digit at any supported mean
_MAX_TERMS = 10_000
# From here the expansion is within 1e-11, and the fraction would need over 500 terms.
_ASYMPTOTIC_SIZE = 2e5


def tails(n: Array, mean: Array, dispersion: Array) -> tuple[Array, Array, Array]:
    """P[X < n], P[X >= n] and P[X = n], for n > 0.

    With no dispersion and any real n, P[X >= n] is also P[Gamma(n, 1) <= mean].
    """
    mass = jnp.exp(log_pmf(n, mean, dispersion))
    dispersion = jnp.maximum(dispersion, _POISSON_DISPERSION)
    shape, p = 1 / dispersion, 1 / (1 + dispersion * mean)
    q, distance = dispersion * mean * p, (mean - n) * p
    # The side on which the fraction converges, kept clear of its pole at a distance of -1.
    lower = distance > (p - q) / 2
    asymptotic = jnp.minimum(n, shape) > _ASYMPTOTIC_SIZE
    fraction = _continued_fraction(
        a=jnp.where(lower, shape, n),
        b=jnp.where(lower, n, shape),
        x=jnp.where(lower, p, q),
        distance=jnp.where(lower, distance, -distance),
        needed=(mass > 0) & ~asymptotic,
    )
    expansion = _uniform_expansion(n, distance / n, dispersion * n, jnp.where(lower, 1.0, -1.0))
    tail = jnp.where(asymptotic, expansion, n * mass / fraction)
    tail = jnp.where(mass > 0, jnp.clip(tail, 0.0, 1.0), mass)
    return jnp.where(lower, tail, 1 - tail), jnp.where(lower, 1 - tail, tail), mass


def _continued_fraction(a: Array, b: Array, x: Array, distance: Array, needed: Array) -> Array:
    """x^a (1 - x)^b / (B(a, b) I_x(a, b)) by Lentz's method; `distance` is a (1 - x) - b x."""

    def add_term(state: tuple[Array, ...]) -> tuple[Array, ...]:
        m, value, forward, backward, active = state
        shared = m * (b - m) * x / (a + (2 * m - 1))
        numerator = shared * (a + (m - 1)) * (a + b + (m - 1)) * x / (a + (2 * m - 1))
        denominator = m + shared + (a + m) * (distance + 1 + m * (2 - x)) / (a + (2 * m + 1))
        forward = denominator + numerator / forward
        backward = 1 / (denominator + numerator * backward)
        factor = jnp.where(active, forward * backward, 1.0)
        return m + 1, value * factor, forward, backward, jnp.abs(factor - 1) > 1e-15

    first = a * (distance + 1) / (a + 1)
    start = (jnp.ones(()), first, first, jnp.zeros_like(first), needed)
    return jax.lax.while_loop(lambda s: s[-1].any() & (s[0] < _MAX_TERMS), add_term, start)[1]


def _uniform_expansion(n: Array, offset: Array, excess: Array, side: Array) -> Array:
    """The lower (`side` 1) or upper (-1) tail, with the pole at the centre cancelled by hand."""

    def cubic_term(d: Array) -> Array:
        """(log(1 + d) - d + d^2 / 2) / d^3. Any tail that does not underflow has |d| < 0.1."""
        return jnp.polyval(1 / jnp.arange(16.0, 2.0, -1), -d)

    scale = jnp.sqrt(n * (1 + excess))
    skew = 2 * (cubic_term(offset) - excess**2 * cubic_term(-excess * offset)) / (1 + excess)
    stretch = jnp.sqrt(1 - offset * skew)
    w = offset * scale * stretch
    correction = (
        jnp.exp(-(w**2) / 2) / jnp.sqrt(2 * jnp.pi) * skew / (scale * stretch * (1 + stretch))
    )
    return erfc(side * w / jnp.sqrt(2.0)) / 2 - side * correction
