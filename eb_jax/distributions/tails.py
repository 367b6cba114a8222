"""Both tails of a negative binomial, Poisson or gamma, accurate at any size.

`jax.scipy.special.betainc` is off by 1e-2 at arguments of 1e7. This is the continued fraction of
DiDonato and Morris (1992), "Algorithm 708: Significant digit computation of the incomplete beta
function ratios", with the two cancellations taken out: its prefactor comes from the saddle-point
likelihood, and the distance from the mean is never a difference of large products. Where it would
need thousands of terms, the expansion of Lugannani and Rice (1980), "Saddle point approximation for
the distribution of the sum of independent random variables", takes over.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import erfc

from eb_jax.core.derivatives import slope_by_differences
from eb_jax.core.likelihood import log_pmf
from eb_jax.core.precision import Array, own_settings

POISSON_DISPERSION = 1e-40  # small enough to change no digit at any supported mean
_MAX_TERMS = 200_000  # enough at the centre of the largest count
# From here the expansion is within 1e-11, and the fraction would need over 500 terms.
_ASYMPTOTIC_SIZE = 2e5


@jax.custom_jvp
def tails(n: Array, mean: Array, dispersion: Array) -> tuple[Array, Array, Array]:
    """P[X < n], P[X >= n] and P[X = n], for n > 0.

    With no dispersion and any real n, P[X >= n] is also P[Gamma(n, 1) <= mean].
    """
    mass = jnp.exp(log_pmf(n, mean, dispersion))
    dispersion = jnp.maximum(dispersion, POISSON_DISPERSION)
    asymptotic = jnp.minimum(n, 1 / dispersion) > _ASYMPTOTIC_SIZE
    lower, fraction = _nearer_tail(n, mean, dispersion, (mass > 0) & ~asymptotic)
    offset = (mean - n) * (1 / (1 + dispersion * mean)) / n
    expansion = _uniform_expansion(n, offset, dispersion * n, jnp.where(lower, 1.0, -1.0))
    tail = jnp.where(asymptotic, expansion, n * mass / fraction)
    tail = jnp.where(mass > 0, jnp.clip(tail, 0.0, 1.0), mass)
    return jnp.where(lower, tail, 1 - tail), jnp.where(lower, 1 - tail, tail), mass


@functools.partial(tails.defjvp, symbolic_zeros=True)
@own_settings()
def _tails_jvp(primals: Any, tangents: Any) -> Any:
    """The slope in the mean has a closed form, and the other two are differences.

    The fraction cannot be differentiated: at a whole shape it ends, though its derivative does not.
    """
    n, mean, dispersion = primals
    mean += 1e-100 * (mean == 0)
    below, above, mass = tails(n, mean, dispersion)

    def precise(n: Array, dispersion: Array) -> Array:
        lower, upper, mass = tails(n, mean, dispersion)
        return jnp.stack([jnp.where(below < above, -lower, upper), mass])

    spread, width = jnp.where(dispersion > 0, dispersion, 1.0), jnp.minimum(n, jnp.sqrt(n))
    slopes = (
        lambda: slope_by_differences(lambda n: precise(n, dispersion), n, width),
        lambda: (n * mass / mean, (n - mean) / (1 + dispersion * mean) * mass / mean),
        lambda: slope_by_differences(functools.partial(precise, n), spread, spread),
    )
    rise = growth = jnp.zeros_like(mass)
    for slope, tangent in zip(slopes, tangents, strict=True):
        if not isinstance(tangent, SymbolicZero):
            of_tail, of_mass = slope()
            rise, growth = rise + of_tail * tangent, growth + of_mass * tangent
    return (below, above, mass), (-rise, rise, growth)


@jax.custom_jvp
def _at_least(
    n: jax.Array, mean: jax.Array, dispersion: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """log P[X >= n], and its slope in the log of the mean, which is n P[X = n] / P[X >= n].

    Solvers hold many copies of this, so it leaves out the expansion and takes more terms instead.
    """
    positive = jnp.where(n > 0, n, 1.0)
    log_edge = jnp.log(positive) + log_pmf(positive, mean, dispersion)
    lower, fraction = _nearer_tail(positive, mean, 0.0 if dispersion is None else dispersion, n > 0)
    log_near = log_edge - jnp.log(fraction)
    log_tail = jnp.where(lower, jnp.log1p(-jnp.exp(log_near)), log_near)
    slope = jnp.where(lower, jnp.exp(log_edge - log_tail), fraction)
    return jnp.where(n > 0, log_tail, 0.0), jnp.where(n > 0, slope, 0.0)


@functools.partial(_at_least.defjvp, symbolic_zeros=True)
@own_settings()
def _at_least_jvp(primals: Any, tangents: Any) -> Any:
    """As for `tails`; n is a count, and does not change."""
    (n, mean, dispersion), (_, of_mean, of_dispersion) = primals, tangents
    mean = jnp.maximum(mean, 1e-100)
    log_tail, slope = at_least(n, mean, dispersion)
    change = jnp.zeros((2, *slope.shape))
    if not isinstance(of_mean, SymbolicZero):
        exact = (n - mean) / (1 if dispersion is None else 1 + dispersion * mean)
        change += jnp.stack([slope, slope * (exact - slope)]) / mean * of_mean
    if dispersion is not None and not isinstance(of_dispersion, SymbolicZero):
        spread = jnp.where(dispersion > 0, dispersion, 1.0)
        slopes = slope_by_differences(lambda x: jnp.stack(at_least(n, mean, x)), spread, spread)
        change += slopes * of_dispersion
    return (log_tail, slope), tuple(change)


at_least = jax.jit(_at_least)


def _nearer_tail(n: Array, mean: Array, dispersion: Array, needed: Array) -> tuple[Array, Array]:
    """Whether the fraction converges on the lower tail, and n P[X = n] over the tail it gives."""
    dispersion = jnp.maximum(dispersion, POISSON_DISPERSION)
    shape, p = 1 / dispersion, 1 / (1 + dispersion * mean)
    q, distance = dispersion * mean * p, (mean - n) * p
    lower = distance > (p - q) / 2  # kept clear of the fraction's pole at a distance of -1
    return lower, _continued_fraction(
        a=jnp.where(lower, shape, n),
        b=jnp.where(lower, n, shape),
        x=jnp.where(lower, p, q),
        distance=jnp.where(lower, distance, -distance),
        needed=jnp.broadcast_to(needed, lower.shape),
    )


def _continued_fraction(
    a: jax.Array, b: jax.Array, x: jax.Array, distance: jax.Array, needed: jax.Array
) -> jax.Array:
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


def _uniform_expansion(
    n: jax.Array, offset: jax.Array, excess: jax.Array, side: jax.Array
) -> jax.Array:
    """The lower (`side` 1) or upper (-1) tail, with the pole at the centre cancelled by hand."""

    def cubic_term(d: jax.Array) -> jax.Array:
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
