"""One instance's mixture likelihood and its gradient function.

Rates are held as their square roots. That keeps them non-negative, makes 0 an ordinary point, and
gives every Poisson likelihood the same width, 1 / (2 sqrt(exposure)).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.likelihood import log_kernel, log_peak, log_ratio
from eb_jax.core.precision import Array, namespace
from eb_jax.distributions.tails import at_least

T = TypeVar("T")

ZERO_ROOT = 1e-30  # stands for the rate 0, where derivatives would divide by it
_LARGEST_LOG_RATIO = 200.0  # a row that no atom explains must not overflow
_BLOCK_CELLS = 2**16  # rows x atoms held at once
# How far past every item's own rate a component may stand, in Poisson widths. Atoms get all the
# room that could raise the likelihood by 1e-10; gammas are only candidates, and stay near the data.
_ROOM_FOR_ATOMS, _ROOM_FOR_GAMMAS = 8.0, 2.0


class SoldOut(NamedTuple):
    """Which rows are lower bounds. They would draw weight to an infinite rate, so past the root
    `ceiling` their log-likelihood falls away as the fourth power of the distance in `width`s."""

    rows: Array
    ceiling: Array
    width: Array

    @classmethod
    def of(cls, problems: "Problem", rows: Array) -> "SoldOut":
        """For a batch of problems."""
        xp, used = namespace(problems), problems.shares > 0
        widths = used * 0.5 / xp.sqrt(xp.where(used, problems.exposure, 1.0))
        room = _ROOM_FOR_ATOMS if problems.dispersion is None else _ROOM_FOR_GAMMAS
        ends = widths * (2 * xp.sqrt(problems.counts) + room * rows)
        last = np.arange(len(ends)), ends.argmax(axis=1)
        return cls(rows, ends[last], widths[last])

    def beyond(self, roots: Array) -> Array:
        """(roots, 1) how many widths each root is past the ceiling."""
        return jnp.maximum(roots[:, None] - self.ceiling, 0.0) / self.width


class Problem(NamedTuple):
    """Histogram rows with their shares of the items. The largest exposure is 1."""

    counts: Array
    exposure: Array  # may be one number, where all rows share it
    shares: Array
    dispersion: Array | None  # of every component: None for atoms, else gammas of one shape
    sold_out: SoldOut | None = None

    def log_likelihoods(self, roots: jax.Array) -> jax.Array:
        """(roots, rows), each less its row's `log_constants`."""
        exact = log_ratio(self.counts, roots[:, None] ** 2 * self.exposure, self.dispersion)
        if self.sold_out is None:
            return exact
        bound = self.at_least(roots)[0] - self.sold_out.beyond(roots) ** 4
        return jnp.where(self.sold_out.rows > 0, bound, exact)

    def at_least(self, roots: Array) -> tuple[Array, Array]:
        """For rows that sold out: the log of the tail, and its slope in the log of the rate."""
        assert self.sold_out is not None
        means = roots[:, None] ** 2 * self.exposure
        return at_least(self.counts * self.sold_out.rows, means, self.dispersion)

    def log_constants(self) -> Array:
        """The part of each row's log-likelihood that no prior changes."""
        peak = log_peak(self.counts, self.dispersion)
        return peak if self.sold_out is None else peak * (1 - self.sold_out.rows)

    def cancelled(self) -> jax.Array:
        """The size of the terms that cancel in each row's log-likelihood, which sets its error."""
        return jnp.sqrt(self.counts)


class SmallCounts(Problem):
    """The same problem by a quicker formula, for exact counts up to MAX_KERNEL_COUNT."""

    def log_likelihoods(self, roots: Array) -> Array:
        return log_kernel(self.counts, roots[:, None] ** 2, self.exposure, self.dispersion)

    def log_constants(self) -> jax.Array:
        own_rates = self.counts / jnp.maximum(self.exposure, 1e-300)
        at_peak = log_kernel(self.counts, own_rates, self.exposure, self.dispersion)
        return super().log_constants() - at_peak

    def cancelled(self) -> Array:
        return self.counts


class Support(NamedTuple):
    """A fixed number of slots; those with weight 0 are free."""

    roots: Array
    weights: Array


class Gradient(NamedTuple):
    """The paper's gradient function D at some roots; a prior is optimal where D <= 1 everywhere."""

    height: Array
    slope: Array
    curvature: Array
    precision: Array  # 1 / width^2 of the likelihoods that matter at each root
    second_moment: Array  # of the likelihood ratios whose mean is `height`


