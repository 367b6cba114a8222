"""Choose starting atoms and array sizes for the solver, and give it more room when it asks."""

import functools
from typing import NamedTuple

import numpy as np

from eb_jax.core.batching import bucket, map_chunks, merge, pad, take, widen
from eb_jax.core.histogram import Histogram, coarsen
from eb_jax.core.likelihood import MAX_KERNEL_COUNT
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.methods.npmle.conditional_gradient import Limits, Solution, solve
from eb_jax.methods.npmle.objective import ZERO_ROOT, Problem, Support

_START_SPACING = 1.6  # in widths
_TRACED_SLOTS = 64  # under a caller's jit, the data cannot be looked at to choose
_COARSE_ROWS = 2**12


class Mixing(NamedTuple):
    """Fitted mixing distributions; `rates` and `weights` are (instances, slots)."""

    rates: Array
    weights: Array
    gap: Array
    log_likelihood: Array


class Settings(NamedTuple):
    """How to solve. `max_atoms` is None for as many as the data need."""

    tol: float
    max_iterations: int
    inner: str = "newton"
    max_atoms: int | None = None


def maximise(data: Histogram, settings: Settings, dispersion: Array | None = None) -> Mixing:
    """Each instance's most likely mixture of atoms, or of gammas with the given dispersion."""
    xp = namespace(data)
    unit, items = data.exposure.max(axis=1, keepdims=True), data.weights.sum(axis=1)
    problems = Problem(data.counts, data.exposure / unit, data.weights / items[:, None], dispersion)
    if is_traced(data):
        slots = settings.max_atoms or min(_TRACED_SLOTS, data.counts.shape[1] + 4)
        solution = _run(problems, _Cells.of(problems).support(slots, slots - slots // 8), settings)
    elif data.counts.shape[1] > 4 * _COARSE_ROWS:
        each = [_solve_large(take(problems, [i]), settings) for i in range(len(items))]
        solution = merge(each, np.arange(len(items))[:, None])
    else:
        solution = _solve_by_size(problems, settings)
    roots, weights = solution.support
    rates = xp.where(roots > 2 * ZERO_ROOT, roots**2 / unit, 0.0)
    return Mixing(rates, weights, solution.gap, items * solution.mean_log_likelihood)


def _solve_by_size(problems: Problem, settings: Settings) -> Solution:
    cells = _Cells.of(problems)
    needed = np.minimum(cells.position[:, -1].astype(int) + 2, settings.max_atoms or np.inf)
    sizes, which = np.unique(needed, return_inverse=True)
    slots = np.array([_slots_for(size) for size in sizes])[which]
    groups = [np.flatnonzero(slots == size) for size in np.unique(slots)]
    solutions = []
    for group in groups:
        size = slots[group[0]]
        start = take(cells, group).support(size, settings.max_atoms or size)
        solutions.append(_solve_with_room(take(problems, group), start, settings))
    return merge(solutions, groups)


def _slots_for(atoms: int) -> int:
    return bucket(atoms, 8)


def _solve_with_room(problems: Problem, starts: Support, settings: Settings) -> Solution:
    solution = _run(problems, starts, settings)
    slots = starts.roots.shape[1]
    cramped = solution.needs_slots & (slots < (settings.max_atoms or problems.counts.shape[1] + 4))
    if not cramped.any():
        return solution
    roots, weights = take(solution.support, cramped)
    slots = _slots_for(slots + 1)
    roomier = Support(pad(roots, slots, mode="edge"), pad(weights, slots))
    again = _solve_with_room(take(problems, cramped), roomier, settings)
    positions = [np.flatnonzero(~cramped), np.flatnonzero(cramped)]
    return merge([take(solution, ~cramped), again], positions)


def _solve_large(problem: Problem, settings: Settings) -> Solution:
    """Do most of the work on coarser copies of one instance; only the last pass certifies."""
    stages, rows = [problem], problem.counts.shape[1]
    for limit in (rows // 16, _COARSE_ROWS):
        if _COARSE_ROWS <= limit < stages[-1].counts.shape[1] // 2:
            stages.append(Problem(*coarsen(Histogram(*problem[:3]), limit), problem.dispersion))  # type: ignore[call-arg]
    tighter = settings._replace(tol=settings.tol / 4)
    solution = _solve_by_size(stages.pop(), tighter)
    while stages:
        slots = _slots_for(np.count_nonzero(solution.support.weights) + 1)
        roots, weights = (part[:, :slots] for part in solution.support)
        start = Support(pad(roots, slots, mode="edge"), pad(weights, slots))
        stage = stages.pop()
        solution = _solve_with_room(stage, start, tighter if stages else settings)
    return solution


def _run(problems: Problem, starts: Support, settings: Settings) -> Solution:
    (instances, rows), slots = problems.counts.shape, starts.roots.shape[1]
    # Only Newton's steps take equal time; jaxopt's nested loops would wait for the slowest lane.
    lanes = max(1, widen(2**12) // (rows * slots)) if settings.inner == "newton" else 1
    lanes = min(lanes, instances) if instances == 1 or is_traced(problems) else lanes
    if not is_traced(problems) and _is_plain(problems):
        problems = problems._replace(exposure=None)
    limits = Limits(*(float(x) for x in (*settings[:2], settings.max_atoms or slots)))
    kernel = functools.partial(solve, limits=limits, inner=settings.inner, lanes=lanes)
    width = 1 if instances == 1 or rows > _COARSE_ROWS else 16 * lanes
    return map_chunks(kernel, problems, starts, np.arange(instances), width=width)


def _is_plain(problems: Problem) -> bool:
    one_exposure = ((problems.exposure == 1) | (problems.shares == 0)).all()
    return one_exposure and problems.counts.max() <= MAX_KERNEL_COUNT


class _Cells(NamedTuple):
    """Rows in order of their own rates, with how many starting atoms' worth lie before each."""

    position: Array
    rates: Array
    shares: Array

    @classmethod
    def of(cls, problems: Problem) -> "_Cells":
        xp = namespace(problems)
        used = problems.shares > 0
        exposure = xp.where(used, problems.exposure, 1.0)
        rates = problems.counts / exposure
        rates = xp.where(used, rates, rates.max(axis=1, keepdims=True))
        order = np.arange(len(rates))[:, None], xp.argsort(rates, axis=1, stable=True)
        rates, exposure, shares = rates[order], exposure[order], problems.shares[order]
        variance = 1 / exposure
        if problems.dispersion is not None:
            variance = variance + problems.dispersion[:, None] * rates
        spacing = _START_SPACING / 2 * xp.sqrt(xp.minimum(variance[:, 1:], variance[:, :-1]))
        steps = xp.minimum(xp.diff(xp.sqrt(rates), axis=1) / spacing, 1.0)
        position = xp.concatenate([xp.zeros((len(rates), 1)), xp.cumsum(steps, axis=1)], axis=1)
        return cls(position, rates, shares)

    def support(self, slots: int, atoms: int) -> Support:
        """One atom for each cell, at the mean of its rows; cells widen to make at most `atoms`."""
        xp = namespace(self)
        instances = len(self.rates)
        widening = xp.maximum(self.position[:, -1:] / (min(atoms, slots) - 1e-3), 1.0)
        cell = (self.position / widening).astype(int) + slots * np.arange(instances)[:, None]
        length = {"minlength" if xp is np else "length": instances * slots}
        weights, totals = (
            xp.bincount(cell.ravel(), part.ravel(), **length).reshape(instances, slots)
            for part in (self.shares, self.shares * self.rates)
        )
        roots = xp.sqrt(totals / xp.where(weights > 0, weights, 1.0))
        return Support(xp.maximum(roots, 0.3), weights)
