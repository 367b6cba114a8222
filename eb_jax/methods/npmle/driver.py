"""Choose array sizes for the solver, and enlarge them when it asks."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import lanes_for, map_chunks, merge, take
from eb_jax.core.histogram import Histogram, coarsen, from_columns
from eb_jax.core.likelihood import MAX_KERNEL_COUNT
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.priors import DiscretePrior
from eb_jax.methods.npmle.conditional_gradient import Limits, Solution, measure, solve
from eb_jax.methods.npmle.objective import ZERO_ROOT, Problem, SmallCounts, SoldOut, Support
from eb_jax.methods.npmle.start import StartingGrid
from eb_jax.methods.npmle.widths import FEWEST_SLOTS, doublings_for, lanes_and_chunk_size, resized

COARSE_ROWS = 2**12
_TRACED_SLOTS = 64  # under a caller's jit, the data cannot be looked at to choose


class Mixing(NamedTuple):
    """Fitted mixtures, of shape (instances, variants)."""

    means: DiscretePrior  # the atoms, or the means of the gammas
    gap: Array
    log_likelihood: Array
    overflowed: Array  # whether a fit with a fixed `doublings` stopped for want of more


def maximise(
    data: Histogram,
    limits: Limits,
    dispersion: Array | None = None,
    inner: str = "newton",
    start: DiscretePrior | None = None,
    doublings: int | None = None,
) -> Mixing:
    """Each instance's most likely mixture of atoms, or of gammas with the given dispersion.

    `dispersion` is (instances, variants), to fit each instance in several ways at once, and
    `limits` broadcast against it. `start`, priors of that shape, replaces the even start.
    `doublings` is that of `Method._fit_fixed`, with all that it promises about the data.
    """
    xp, problems = namespace(data), _problems(data, dispersion)
    shape = (len(data.counts), 1) if dispersion is None else dispersion.shape
    unit, items = data.exposure.max(axis=1, keepdims=True), data.weights.sum(axis=1, keepdims=True)
    limits = Limits(*((limit + np.zeros(shape)).ravel() for limit in limits))
    solver = _Solver(
        inner, alone=lanes_for(shape[0], 2) == 1, variants=shape[1], doublings=doublings
    )
    if start is not None:
        roots = xp.maximum(xp.sqrt(start.atoms * unit[:, None]), ZERO_ROOT)
        starts = Support(
            *(part.reshape(len(problems.counts), -1) for part in (roots, start.weights))
        )
        solution = solver.restart(problems, limits, starts)
    elif doublings is not None:
        solution = solver.preallocated(problems, limits, doublings)
    elif is_traced(data):
        solution = solver.traced(problems, limits)
    elif data.counts.shape[1] > 4 * COARSE_ROWS:
        each = np.arange(len(problems.counts))[:, None]
        solution = merge([solver.in_stages(*take((problems, limits), i)) for i in each], each)
    else:
        solution = solver.by_size(problems, limits)
    roots, weights = (part.reshape(*shape, -1) for part in solution.support)
    gap, mean = solution.gap.reshape(shape), solution.mean_log_likelihood.reshape(shape)
    rates = roots**2 * (roots > 2 * ZERO_ROOT) / unit[:, None]
    means = DiscretePrior.unchecked(atoms=rates, weights=weights)
    return Mixing(means, gap, items * mean, _overflowed(solution, problems, limits).reshape(shape))


def doublings_needed(data: Histogram, atoms: float, dispersion: Array | None = None) -> Array:
    """Enough for each instance's starting atoms, for data as in `Method._fit_fixed`."""
    cells = StartingGrid.of(_problems(data, dispersion), ordered=True).how_many()
    return doublings_for(cells.reshape(len(data.counts), -1).max(axis=1).clip(max=atoms))


def _problems(data: Histogram, dispersion: Array | None) -> Problem:
    unit, items = data.exposure.max(axis=1, keepdims=True), data.weights.sum(axis=1, keepdims=True)
    data = data._replace(exposure=data.exposure / unit, weights=data.weights / items)
    if dispersion is not None:
        data = from_columns(*(column.repeat(dispersion.shape[1], axis=0) for column in data))
    problems = Problem._make((*data[:3], None if dispersion is None else dispersion.ravel(), None))
    if data.sold_out is None:
        return problems
    return problems._replace(sold_out=SoldOut.of(problems, data.sold_out))