def sum_over_rows(term: Callable[..., T], problem: Problem, columns: int, *per_row: Array) -> T:
    """Add up `term(rows, *per_row)` in blocks, so that memory does not grow with rows x columns."""
    block = _block_size(problem, columns)
    if block == problem.counts.size:
        return term(problem, *per_row)

    def part(index: Array) -> T:
        rows, *others = _cut(problem, per_row, index * block, block)
        return term(rows, *others)

    def add(index: Array, total: T) -> T:
        return jax.tree.map(jnp.add, total, part(index))

    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(part, 0))
    return jax.lax.fori_loop(0, _blocks_in_use(problem, block), add, zero)


def _block_size(problem: Problem, columns: int) -> int:
    rows, block = problem.counts.size, max(512, _BLOCK_CELLS >> (columns - 1).bit_length())
    return rows if rows % block else min(rows, block)


def _blocks_in_use(problem: Problem, block: int) -> Array:
    return (jnp.count_nonzero(problem.shares) + block - 1) // block


def _cut(problem: Problem, per_row: tuple[Array, ...], start: Array, size: int) -> list[Any]:
    def cut(array: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(array, start, size) if array.ndim else array

    return jax.tree.map(cut, [problem, *per_row])


@jax.jit  # so that the solver's several calls are traced once
def log_marginals(problem: Problem, support: Support) -> jax.Array:
    """Every row's log-likelihood under the mixture, less its `log_constants`."""

    def of_rows(rows: Problem) -> jax.Array:
        log_joint = jnp.log(support.weights)[:, None] + rows.log_likelihoods(support.roots)
        top = log_joint.max(axis=0)
        # A CPU vectorises this product, and not a sum.
        return top + jnp.log(jnp.sign(support.weights) @ jnp.exp(log_joint - top))

    block = _block_size(problem, support.roots.size)
    if block == problem.counts.size:
        return of_rows(problem)

    def fill(index: Array, result: Array) -> Array:
        (rows,) = _cut(problem, (), index * block, block)
        return jax.lax.dynamic_update_slice_in_dim(result, of_rows(rows), index * block, 0)

    return jax.lax.fori_loop(
        0, _blocks_in_use(problem, block), fill, jnp.zeros_like(problem.counts)
    )


def ratios(problem: Problem, log_marginal: jax.Array, roots: jax.Array) -> jax.Array:
    """The likelihood at each root over the mixture's: (roots, rows)."""
    logs = problem.log_likelihoods(roots) - log_marginal
    return jnp.exp(jnp.clip(logs, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))


def scores(problem: Problem, roots: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each likelihood's first and second derivatives over itself, and its Fisher information."""
    x, t, inverse = problem.counts, problem.exposure, 1 / roots[:, None]
    mean = roots[:, None] ** 2 * t
    damping, growth = 1.0, 1.0
    if problem.dispersion is not None:
        damping, growth = 1 / (1 + problem.dispersion * mean), 1 + problem.dispersion * x
    first = 2 * (x - mean) * inverse * damping
    second = first * (first - inverse) - 4 * t * growth * damping**2
    if (sold_out := problem.sold_out) is not None:
        rise, beyond = 2 * problem.at_least(roots)[1] * inverse, sold_out.beyond(roots)
        slope = rise - 4 * beyond**3 / sold_out.width
        bend = rise * (first - rise - inverse) - 12 * (beyond / sold_out.width) ** 2
        first = jnp.where(sold_out.rows > 0, slope, first)
        second = jnp.where(sold_out.rows > 0, slope**2 + bend, second)
    return first, second, jnp.broadcast_to(4 * t * damping, first.shape)


def gradient_sums(problem: Problem, log_marginal: Array, roots: Array) -> Gradient:
    """These rows' part of the gradient function; `finish` completes the total."""
    ratio = ratios(problem, log_marginal, roots)
    # On a CPU, products with a vector are several times quicker than sums of broadcast products.
    parts = (ratio * part for part in (1.0, *scores(problem, roots), ratio))
    return Gradient(*(part @ problem.shares for part in parts))


def finish(sums: Gradient) -> Gradient:
    """Turn the total of `gradient_sums` into a gradient."""
    return sums._replace(precision=(sums.precision + 1e-300) / (sums.height + 1e-300))


@jax.jit
def gradient_at(problem: Problem, log_marginal: jax.Array, roots: jax.Array) -> Gradient:
    """The gradient function at any roots."""
    term = functools.partial(gradient_sums, roots=roots)
    return finish(sum_over_rows(term, problem, roots.size, log_marginal))
