"""The paper's fully corrective conditional gradient method, with atoms that move.

Each round corrects the current atoms (the inner solve), measures the gap, and adds every peak of
the gradient function as a new atom, as in Wang (2007), "On fast computation of the non-parametric
maximum likelihood estimate of a mixing distribution". Everything here is pure JAX with fixed
shapes: a `slot` is the space for one atom, and a `lane` that for one instance under `vmap`.
"""

import functools
import importlib
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eb_jax.core.batching import take
from eb_jax.core.compiling import Kernel, quick_jit
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array
from eb_jax.methods.npmle.newton import FIRST_DAMPING, Iterate
from eb_jax.methods.npmle.objective import (
    ZERO_ROOT,
    Problem,
    Support,
    gradient_at,
    log_marginals,
)
from eb_jax.methods.npmle.peaks import Peaks, find_peaks, rank


class Limits(NamedTuple):
    """When each instance stops. These are arrays, so changing one compiles nothing."""

    tolerance: Array
    rounds: Array
    atoms: Array


class SolverState(NamedTuple):
    """One instance's progress; once `done`, its result."""

    support: Support
    damping: Array
    gap: Array
    mean_log_ratio: Array  # the mean log-likelihood, less the mean of `log_constants`
    rounds: Array
    crowded: Array  # a new atom is wanted, there is no slot for it, and progress has stopped
    done: Array


class Solution(NamedTuple):
    """What the solver reports for each instance."""

    support: Support
    gap: Array
    mean_log_likelihood: Array
    crowded: Array  # it stopped for want of slots


@functools.partial(Kernel, static_argnames=("inner", "lanes"))
def solve(
    problems: Problem, limits: Limits, starts: Support, ids: jax.Array, *, inner: str, lanes: int
) -> Solution:
    """Solve a batch, `lanes` instances at a time. Blanks and repeats of an id are skipped.

    Instances need from one to a dozen rounds. Under a plain `vmap` all would wait for the slowest,
    so after every round the lanes are refilled from those still unfinished.
    """
    one_round = functools.partial(_round, inner=inner, in_lanes=lanes > 1)

    def advance(states: SolverState) -> SolverState:
        chosen = jnp.argmin(states.done)
        if lanes > 1:
            (chosen,) = jnp.nonzero(~states.done, size=lanes, fill_value=chosen)
        run = jax.vmap(one_round) if lanes > 1 else one_round
        updated = run(*take((problems, limits, states), chosen))
        return jax.tree.map(lambda whole, part: whole.at[chosen].set(part), states, updated)

    zero, blank = jnp.zeros(ids.size), ~(problems.shares.sum(axis=1) > 0)
    skipped, gap = blank | (jnp.diff(ids, prepend=-1) == 0), zero + jnp.nan
    states = SolverState(starts, zero + FIRST_DAMPING, gap, zero - jnp.inf, zero, zero > 0, skipped)
    final = jax.lax.while_loop(lambda states: ~states.done.all(), advance, states)
    constant = jnp.sum(problems.shares * jax.vmap(type(problems).log_constants)(problems), axis=1)
    crowded = (
        final.crowded & (final.gap > limits.tolerance) & (starts.roots.shape[1] < limits.atoms)
    )
    return Solution(final.support, final.gap, constant + final.mean_log_ratio, crowded)


@quick_jit
@jax.vmap
def measure(problem: Problem, support: Support) -> Solution:
    """What `solve` would report for these supports, without trying to improve them."""
    log_marginal = log_marginals(problem, support)
    mean = problem.shares @ (log_marginal + problem.log_constants())
    return Solution(support, find_peaks(problem, log_marginal, 1)[0], mean, False)


