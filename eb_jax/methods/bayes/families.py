"""Families of rates, each fixed by its mean and a spread that is near its relative deviation.

Arguments broadcast, and `point` holds the logs of the mean and the spread on its last axis.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, log_ndtr, logsumexp

from eb_jax.core.likelihood import log_pmf
from eb_jax.core.precision import Array
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.tails import at_least

_LIKELIHOOD_NODES = 32
_TAIL_NODES = 64
_POSTERIOR_NODES = 128
_NEWTON_STEPS = 5
_DEPTH = 20.0  # integrals run until the integrand has fallen by this, in logs
_SMALLEST_EXPOSURE = 1e-200  # stands in for 0, which has no log
_LARGEST_LOG_RATE = 230.0
_LOG_RARE_COUNT = -4.0


class Family(ABC):
    """What inference and prediction need to know about a distribution of rates."""

    @abstractmethod
    def log_marginal(self, point: Array, count: Array, exposure: Array) -> Array:
        """log P[count], with the rate integrated out."""

    @abstractmethod
    def log_tail(self, point: Array, count: Array, exposure: Array) -> Array:
        """log P[demand >= count] likewise, for a positive count."""

    def log_chance(
        self, point: jax.Array, count: jax.Array, exposure: jax.Array, sold_out: Array | None = None
    ) -> jax.Array:
        """Whichever of the two each count calls for."""
        exact = self.log_marginal(point, count, exposure)
        if sold_out is None:
            return exact
        bound = self.log_tail(point, jnp.where(sold_out > 0, count, 1.0), exposure)
        return jnp.where(sold_out > 0, bound, exact)

    @abstractmethod
    def posterior(self, points: Array, count: Array, exposure: Array) -> Mixture:
        """One item's rate given its count, averaged over `points` (points, 2)."""

    @abstractmethod
    def parameters(self, point: Array) -> dict[str, Array]:
        """The family's textbook parameters."""


class GammaFamily(Family):
    """The spread is 1 / sqrt(shape), and everything has a closed form."""

    def log_marginal(self, point: jax.Array, count: jax.Array, exposure: jax.Array) -> jax.Array:
        return log_pmf(count, jnp.exp(point[..., 0]) * exposure, jnp.exp(2 * point[..., 1]))

    def log_tail(self, point: Array, count: Array, exposure: Array) -> Array:
        return at_least(count, jnp.exp(point[..., 0]) * exposure, jnp.exp(2 * point[..., 1]))[0]

    def posterior(self, points: jax.Array, count: jax.Array, exposure: jax.Array) -> Mixture:
        shapes, rates = self.parameters(points).values()
        weights = jnp.full(len(points), 1 / len(points))
        return Mixture(weights, (shapes + count) / (rates + exposure), 1 / (shapes + count))

    def parameters(self, point: Array) -> dict[str, Array]:
        shape = jnp.exp(-2 * point[..., 1])
        return {"shape": shape, "rate": shape * jnp.exp(-point[..., 0])}


class _Span(NamedTuple):
    """Where a log rate has its mass: between the ends, and falling fastest past the shoulder."""

    left: Array
    shoulder: Array
    right: Array
    scale: Array  # the width of the shoulder

    def nodes(self, size: int) -> tuple[jax.Array, jax.Array]:
        """Trapezoid nodes and their spacing, on a new last axis, dense around the shoulder."""
        left, shoulder, right, scale = (part[..., None] for part in self)
        first, last = (jnp.arcsinh((end - shoulder) / scale) for end in (left, right))
        growth = jnp.exp(first + (last - first) * jnp.linspace(0, 1, size))
        spacing = scale * (growth + 1 / growth) / 2 * (last - first) / (size - 1)
        return shoulder + scale * (growth - 1 / growth) / 2, spacing


