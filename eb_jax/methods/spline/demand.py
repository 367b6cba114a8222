"""Demand from the paper's series, which for a fitted spline is often no distribution."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.compiling import quick_jit
from eb_jax.core.errors import warn
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array, namespace
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.law import Law, Level
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.spline.basis import spline, tail_start
from eb_jax.methods.spline.series import expand, terms

_NEGLIGIBLE_MASS = 1e-9
_TOTAL_TOLERANCE = 1e-6
# How far mending may move the series' mean, in Poisson standard deviations.
_LARGEST_SHIFT = 0.25
# Below the tail, a convergent series has a mean under the last knot, so this leaves nothing out.
_LEVELS_PER_COUNT = 4


class SeriesWarning(UserWarning):
    """For some items the paper's series diverged or was no distribution."""


class Question(NamedTuple):
    """One series to sum; in a batch, every array gains a leading axis."""

    knots: Array
    coefficients: Array
    count: Array
    centre: Array  # minus the horizon, or for a new item 1 minus the horizon
    horizon: Array  # in units of the exposure
    log_divisor: Array  # the spline at the count, or for a new item its normaliser


def _sum_series(question: Question, reach: int, size: int) -> jax.Array:
    knots, coefficients, count, centre, horizon, log_divisor = question
    counts, degree, slope = jnp.arange(reach + 1), tail_start(knots).astype(int), coefficients[-1]
    log_chances = spline(counts.astype(float), knots, coefficients) - log_divisor
    # f(n) - r f(n - 1), without the subtraction: the two agree ever better towards the tail.
    share = -jnp.expm1(slope - jnp.diff(log_chances, prepend=-jnp.inf))
    numerator = jnp.where(counts <= degree, jnp.exp(log_chances) * share, 0.0)
    ratio = jnp.exp(slope)
    damping = 1 - ratio * centre
    taylor = expand(numerator, ratio, centre)
    # The last coefficient is one geometric sum; taken directly, it suffers no cancellation.
    last = jnp.exp(log_chances[degree] - (degree + 1) * jnp.log(damping))
    taylor = jnp.where(counts == degree, last, taylor)
    return terms(taylor, degree, ratio / damping, count.astype(int), horizon, size)


@functools.partial(quick_jit, static_argnames=("reach", "size"))
def sum_series(questions: Question, reach: int, size: int) -> jax.Array:
    """The signed values (questions, size), for counts below tails that start by `reach`."""
    return jax.vmap(functools.partial(_sum_series, reach=reach, size=size))(questions)


class Mended(NamedTuple):
    cdf: Array
    negative_mass: Array
    valid: Array
    usable: Array


@functools.partial(quick_jit, static_argnames="reach")
def mend(questions: Question, mean: jax.Array, reach: int) -> Mended:
    """Stop the partial sums from falling or leaving [0, 1], which keeps every quantile.

    The signed series has Robbins' `mean` exactly, so the shift in the mean measures the damage.
    """
    signed = sum_series(questions, reach, _LEVELS_PER_COUNT * reach)
    sums = jnp.cumsum(signed, axis=1)
    negative = jnp.where(jnp.isfinite(sums[:, -1]), jnp.maximum(-signed, 0).sum(axis=1), jnp.inf)
    valid = (negative <= _NEGLIGIBLE_MASS) & (jnp.abs(sums[:, -1] - 1) <= _TOTAL_TOLERANCE)
    cdf = jax.lax.cummax(jnp.clip(sums, 0, 1), axis=1)
    cdf = jnp.where(cdf == cdf[:, -1:], 1.0, cdf / cdf[:, -1:])
    close = jnp.abs((1 - cdf).sum(axis=1) - mean) <= _LARGEST_SHIFT * jnp.sqrt(mean)
    return Mended(cdf, negative, valid, valid | (close & jnp.isfinite(negative)))