def _round(
    problem: Problem, limits: Limits, state: SolverState, inner: str, in_lanes: bool
) -> SolverState:
    # Stop well inside the tolerance, so that a check with rounding error of its own agrees.
    target = limits.tolerance / 4
    # Atoms this close, in widths, count as one. It shrinks so that no true pair is merged for ever.
    radius = 0.1 * 0.8**state.rounds

    support = _em_step(problem, state.support)
    start = Iterate(support, log_marginals(problem, support), state.damping)
    inner_solve = importlib.import_module(f"eb_jax.methods.npmle.{inner}").solve
    solved = inner_solve(problem, start, target / 2, in_lanes)
    support, widths = _tidy(problem, solved, radius, target)
    log_marginal = log_marginals(problem, support)
    gap, peaks = find_peaks(problem, log_marginal, support.roots.size)
    grown, crowded = _add_atoms(support, peaks, radius * widths, target / 2, limits.atoms)

    rounds, height = state.rounds + 1, problem.shares @ log_marginal
    crowded &= height - state.mean_log_ratio < target / 100
    done = ~(gap > target) | (rounds >= limits.rounds) | crowded
    damping = jnp.clip(solved.damping, 1e-10, 1.0)
    return SolverState(choose(done, support, grown), damping, gap, height, rounds, crowded, done)


def _em_step(problem: Problem, support: Support) -> Support:
    """Cheap and safe however poor the support is, which the inner solves are not."""
    at = gradient_at(problem, log_marginals(problem, support), support.roots)
    live = support.weights * at.height > 0
    growth = 1 + 2 * at.slope / (support.roots * at.precision * at.height)
    roots = support.roots * jnp.sqrt(jnp.where(live, jnp.maximum(growth, 0.0), 1.0))
    weights = jnp.where(live, support.weights * at.height, 0.0)
    return Support(jnp.maximum(roots, ZERO_ROOT), weights / weights.sum())


def _tidy(
    problem: Problem, solved: Iterate, radius: jax.Array, target: jax.Array
) -> tuple[Support, jax.Array]:
    """Drop dying atoms, merge twins and sort, leaving free slots last; also each atom's width."""
    roots, weights = solved.support
    at = gradient_at(problem, solved.log_marginal, roots)
    influence = weights * at.second_moment  # what dropping an atom would do to the gradient
    live = influence > jnp.clip((1 - at.height) / 2, target / 1000, 1e-3)
    widths = jnp.where(live, jax.lax.rsqrt(at.precision), 0.0)
    # Newton's method approaches the rate 0 without ever arriving.
    sinking = (
        (roots < radius * widths)
        & (-at.slope * roots < target / 10)
        & (at.slope < at.curvature * roots / 2)
        & (at.curvature < 0)
    )
    rates = jnp.where(sinking, 0.0, roots**2)

    place = rank(jnp.where(live, roots, jnp.inf))
    follows = place[:, None] == place + 1
    close = roots[:, None] - roots < radius * jnp.minimum(widths[:, None], widths)
    leads = live & ~(follows & close).any(axis=1)
    group = (leads & (place <= place[:, None])).sum(axis=1) - 1
    members = jnp.where(live & (group == jnp.arange(roots.size)[:, None]), weights, 0.0)
    totals = members.sum(axis=1)
    rates, widths = (
        (members * part).sum(axis=1) / jnp.where(totals > 0, totals, 1.0)
        for part in (rates, widths)
    )
    return Support(jnp.maximum(jnp.sqrt(rates), ZERO_ROOT), totals / totals.sum()), widths


def _add_atoms(
    support: Support, peaks: Peaks, radii: jax.Array, threshold: jax.Array, most: jax.Array
) -> tuple[Support, jax.Array]:
    """Put peaks in free slots, highest first; also whether one was wanted and none was free."""
    roots, weights = support
    # The inner solve will move an atom to a peak beside it, unless the atom is pinned at 0.
    movable = (weights > 0) & (roots > 2 * ZERO_ROOT)
    covered = (movable & (jnp.abs(peaks.roots[:, None] - roots) < radii)).any(axis=1)
    wanted = (peaks.excess > threshold) & ~covered
    in_use, most = jnp.sum(weights > 0), jnp.minimum(most, roots.size)
    slot = in_use + jnp.cumsum(wanted) - 1
    goes_to = wanted & (slot < most) & (slot == jnp.arange(roots.size)[:, None])
    new_roots, new_weights = (jnp.where(goes_to, part, 0.0).sum(axis=1) for part in peaks[1:])
    weights += new_weights / jnp.maximum(new_weights.sum(), 1.0)
    grown = Support(jnp.where(new_weights > 0, new_roots, roots), weights / weights.sum())
    return grown, wanted.any() & (in_use >= most)
