"""Learn all the effects together, by improving one at a time (Hastie and Tibshirani, 1990)."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from eb_jax.core.batching import bucket, in_parallel, pad, widen
from eb_jax.core.precision import Array
from eb_jax.history.credibility import Shared, share
from eb_jax.history.residuals import MOST_FOLDS, Block, tally
from eb_jax.history.terms import Term, rows

_BLOCK_CELLS = 2**16
_SWEEPS = 30
_TOLERANCE = 0.006  # of the log of demand: the root mean square of a step, where the term applies
_WARM_UP = 4
_DRIVERS_FIRST = 2
_FULL_STEPS = 5


class Plan(NamedTuple):
    """How one term is learned.

    Attributes:
        term: Over the periods of the sales.
        knots: How many it has.
        fold: (periods,) the stretch of history that each period is in.
        half_life: Of the local level, which must be slower than the effect.
        cycle: Whether it belongs to the calendar.
        by_item: Whether categories and items may depart from the catalogue.
    """

    term: Term
    knots: int
    fold: Array
    half_life: float
    cycle: bool
    by_item: bool = True


def backfit(
    sales: Array,
    sold_out: Array | None,
    plans: Sequence[Plan],
    levels: list[Array],
    growth: Array,
    chosen: Array,
) -> tuple[list[Shared], bool]:
    """Each term's coefficients, and whether they settled.

    `levels` are the items' categories, and `growth` (items, 1) their known log growth a period.
    """
    if not plans:
        return [], True
    table = _Table(sales, sold_out)
    time = np.arange(table.periods, dtype=np.float32) - table.periods / 2
    table.shift(Term.times(time[None]), growth)
    for _ in range(1 if sold_out is None else _WARM_UP):
        table.tally(plans[0])
    sizes = [(len(sales) if plan.by_item else 1, plan.knots) for plan in plans]
    found = [Shared(np.zeros(size, np.float32), None, None) for size in sizes]
    unsettled = np.full(len(plans), np.inf)
    for sweep in range(-_DRIVERS_FIRST, _SWEEPS):
        for at, plan in enumerate(plans):
            if unsettled[at] < _TOLERANCE or (sweep < 0 and plan.cycle):
                continue
            found[at], moved = _improve(table, plan, found[at], levels, chosen, sweep)
            unsettled += moved / 8  # a long step of one term disturbs the others
            unsettled[at] = moved
    return found, bool(unsettled.max() < 5 * _TOLERANCE)


def _improve(
    table: "_Table", plan: Plan, last: Shared, levels: list[Array], chosen: Array, sweep: int
) -> tuple[Shared, float]:
    """One step of Fisher scoring, and its length."""
    score, information = table.tally(plan)
    score += information * last.estimate[:, None]
    top = np.zeros(len(score), int)
    # The level takes up part of a cycle, and so on later visits the last estimate would seem to
    # repeat in every fold. A cycle's variances are therefore learned once.
    variances = last.variances if plan.cycle else None
    if plan.by_item:
        shared = share(score, information, [top, *levels, None], chosen, variances)
    else:
        shared = share(score, information, [top], top, variances)
    # The full step overshoots a large lift. Shortened so, it is exact for a lone flag.
    step = shared.estimate - last.estimate
    step = np.sign(step) * np.log1p(np.abs(step)) / max(1, sweep - _FULL_STEPS)
    table.shift(plan.term, step)
    weight = information.sum(axis=1)
    moved = np.sqrt(np.sum(weight * step**2) / (weight.sum() + 1e-12))
    return shared._replace(estimate=last.estimate + step), moved


class _Table:
    """The sales in blocks of one shape, and the log of the factor that the effects give so far."""

    def __init__(self, sales: Array, sold_out: Array | None) -> None:
        self.items, self.periods = sales.shape
        self.length = bucket(self.periods, 64)
        self.width = widen(max(_BLOCK_CELLS // self.length, 32))
        self.rows = [slice(at, at + self.width) for at in range(0, self.items, self.width)]
        self.blocks = [self._block(sales, sold_out, some) for some in self.rows]
        self.log_factors = [np.zeros((self.length, self.width), np.float32) for _ in self.rows]

    def _padded(self, table: Array, fill: float = 0) -> Array:
        block = np.full((self.length, self.width), fill, table.dtype)
        block[: self.periods, : len(table)] = table.T
        return block

    def _block(self, sales: Array, sold_out: Array | None, some: slice) -> Block:
        # Until its first sale, an item may not have been on the shelf.
        launched = np.logical_or.accumulate(sales[some] > 0, axis=1)
        units = self._padded(np.where(launched, sales[some], np.nan), np.nan)
        flags = None if sold_out is None else self._padded(sold_out[some]) & (units > 0)
        dispersion = np.full(self.width, 0.3, np.float32)
        return jax.device_put(Block(units, flags, np.nan_to_num(units), dispersion))

    def shift(self, term: Term, step: Array) -> None:
        def one(at: int) -> None:
            size = len(range(self.items)[self.rows[at]])
            change = term.log_factor(rows(step, self.rows[at]), self.rows[at])
            self.log_factors[at][: self.periods, :size] += change

        in_parallel(one, range(len(self.rows)))

    def tally(self, plan: Plan) -> tuple[Array, Array]:
        """The score and information of a term, each (items or 1, folds, knots)."""
        folds = int(plan.fold.max()) + 1
        term = Term(*(pad(part, self.length, 0) for part in plan.term[:2]))
        kernel = functools.partial(
            tally,
            fold=pad(plan.fold.astype(np.int32), self.length),
            knots=np.int32(plan.knots),
            decay=np.float32(0.5 ** (1 / plan.half_life)),
            cells=bucket(MOST_FOLDS * plan.knots, 512, 8),
        )
        size = self.items if plan.by_item else len(self.rows)
        sums = np.empty((2, size, folds * plan.knots), np.float32)

        def one(at: int) -> None:
            some, values = self.rows[at], plan.term.values
            count = len(range(self.items)[some])
            if values is not None:
                values = self._padded(np.broadcast_to(rows(values, some), (count, self.periods)))
            block = self.blocks[at]
            refined, *parts = kernel(block, self.log_factors[at], term._replace(values=values))
            demand = block.demand if block.sold_out is None else refined.demand
            self.blocks[at] = block._replace(demand=demand, dispersion=refined.dispersion)
            for whole, part in zip(sums, parts, strict=True):
                part = np.asarray(part)[: folds * plan.knots, :count].T
                whole[some if plan.by_item else at] = part if plan.by_item else part.sum(axis=0)

        in_parallel(one, range(len(self.rows)))
        sums = sums if plan.by_item else sums.sum(axis=1, keepdims=True)
        score, information = sums.reshape(2, -1, folds, plan.knots)
        return score, information
