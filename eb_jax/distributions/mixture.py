"""Mixtures of gammas and points, and the counts they give rise to."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import bucket, map_chunks, pad, snug, take, widen
from eb_jax.core.derivatives import off_zero
from eb_jax.core.likelihood import log_none, log_peak, log_ratio, recursion
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.law import Law, Level
from eb_jax.distributions.levels import Goal, find, pmf, search, walk

# Rows x components a call for kernels that iterate long, where padding is dear.
ITERATIVE_CELLS = 2**10


class Components(Law):
    """A law whose rows are mixtures, which kernels are given some rows at a time."""

    @abstractmethod
    def map_rows(
        self, kernel: Callable[..., Any], rows: Array, *arguments: Array, cells: int = 2**13
    ) -> Any:
        """`kernel(mixture, *arguments)` on the given rows, in fixed shapes."""

    def pmf(self, rows: Array, k: Array) -> Array:
        return self.map_rows(pmf, rows, k)

    def at(self, rows: Array, k: Array) -> Level:
        return self._find(rows, k, Goal.QUANTITY)

    def invert(self, rows: Array, q: Array, upper: bool) -> Level:
        return self._find(rows, q, Goal.SF if upper else Goal.CDF)

    def _find(self, rows: Array, target: Array, goal: Goal) -> Level:
        goals = np.full(len(rows), goal, float)
        if is_traced(self, rows, target):
            return self.map_rows(find, rows, target, goals)
        # A chunk takes as long as its slowest row, so like sizes go together; bytes sort fast.
        size = target if goal == Goal.QUANTITY else self.mean()[rows]
        order = np.argsort((4 * np.log2(1 + size)).astype(np.uint8), stable=True)
        level, found = self.map_rows(walk, rows[order], target[order], goals)
        result = np.empty((len(level), len(rows)))
        for whole, part in zip(result, level, strict=True):
            whole[order] = part
        if not found.all():
            far = order[~found]
            asked = rows[far], target[far], goals[far]
            result[:, far] = self.map_rows(search, *asked, cells=ITERATIVE_CELLS)
        return Level(*result)


class Mixture(Components):
    """One mixture a row, as arrays of shape (rows, components).

    Read as rates, a component is a gamma with that mean and shape `1 / dispersion`, or a point if
    the dispersion is 0. Read as demand, it is the negative binomial or Poisson that results.
    """

    weights: Array
    means: Array
    dispersions: Array

    @property
    def parts(self) -> tuple[Array, Array, Array]:
        return self.weights, self.means, self.dispersions

    def mean(self) -> Array:
        return namespace(self).einsum("rc,rc->r", self.weights, self.means)

    def variance(self) -> Array:
        return self.mean() + self.rate_variance()

    def rate_variance(self) -> Array:
        """The variance of every row, read as rates."""
        centre = (self.weights * self.means).sum(axis=-1, keepdims=True)
        spread = self.dispersions * self.means**2 + (self.means - centre) ** 2
        return (self.weights * spread).sum(axis=-1)

    def table(self, rows: Array, levels: int) -> tuple[Array, Array]:
        """Chances are built up from that of no demand, which underflows at a mean of about 700."""
        weights, means, dispersions = (jnp.asarray(part)[rows].T for part in self.parts)
        following = recursion(means, dispersions)

        def step(state: tuple[Array, ...], level: Array) -> tuple[Any, tuple[Array, Array]]:
            masses, cdf, sales = state
            cdf = jnp.minimum(cdf + jnp.ones(len(masses)) @ masses, 1.0)
            return (following(masses, level), cdf, sales + (1 - cdf)), (1 - cdf, sales)

        zero = jnp.zeros(means.shape[1])
        start = weights * jnp.exp(log_none(means, dispersions)), zero, zero
        sf, sales = jax.lax.scan(step, start, np.arange(float(levels)))[1]
        return sf.T, sales.T

    def over(self, horizon: Array) -> Self:
        """Rates turned into expected demand over a horizon for each row."""
        if not is_traced(horizon) and np.all(horizon == 1):
            return self
        return self.replace(means=self.means * horizon[:, None])

    def widened(self, variance: Array) -> Self:
        """Rates times an unknown factor with mean 1 and this variance, matched in two moments."""
        return self.replace(dispersions=self.dispersions + variance * (1 + self.dispersions))

    def given(self, rows: Array, counts: Array, exposure: Array) -> tuple["Mixture", Array]:
        """Bayes' rule on the priors in `rows`: posteriors, and each count's log-probability."""
        used = np.s_[:, : self.means.shape[1]]
        if is_traced(self.dispersions) or self.dispersions.any():
            posteriors, log_marginal = self.map_rows(_update, rows, counts, exposure)
            return take(posteriors, used), log_marginal
        weights, log_marginal = self.map_rows(_update_points, rows, counts, exposure)
        # Points do not move, so one prior's need not be copied for every row.
        xp, shape = namespace(self, rows), weights[used].shape
        means = self.means if len(self.means) == 1 else xp.asarray(self.means)[rows]
        points = xp.broadcast_to(means, shape), np.broadcast_to(0.0, shape)
        return Mixture(weights[used], *points), log_marginal

    def log_marginal(self, rows: Array, counts: Array, exposure: Array) -> Array:
        """The second half of `given`, without keeping the posteriors."""
        return self.map_rows(lambda *chunk: _update(*chunk)[1], rows, counts, exposure)

    def map_rows(
        self, kernel: Callable[..., Any], rows: Array, *arguments: Array, cells: int = 2**13
    ) -> Any:
        if is_traced(self, rows, *arguments):
            chosen = take(jax.tree.map(jnp.asarray, self), rows)
            return kernel(chosen, *(jnp.asarray(argument, float) for argument in arguments))
        components = bucket(self.means.shape[1], 16)
        width = widen(max(4, cells // components))
        if len(rows) > max(2**16, 64 * width):  # enough to repay compiling for a closer fit
            width, components = 4 * width, max(snug(self.means.shape[1]), 16)

        def select(rows: Array, *arguments: Array) -> list[Array]:
            chosen = Mixture(*(pad(part[rows], components) for part in self.parts))
            return [chosen, *(argument.astype(float) for argument in arguments)]

        return map_chunks(kernel, rows, *arguments, width=width, select=select)


@jax.jit
def _update(prior: Mixture, counts: jax.Array, exposure: jax.Array) -> tuple[Mixture, jax.Array]:
    (_, means, dispersions), x, t = prior.parts, counts[:, None], exposure[:, None]
    log_chances = log_peak(x, dispersions) + log_ratio(x, off_zero(means * t), dispersions)
    weights, log_marginal = reweigh(prior, log_chances)
    growth = 1 + dispersions * x
    means = means * growth / (1 + dispersions * means * t)
    return Mixture(weights, means, dispersions / growth), log_marginal


@jax.jit
def _update_points(prior: Mixture, counts: jax.Array, exposure: jax.Array) -> tuple[Array, Array]:
    log_chances = log_ratio(counts[:, None], off_zero(prior.means * exposure[:, None]))
    weights, log_marginal = reweigh(prior, log_chances)
    return weights, log_marginal + log_peak(counts)


def reweigh(prior: Mixture, log_chances: jax.Array) -> tuple[Array, Array]:
    """The weights given each component's chance of what was seen, and the log of its chance."""
    return normalise(jnp.log(off_zero(prior.weights, 1e-250)) + log_chances)


def normalise(log_joint: Array) -> tuple[Array, Array]:
    """Each row's shares, and the log of its total."""
    xp, top = namespace(log_joint), log_joint.max(axis=-1, keepdims=True)
    joint = xp.exp(log_joint - xp.where(xp.isneginf(top), 0.0, top))
    total = joint.sum(axis=-1, keepdims=True)
    return joint / total, (top + xp.log(total))[..., 0]
