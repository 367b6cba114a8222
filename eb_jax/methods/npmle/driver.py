"""Choose array sizes for the solver, and enlarge them when it asks.

The same steps serve NumPy arrays and a sweep's, which stay on their device.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from eb_jax.core.batching import bucket, lanes_for, map_chunks, merge, pad, snug, take, widen
from eb_jax.core.compiling import Effort
from eb_jax.core.devices import accelerator_shapes
from eb_jax.core.histogram import Histogram, Resident, coarsen, from_columns
from eb_jax.core.likelihood import MAX_KERNEL_COUNT
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array, is_traced, namespace, to_numpy
from eb_jax.distributions.priors import DiscretePrior
from eb_jax.distributions.tails import POISSON_DISPERSION
from eb_jax.methods.npmle.conditional_gradient import Limits, Solution, measure, solve
from eb_jax.methods.npmle.objective import ZERO_ROOT, Problem, SmallCounts, SoldOut, Support
from eb_jax.methods.npmle.start import StartingGrid
from eb_jax.methods.protocol import staged

COARSE_ROWS = 2**12
_FEWEST_SLOTS = 8
_SLOTS = np.r_[0, _FEWEST_SLOTS << np.arange(32)]
_TRACED_SLOTS = 64  # under a caller's jit, the data cannot be looked at to choose
_CELLS_A_ROUND = 2**12  # lanes x rows x slots, on a CPU
_QUEUE = 16  # instances for each lane, so that few lanes idle while the last ones finish
_MOST_CELLS = 2**25  # instances x rows x slots in one call on an accelerator

Start = StartingGrid | Support


class Mixing(NamedTuple):
    """Fitted mixtures, of shape (instances, variants)."""

    means: DiscretePrior  # the atoms, or the means of the gammas
    gap: Array
    log_likelihood: Array


def maximise(
    data: Histogram,
    limits: Limits,
    dispersion: Array | None = None,
    inner: str = "newton",
    start: DiscretePrior | None = None,
) -> Mixing:
    """Each instance's most likely mixture of atoms, or of gammas with the given dispersion.

    `dispersion` is (instances, variants), to fit each instance in several ways at once, and
    `limits` broadcast against it. `start`, priors of that shape, replaces the even start.
    """
    (instances, rows), resident = data.counts.shape, isinstance(data, Resident)
    variants = 1 if dispersion is None else dispersion.shape[1]
    if not (resident or is_traced(data)):
        data = to_numpy(data)  # `stop_gradient` can leave JAX arrays
    solver = _Solver(inner, variants, lanes_for(instances, 2) == 1 and not resident, resident)
    problems, limits, starts, atoms = _set_up(data, limits, dispersion, start)
    if is_traced(data):
        solution = solver.traced(problems, limits, starts)
    elif start is None and rows > 4 * COARSE_ROWS:
        each = np.arange(instances * variants)[:, None]
        solution = merge([solver.in_stages(*take((problems, limits), i)) for i in each], each)
    else:
        solution = solver.growing(problems, limits, starts, np.asarray(atoms))
    return _as_mixing(data, solution)


@staged
def _set_up(
    data: Histogram, limits: Limits, dispersion: Array | None, start: DiscretePrior | None
) -> tuple[Problem, Limits, Start, Array]:
    """One entry for each variant of each instance; last, its starting atoms, or 0 for padding."""
    xp, resident = namespace(data), isinstance(data, Resident)
    shape = (len(data.counts), 1) if dispersion is None else dispersion.shape
    unit, items = data.exposure.max(axis=1, keepdims=True), data.weights.sum(axis=1, keepdims=True)
    scaled = data._replace(exposure=data.exposure / unit, weights=data.weights / items)
    counts, exposure, shares, *flags = (column.repeat(shape[1], axis=0) for column in scaled)
    if resident and dispersion is None:  # so that all of a sweep's methods share one kernel
        dispersion = xp.full(shape, POISSON_DISPERSION, float)
    problems = Problem(counts, exposure, shares, None if dispersion is None else dispersion.ravel())
    if data.sold_out is not None:
        problems = problems._replace(sold_out=SoldOut.of(problems, flags[0]))
    limits = Limits(*((limit + np.zeros(shape)).ravel() for limit in limits))
    starts: Start
    if start is None:
        starts = StartingGrid.of(problems, ordered=resident)
        atoms = xp.minimum(starts.how_many(), limits.atoms)
    else:
        roots = xp.maximum(xp.sqrt(start.atoms * unit[:, None]), ZERO_ROOT)
        starts = Support(*(x.reshape(len(limits.atoms), -1) for x in (roots, start.weights)))
        atoms = xp.count_nonzero(starts.weights, axis=1)
    if resident:
        problems = SmallCounts(*problems._replace(exposure=np.ones(len(atoms))))
    return problems, limits, starts, xp.where(items > 0, atoms.reshape(shape), 0).ravel()


@staged
def _as_mixing(data: Histogram, solution: Solution) -> Mixing:
    (roots, weights), gap, mean, _ = jax.tree.map(
        lambda part: part.reshape(len(data.counts), -1, *part.shape[1:]), solution
    )
    rates = roots**2 * (roots > 2 * ZERO_ROOT) / data.exposure.max(axis=1)[:, None, None]
    means = DiscretePrior.unchecked(atoms=rates, weights=weights)
    return Mixing(means, gap, data.weights.sum(axis=1, keepdims=True) * mean)


class _Solver(NamedTuple):
    inner: str
    variants: int
    alone: bool  # one catalogue, which is not worth the longer compilation of several lanes
    resident: bool

    def traced(self, problems: Problem, limits: Limits, starts: Start) -> Solution:
        instances, rows = problems.counts.shape
        if isinstance(starts, StartingGrid):
            stated = int(np.where(np.isfinite(limits.atoms), limits.atoms, _TRACED_SLOTS).max())
            slots = min(stated, rows + 4)
            starts = starts.support(slots, np.minimum(limits.atoms, slots - slots // 8))
        lanes = min(self._widths(instances, rows, starts.roots.shape[1])[0], instances)
        ids = np.arange(instances)
        return solve(problems, limits, starts, ids, inner=self.inner, lanes=lanes)

    def growing(self, problems: Problem, limits: Limits, starts: Start, atoms: Array) -> Solution:
        """Each instance begins in slots enough for its `atoms`, and doubles them while crowded."""
        if self.alone and isinstance(starts, Support):  # the shape it came in is compiled already
            atoms = np.full(atoms.shape, starts.roots.shape[1])
        # An instance's variants share a size, so that one fit compiles one kernel.
        needed = atoms.reshape(-1, self.variants).max(axis=1).repeat(self.variants)
        due = _SLOTS[np.searchsorted(_SLOTS, needed)]
        # In a sweep, results of one width spare the steps that follow from compiling twice.
        slots = max(int(due.max()), _FEWEST_SLOTS << self.resident)
        solution = _unsolved(starts, limits, slots=slots)
        while due.any():
            slots = int(due[due > 0].min())
            chosen = np.flatnonzero(due == slots)
            solution = self._run(problems, limits, solution, chosen, slots)
            # No optimum has more atoms than rows.
            crowded = np.asarray(solution.crowded)[chosen] & (slots < 2 * problems.counts.shape[1])
            due[chosen] = 2 * slots * crowded
        return solution

    def in_stages(self, problem: Problem, limits: Limits) -> Solution:
        """Solve coarser copies of one large instance first. Often that is already certified."""
        sold_out, rows = problem.sold_out, np.count_nonzero(problem.shares)
        data = from_columns(*problem[:3], *(sold_out or ())[:1])
        grow = self._replace(alone=True, variants=1).growing
        tighter = limits._replace(tolerance=limits.tolerance / 4)

        def coarser(size: int) -> Problem:
            coarse = coarsen(data, size)
            flags = sold_out and sold_out._replace(rows=coarse.sold_out)
            return Problem._make((*coarse[:3], problem.dispersion, flags))

        cells = StartingGrid.of(coarsest := coarser(COARSE_ROWS))
        atoms = np.minimum(cells.how_many(), limits.atoms)
        support = grow(coarsest, tighter, cells, atoms).support
        if rows > 64 * COARSE_ROWS:
            support = grow(coarser(16 * COARSE_ROWS), tighter, support, atoms).support
        fewest = _resized(support, bucket(int(np.count_nonzero(support.weights)), _FEWEST_SLOTS))
        checked = map_chunks(measure, _quickest(problem), fewest, width=1)
        if checked.gap <= limits.tolerance / 2:
            return checked
        return grow(problem, limits, support, atoms)

    def _run(
        self, problems: Problem, limits: Limits, whole: Solution, chosen: Array, slots: int
    ) -> Solution:
        lanes, width = self._widths(chosen.size, problems.counts.shape[1], slots)
        small = self.alone and problems.counts.shape[1] * slots <= _CELLS_A_ROUND
        effort = Effort.QUICK if small else Effort.WIDE
        kernel = functools.partial(solve, inner=self.inner, lanes=lanes, effort=effort)
        for some in np.split(chosen, range(width, chosen.size, width) if self.resident else []):
            ids = pad(some, width, mode="edge") if self.resident else some
            rows, *rest = _gathered(problems, limits, whole.support, ids, slots=slots)
            if self.resident:
                part = kernel(rows, *rest, ids)
            else:
                part = map_chunks(kernel, _quickest(rows), *rest, ids, width=width)
            source = np.full(whole.gap.shape, -1)
            source[some] = np.arange(some.size)
            whole = _stored(whole, part, source)
        return whole

    def _widths(self, instances: int, rows: int, slots: int) -> tuple[int, int]:
        """The lanes that work at once, and the instances in a call."""
        lanes = max(1, widen(_CELLS_A_ROUND) // (rows * slots))
        if accelerator_shapes():
            few = self.resident and instances <= 256  # stragglers, whose number keeps changing
            width = bucket(instances, 16, 4) if few else snug(instances)
            width = min(width, max(1, _MOST_CELLS // (rows * slots)))
            return min(max(lanes, width // _QUEUE), width), width
        # Newton's steps take equal time, but jaxopt's nested loops wait for the slowest lane.
        if self.alone or self.inner != "newton":
            return 1, 8 if self.resident or (rows <= COARSE_ROWS and self.variants > 1) else 1
        return lanes, _QUEUE * lanes if lanes > 1 or self.resident else 1


@staged
def _unsolved(starts: Start, limits: Limits, *, slots: int) -> Solution:
    if isinstance(starts, StartingGrid):
        starts = starts.support(slots, limits.atoms)
    unknown = np.full(len(limits.atoms), np.nan)
    return Solution(_resized(starts, slots), unknown, unknown, unknown > 0)


@staged
def _gathered(
    problems: Problem, limits: Limits, support: Support, ids: Array, *, slots: int
) -> Any:
    return take((problems, limits, _resized(support, slots)), ids)


@staged
def _stored(whole: Solution, part: Solution, source: Array) -> Solution:
    """Each instance takes the entry `source` of `part`, unless that is -1."""
    slots = max(each.support.roots.shape[1] for each in (whole, part))
    whole, part = (x._replace(support=_resized(x.support, slots)) for x in (whole, part))
    return choose(source < 0, whole, take(part, source))


def _resized(support: Support, slots: int) -> Support:
    """The solver leaves its free slots last."""
    roots, weights = (part[:, :slots] for part in support)
    return Support(pad(roots, slots, mode="edge"), pad(weights, slots))


def _quickest(problems: Problem) -> Problem:
    """The cheapest form of the likelihood that is accurate for these data."""
    if problems.sold_out or problems.counts.max() > MAX_KERNEL_COUNT:
        return problems
    # Only gammas gain by knowing that the exposure is shared.
    if problems.dispersion is not None and (problems.exposure[problems.shares > 0] == 1).all():
        problems = problems._replace(exposure=np.ones(len(problems.counts)))
    return SmallCounts(*problems)