class _Solver(NamedTuple):
    inner: str
    alone: bool  # one catalogue, which is not worth the longer compilation of several lanes
    variants: int
    doublings: int | None

    def traced(self, problems: Problem, limits: Limits) -> Solution:
        stated = int(np.where(np.isfinite(limits.atoms), limits.atoms, _TRACED_SLOTS).max())
        slots = min(stated, problems.counts.shape[1] + 4)
        starts = StartingGrid.of(problems).support(
            slots, np.minimum(limits.atoms, slots - slots // 8)
        )
        return self._run(problems, limits, starts)

    def preallocated(self, problems: Problem, limits: Limits, doublings: int) -> Solution:
        """The very steps of `by_size` and `growing`, traced, in slots enough for the last.

        Each instance starts with the slots that its cells need, and goes on while it is crowded.
        """
        cells = StartingGrid.of(problems, ordered=True)
        starts = cells.support(FEWEST_SLOTS << doublings, limits.atoms)
        first = self._slots(jnp.minimum(cells.how_many(), limits.atoms))

        def go_on(turn: jax.Array, last: Solution) -> Solution:
            slots = FEWEST_SLOTS << turn
            due = (first == slots) | (last.crowded & (slots // 2 < limits.atoms))
            within = Limits(limits.tolerance, limits.rounds * due, jnp.minimum(limits.atoms, slots))
            solved = self._run(problems, within, last.support)
            return jax.tree.map(lambda new, old: jnp.where(due, new.T, old.T).T, solved, last)

        unknown = jnp.full(first.shape, jnp.nan, float)
        unsolved = Solution(starts, unknown, unknown, jnp.zeros(first.shape, bool))
        solution = jax.lax.fori_loop(0, doublings + 1, go_on, unsolved)
        return solution._replace(crowded=solution.crowded | (first > FEWEST_SLOTS << doublings))

    def by_size(self, problems: Problem, limits: Limits) -> Solution:
        cells = StartingGrid.of(problems)
        slots = self._slots(np.minimum(cells.how_many(), limits.atoms))
        if slots.min() == slots.max():
            return self.growing(problems, limits, cells.support(slots[0], limits.atoms))
        return _in_groups(self.by_size, slots, problems, limits)

    def restart(self, problems: Problem, limits: Limits, starts: Support) -> Solution:
        if self.alone or is_traced(problems):  # the shape it came in is compiled already
            return self._run(problems, limits, starts)
        slots = self._slots(np.count_nonzero(starts.weights, axis=1))
        if slots.min() == slots.max():
            return self._run(problems, limits, resized(starts, slots[0]))
        return _in_groups(self.restart, slots, problems, limits, starts)

    def _slots(self, atoms: Array) -> Array:
        """An instance's variants share a size, so that one fit compiles one kernel."""
        needed = atoms.reshape(-1, self.variants).max(axis=1)
        return (FEWEST_SLOTS << doublings_for(needed)).repeat(self.variants)

    def in_stages(self, problem: Problem, limits: Limits) -> Solution:
        """Solve coarser copies of one large instance first. Often that is already certified."""
        sold_out, rows = problem.sold_out, np.count_nonzero(problem.shares)
        data = from_columns(*problem[:3], *(sold_out or ())[:1])
        alone, tighter = self._replace(alone=True), limits._replace(tolerance=limits.tolerance / 4)

        def coarser(size: int) -> Problem:
            coarse = coarsen(data, size)
            flags = sold_out and sold_out._replace(rows=coarse.sold_out)
            return Problem._make((*coarse[:3], problem.dispersion, flags))

        solution = alone.by_size(coarser(COARSE_ROWS), tighter)
        if rows > 64 * COARSE_ROWS:
            solution = alone.growing(coarser(16 * COARSE_ROWS), tighter, solution.support)
        support = resized(solution.support, int(np.count_nonzero(solution.support.weights)))
        checked = map_chunks(measure, _quickest(problem), support, width=1)
        if checked.gap <= limits.tolerance / 2:
            return checked
        return alone.growing(problem, limits, solution.support)

    def growing(self, problems: Problem, limits: Limits, starts: Support) -> Solution:
        solution, slots = self._run(problems, limits, starts), starts.roots.shape[1]
        if not (overflowed := _overflowed(solution, problems, limits)).any():
            return solution
        larger = resized(solution.support, slots + 1)
        # Stragglers are few, so on a CPU they go one at a time.
        again = self._replace(alone=True).growing(*take((problems, limits, larger), overflowed))
        positions = [np.flatnonzero(~overflowed), np.flatnonzero(overflowed)]
        return merge([take(solution, ~overflowed), again], positions)

    def _run(self, problems: Problem, limits: Limits, starts: Support) -> Solution:
        (instances, rows), slots = problems.counts.shape, starts.roots.shape[1]
        traced, in_turn = is_traced(problems), 0
        # Newton's steps take equal time, but jaxopt's nested loops wait for the slowest lane.
        if self.alone or self.inner != "newton":
            in_turn = 8 if rows <= COARSE_ROWS and self.variants > 1 else 1
        lanes, width = lanes_and_chunk_size(instances, rows * slots, traced, in_turn)
        if not traced or self.doublings is not None:
            problems = _quickest(problems)
        kernel = functools.partial(solve, inner=self.inner, lanes=lanes)
        return map_chunks(kernel, problems, limits, starts, np.arange(instances), width=width)


def _overflowed(solution: Solution, problems: Problem, limits: Limits) -> Array:
    slots = solution.support.roots.shape[1]
    # No optimum has more atoms than rows.
    return solution.crowded & (slots < limits.atoms) & (slots < 2 * problems.counts.shape[1])


def _in_groups(solve_group: Callable[..., Solution], keys: Array, *arguments: Any) -> Solution:
    groups = [np.flatnonzero(keys == key) for key in np.unique(keys)]
    return merge([solve_group(*take(arguments, group)) for group in groups], groups)


def _quickest(problems: Problem) -> Problem:
    """The cheapest form of the likelihood that is accurate for these data, or for fixed shapes."""
    promised = is_traced(problems)
    if problems.sold_out or (not promised and problems.counts.max() > MAX_KERNEL_COUNT):
        return problems
    # Only gammas gain by knowing that the exposure is shared.
    if problems.dispersion is not None and (
        promised or (problems.exposure[problems.shares > 0] == 1).all()
    ):
        problems = problems._replace(exposure=np.ones(len(problems.counts)))
    return SmallCounts(*problems)