class _Integrated(Family):
    """The log rate is `location + spread * noise`, and is integrated by an adaptive trapezoid rule.

    The integrand is log-concave, so its mode and how far it reaches can be bounded in closed form.
    """

    @abstractmethod
    def _location(self, point: Array) -> Array: ...

    @abstractmethod
    def _log_density(self, noise: Array) -> Array: ...

    @abstractmethod
    def _log_survival(self, noise: Array) -> Array: ...

    @abstractmethod
    def _mode(self, offset: Array, spread: Array, count: Array) -> Array:
        """The likeliest noise, when the log of the expected count is `offset + spread * noise`."""

    @abstractmethod
    def _reach(self, mode: Array, depth: float) -> tuple[Array, Array]:
        """How far left and right of `mode` the log-density falls `depth` below its tangent."""

    def log_marginal(self, point: jax.Array, count: jax.Array, exposure: jax.Array) -> jax.Array:
        # Where nearly every item sells nothing, an error in P[0] is multiplied by their number.
        # Integrating the chance of a sale instead makes that error relative to the few that sell.
        rare = (count == 0) & (self._location(point) + jnp.log(exposure) < _LOG_RARE_COUNT)
        # The integral does not depend on where its nodes are, so neither does its gradient.
        span = self._span(jax.lax.stop_gradient(point), count + rare, exposure, or_more=rare)
        log_rates, spacing = span.nodes(_LIKELIHOOD_NODES)
        expected, step = exposure * jnp.exp(span.shoulder), log_rates - span.shoulder[..., None]
        poisson = count[..., None] * step - expected[..., None] * jnp.expm1(step)
        any_sale = -jnp.expm1(-expected[..., None] * jnp.exp(step))
        log_terms = jnp.where(rare[..., None], 0.0, poisson) + self._log_prior(point, log_rates)
        spacing *= jnp.where(rare[..., None], any_sale, 1.0)
        top = jax.lax.stop_gradient(log_terms.max(axis=-1))
        total = jnp.sum(spacing * jnp.exp(log_terms - top[..., None]), axis=-1)
        none = jnp.log1p(-total * jnp.exp(jnp.where(rare, top, -jnp.inf)))
        some = log_pmf(count, expected) + top + jnp.log(jnp.where(rare, 1.0, total))
        return jnp.where(rare, none, some)

    def log_tail(self, point: Array, count: Array, exposure: Array) -> Array:
        # By parts, this is the integral of count * P[count | rate] * P[a higher rate].
        span = self._span(jax.lax.stop_gradient(point), count, exposure)
        own = jnp.log(count / exposure)
        (below, above), (_, shoulder) = (_exponential_reach(x / count) for x in (_DEPTH + 5, 1.0))
        log_rates, spacing = _Span(
            jnp.minimum(span.left, jnp.minimum(span.shoulder, own) - below),
            jnp.minimum(span.shoulder, own + shoulder),
            jnp.minimum(span.right, own + above),
            jnp.minimum(span.scale, (above - shoulder) / 2),
        ).nodes(_TAIL_NODES)
        noise = (log_rates - self._location(point)[..., None]) * jnp.exp(-point[..., 1:])
        step = log_rates - own[..., None]
        log_terms = count[..., None] * (step - jnp.expm1(step)) + self._log_survival(noise)
        return jnp.log(count) + log_pmf(count, count) + logsumexp(log_terms + jnp.log(spacing), -1)

    def posterior(self, points: Array, count: Array, exposure: Array) -> Mixture:
        span = self._span(points, count, exposure)
        # The mean lives further right than the mass: as far as the mass of one more sale.
        right = jnp.minimum(self._span(points, count + 1, exposure).right.max(), _LARGEST_LOG_RATE)
        shoulder = jnp.median(span.shoulder)
        common = _Span(span.left.min(), shoulder, right, jnp.median(span.scale))
        log_rates, spacing = common.nodes(_POSTERIOR_NODES)
        rates = jnp.exp(jnp.maximum(log_rates, -_LARGEST_LOG_RATE))
        poisson = count * (log_rates - shoulder) - exposure * (rates - jnp.exp(shoulder))
        log_terms = poisson + self._log_prior(points, log_rates) + jnp.log(spacing)
        # Narrow gammas in place of points keep quantiles from clinging to the nodes.
        dispersions = jnp.minimum(spacing / 2, 1.0) ** 2
        return Mixture(jax.nn.softmax(log_terms).mean(axis=0), rates, dispersions)

    def _log_prior(self, point: jax.Array, log_rates: jax.Array) -> jax.Array:
        log_spread = point[..., 1:]
        noise = (log_rates - self._location(point)[..., None]) * jnp.exp(-log_spread)
        return self._log_density(noise) - log_spread

    def _span(self, point: Array, count: Array, exposure: Array, or_more: Array = False) -> _Span:
        """Of the log rate given the count; with `or_more`, given at least that count."""
        location, spread = self._location(point), jnp.exp(point[..., 1])
        offset = location + jnp.log(jnp.maximum(exposure, _SMALLEST_EXPOSURE))
        mode = self._mode(offset, spread, count)
        centre, expected = location + spread * mode, jnp.exp(offset + spread * mode)

        def reach(depth: float) -> list[Array]:
            bounds = zip(
                self._reach(mode, depth), _exponential_reach(depth / expected), strict=True
            )
            return [jnp.minimum(spread * prior, poisson) for prior, poisson in bounds]

        (left, right), (_, shoulder) = reach(_DEPTH), reach(1.0)
        end = jnp.where(or_more, spread * self._reach(mode, _DEPTH)[1], right)
        return _Span(centre - left, centre + shoulder, centre + end, (right - shoulder) / 2)


