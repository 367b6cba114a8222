"""Choose array sizes for the solver, and give it more room when it asks."""

import functools
from typing import NamedTuple

import jax
import numpy as np

from eb_jax.core.batching import bucket, map_chunks, merge, pad, take, widen
from eb_jax.core.histogram import Histogram, coarsen
from eb_jax.core.likelihood import MAX_KERNEL_COUNT
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.priors import DiscretePrior
from eb_jax.methods.npmle.conditional_gradient import Limits, Solution, solve
from eb_jax.methods.npmle.objective import ZERO_ROOT, Problem, Support
from eb_jax.methods.npmle.start import Cells

COARSE_ROWS = 2**12
_FEWEST_SLOTS = 8
_TRACED_SLOTS = 64  # under a caller's jit, the data cannot be looked at to choose


class Mixing(NamedTuple):
    """Fitted mixtures: (instances, variants), with a last axis of slots for the first two."""

    rates: Array
    weights: Array
    gap: Array
    log_likelihood: Array
    crowded: Array  # stopped at the best mixture of `limits.atoms` components


def maximise(
    data: Histogram,
    limits: Limits,
    dispersion: Array | None = None,
    inner: str = "newton",
    start: DiscretePrior | None = None,
) -> Mixing:
    """Each instance's most likely mixture of atoms, or of gammas with the given dispersion.

    `dispersion` is (instances, variants), to fit each instance in several ways at once, and
    `limits` broadcast against it. `start`, a batch of priors, replaces the evenly spread start.
    """
    xp = namespace(data)
    shape = (len(data.counts), 1) if dispersion is None else dispersion.shape
    unit, items = data.exposure.max(axis=1, keepdims=True), data.weights.sum(axis=1, keepdims=True)
    columns = (data.counts, data.exposure / unit, data.weights / items)
    counts, exposure, shares = (xp.repeat(column, shape[1], axis=0) for column in columns)
    problems = Problem(counts, exposure, shares, None if dispersion is None else dispersion.ravel())
    limits = Limits(*((limit + np.zeros(shape)).ravel() for limit in limits))
    solver = _Solver(inner, variants=shape[1])
    if is_traced(data):
        solution = solver.traced(problems, limits)
    elif start is not None:
        support = Support(np.maximum(np.sqrt(start.atoms * unit), ZERO_ROOT), start.weights)
        solution = solver.with_room(problems, limits, _resized(support, start.atoms.shape[1]))
    elif counts.shape[1] > 4 * COARSE_ROWS:
        each = np.arange(len(counts))[:, None]
        solution = merge([solver.in_stages(*take((problems, limits), i)) for i in each], each)
    else:
        solution = solver.by_size(problems, limits)
    solution = jax.tree.map(lambda part: part.reshape(shape + part.shape[1:]), solution)
    roots, weights = solution.support
    rates = xp.where(roots > 2 * ZERO_ROOT, roots**2 / unit[:, None], 0.0)
    total = items * solution.mean_log_likelihood
    return Mixing(rates, weights, solution.gap, total, solution.crowded)


class _Solver(NamedTuple):
    inner: str
    variants: int

    def traced(self, problems: Problem, limits: Limits) -> Solution:
        stated = int(np.where(np.isfinite(limits.atoms), limits.atoms, _TRACED_SLOTS).max())
        slots = min(stated, problems.counts.shape[1] + 4)
        starts = Cells.of(problems).support(slots, np.minimum(limits.atoms, slots - slots // 8))
        return self._run(problems, limits, starts)

    def by_size(self, problems: Problem, limits: Limits) -> Solution:
        """An instance's variants share a size, so that one fit compiles one kernel."""
        cells = Cells.of(problems)
        needed = np.minimum(cells.count() + 1, limits.atoms).reshape(-1, self.variants).max(axis=1)
        doublings = np.ceil(np.log2(np.maximum(needed / _FEWEST_SLOTS, 1))).astype(int)
        slots = np.repeat(_FEWEST_SLOTS << doublings, self.variants)
        if slots.min() == slots.max():
            return self.with_room(problems, limits, cells.support(slots[0], limits.atoms))
        groups = [np.flatnonzero(slots == size) for size in np.unique(slots)]
        return merge([self.by_size(*take((problems, limits), group)) for group in groups], groups)

    def in_stages(self, problem: Problem, limits: Limits) -> Solution:
        """Do most of the work on coarser copies of one instance; only the last pass certifies."""
        data, rows = Histogram(*problem[:3]), np.count_nonzero(problem.shares)
        sizes = [COARSE_ROWS] + [16 * COARSE_ROWS] * int(rows > 64 * COARSE_ROWS)
        tighter = limits._replace(tolerance=limits.tolerance / 4)
        stages = [
            (Problem._make((*coarsen(data, size), problem.dispersion)), tighter) for size in sizes
        ]
        solution = self._replace(variants=1).by_size(*stages[0])
        for stage in (*stages[1:], (problem, limits)):
            atoms = np.count_nonzero(solution.support.weights)
            solution = self.with_room(*stage, _resized(solution.support, atoms + 1))
        return solution

    def with_room(self, problems: Problem, limits: Limits, starts: Support) -> Solution:
        solution, slots = self._run(problems, limits, starts), starts.roots.shape[1]
        # No optimum has more atoms than rows.
        cramped = solution.crowded & (
            slots < np.minimum(limits.atoms, 2 * problems.counts.shape[1])
        )
        if not cramped.any():
            return solution
        roomier = _resized(solution.support, slots + 1)
        again = self.with_room(*take((problems, limits, roomier), cramped))
        positions = [np.flatnonzero(~cramped), np.flatnonzero(cramped)]
        return merge([take(solution, ~cramped), again], positions)

    def _run(self, problems: Problem, limits: Limits, starts: Support) -> Solution:
        (instances, rows), slots = problems.counts.shape, starts.roots.shape[1]
        lanes = max(1, widen(2**12) // (rows * slots))
        # Only Newton's steps take equal time; jaxopt's nested loops would wait for the slowest lane.
        if instances <= self.variants or self.inner != "newton":
            lanes = 1
        if is_traced(problems):
            lanes = min(lanes, instances)
        elif _is_plain(problems):
            problems = problems._replace(exposure=None)
        kernel = functools.partial(solve, inner=self.inner, lanes=lanes)
        width = self.variants if lanes == 1 else 16 * lanes
        return map_chunks(kernel, problems, limits, starts, np.arange(instances), width=width)


def _resized(support: Support, atoms: int) -> Support:
    """With room for this many atoms. The solver leaves its free slots last."""
    slots = bucket(atoms, _FEWEST_SLOTS)
    return Support(
        pad(support.roots[:, :slots], slots, mode="edge"), pad(support.weights[:, :slots], slots)
    )


def _is_plain(problems: Problem) -> bool:
    one_exposure = ((problems.exposure == 1) | (problems.shares == 0)).all()
    return one_exposure and problems.counts.max() <= MAX_KERNEL_COUNT