class SeriesLaw(Law):
    """Each row is row `entry` of a table where `tabulated`, and its row of `closed` otherwise."""

    closed: Mixture
    tabulated: Array
    entry: Array
    cdf: Array  # (entries, levels), ending at 1
    sales: Array  # (entries, levels)
    valid: Array
    diverges: Array
    negative_mass: Array

    def mean(self) -> Array:
        xp = namespace(self)
        return xp.where(self.tabulated, self.sales[self.entry, -1], self.closed.mean())

    def variance(self) -> Array:
        xp, deviations = namespace(self), np.arange(self.cdf.shape[1]) - self.sales[:, -1:]
        listed = (xp.diff(self.cdf, prepend=0.0) * deviations**2).sum(axis=1)
        return xp.where(self.tabulated, listed[self.entry], self.closed.variance())

    def pmf(self, rows: Array, k: Array) -> Array:
        listed = self._look_up(rows, k).cdf - (k > 0) * self._look_up(rows, k - 1).cdf
        return self._choose(rows, listed, self.closed.pmf(rows, k))

    def at(self, rows: Array, k: Array) -> Level:
        return self._choose(rows, self._look_up(rows, k), self.closed.at(rows, k))

    def invert(self, rows: Array, q: Array, upper: bool) -> Level:
        xp = namespace(self, rows, q)
        short = xp.full(rows.shape, -1)
        for power in reversed(range(self.cdf.shape[1].bit_length())):
            level = self._look_up(rows, short + 2**power)
            short += 2**power * (level.sf > q if upper else level.cdf < q)
        listed = self._look_up(rows, short + 1)
        return self._choose(rows, listed, self.closed.invert(rows, q, upper))

    def table(self, rows: Array, levels: int) -> tuple[Array, Array]:
        listed = self._look_up(rows[:, None], np.arange(levels))
        return self._choose(rows, (listed.sf, listed.sales), self.closed.table(rows, levels))

    def warn_of_faults(self, items: Array, first: str = "") -> None:
        valid, diverges, tabulated = map(np.asarray, (self.valid, self.diverges, self.tabulated))
        items = np.asarray(items).ravel().astype(np.int64)
        faulty, diverging, replaced = (items @ x for x in (~valid, diverges, ~valid & ~tabulated))
        if faulty:
            message = (
                f"spline_full's series is no distribution for {faulty - diverging} and diverges "
                f"for {diverging} of {items.sum()} items{first}. It was mended for "
                f"{faulty - replaced} and replaced by spline_plugin for {replaced}; the demand's "
                f"valid, diverges and plugin say which. {arg('method', 'smooth')} always gives a "
                "distribution"
            )
            warn(message, SeriesWarning)

    def _look_up(self, rows: Array, k: Array) -> Level:
        xp = namespace(self, rows, k)
        cell = xp.asarray(self.entry)[rows], k.clip(0, self.cdf.shape[1] - 1).astype(int)
        cdf = xp.asarray(self.cdf)[cell]
        return Level(k.astype(float), cdf, 1 - cdf, xp.asarray(self.sales)[cell])

    def _choose(self, rows: Array, listed: Array, closed: Array) -> Array:
        return choose(namespace(self, rows).asarray(self.tabulated)[rows], listed, closed)


class SeriesDemand(Demand):
    """Demand from `spline_full`: always a distribution, with the series' faults item by item."""

    law: SeriesLaw
    index: Array

    @property
    def valid(self) -> Array:
        """Whether the series converged to a distribution, and so is used as it stands."""
        return self._of_items(self.law.valid)

    @property
    def diverges(self) -> Array:
        """Whether the series has no sum, because the horizon is too long for the fitted tail."""
        return self._of_items(self.law.diverges)

    @property
    def negative_mass(self) -> Array:
        """The total size of the series' negative probabilities; infinite where it diverges."""
        return self._of_items(self.law.negative_mass)

    @property
    def plugin(self) -> Array:
        """Whether the series was past mending, so that `spline_plugin` predicts instead."""
        return self._of_items(~self.law.valid & ~self.law.tabulated)

    def _of_items(self, values: Array) -> Array:
        return namespace(self).asarray(values)[self.index]