def _exponential_reach(depth: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Close upper bounds on the sizes of the two roots of exp(d) - 1 - d = depth."""
    left = depth + jnp.sqrt(2 * depth)
    return left, jnp.log1p(left)


class Lognormal(_Integrated):
    """The spread is the standard deviation of the log rate."""

    def parameters(self, point: Array) -> dict[str, Array]:
        return {"mu": self._location(point), "sigma": jnp.exp(point[..., 1])}

    def _location(self, point: jax.Array) -> jax.Array:
        return point[..., 0] - jnp.exp(2 * point[..., 1]) / 2

    def _log_density(self, noise: jax.Array) -> jax.Array:
        return -(noise**2 + jnp.log(2 * jnp.pi)) / 2

    def _log_survival(self, noise: Array) -> Array:
        return log_ndtr(-noise)

    def _mode(self, offset: jax.Array, spread: jax.Array, count: jax.Array) -> jax.Array:
        # Newton's method on exp(y) + y = target, for y = log(spread^2 * expected count).
        shift = offset + 2 * jnp.log(spread)
        target = shift + count * spread**2

        def improve(_: int, y: jax.Array) -> jax.Array:
            return y - (jnp.exp(y) + y - target) / (jnp.exp(y) + 1)

        start = jnp.minimum(target, jnp.log(jnp.maximum(target, 1.0)))
        return (jax.lax.fori_loop(0, _NEWTON_STEPS, improve, start) - shift) / spread

    def _reach(self, mode: jax.Array, depth: float) -> tuple[jax.Array, jax.Array]:
        return jnp.sqrt(2 * depth), jnp.sqrt(2 * depth)


class Weibull(_Integrated):
    """The spread is 1 / shape."""

    def parameters(self, point: Array) -> dict[str, Array]:
        return {"shape": jnp.exp(-point[..., 1]), "scale": jnp.exp(self._location(point))}

    def _location(self, point: jax.Array) -> jax.Array:
        return point[..., 0] - gammaln(1 + jnp.exp(point[..., 1]))

    def _log_density(self, noise: jax.Array) -> jax.Array:
        return noise - jnp.exp(jnp.minimum(noise, 600.0))

    def _log_survival(self, noise: Array) -> Array:
        return -jnp.exp(jnp.minimum(noise, 600.0))

    def _mode(self, offset: jax.Array, spread: jax.Array, count: jax.Array) -> jax.Array:
        # Newton's method on the log of exp(noise) + spread * expected count = 1 + spread * count.
        shift, target = offset + jnp.log(spread), jnp.log1p(spread * count)

        def improve(_: int, noise: jax.Array) -> jax.Array:
            own, other = jnp.exp(noise - target), jnp.exp(shift + spread * noise - target)
            return noise - jnp.log(own + other) * (own + other) / (own + spread * other)

        start = jnp.minimum(target, (target - shift) / spread)
        return jax.lax.fori_loop(0, _NEWTON_STEPS, improve, start)

    def _reach(self, mode: jax.Array, depth: float) -> tuple[jax.Array, jax.Array]:
        return _exponential_reach(depth * jnp.exp(-mode))


FAMILIES: dict[str, Family] = {
    "gamma": GammaFamily(),
    "lognormal": Lognormal(),
    "weibull": Weibull(),
}
