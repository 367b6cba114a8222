"""Passes over all of the sales, block by block, for the score of one term at a time."""

import functools
from typing import NamedTuple

import jax
import numpy as np

from eb_jax.core.batching import bucket, in_parallel, pad, widen
from eb_jax.core.compiling import Effort
from eb_jax.core.precision import Array
from eb_jax.history.data.panel import on_sale
from eb_jax.history.data.terms import Term, rows
from eb_jax.history.effects.residuals import MOST_FOLDS, Block, Scores, tally

_BLOCK_CELLS = 2**16
_NARROWING = 8
_WARM_UP = 4  # rounds of filling in the periods that sold out


class Design(NamedTuple):
    """How one term is learned.

    Attributes:
        term: Over the periods of the sales.
        knots: How many it has.
        fold: (periods,) the stretch of history that each period is in.
        half_life: Of the local level, which must be slower than the effect.
        cycle: Whether it belongs to the calendar.
        shared: Whether the term is the same for all items, and so a part of their index.
        by_item: Whether categories and items may depart from the catalogue.
        memory: The weight of a fold beside the next.
    """

    term: Term
    knots: int
    fold: Array
    half_life: float
    cycle: bool
    shared: bool
    by_item: bool
    memory: float = 1.0


class SalesTable(NamedTuple):
    """Some items' (items, periods) sales and flags, and their group at each level of category."""

    sales: Array
    sold_out: Array | None
    levels: list[Array]

    def take(self, items: Array) -> "SalesTable":
        return jax.tree.map(lambda part: part[items], self)


class Passes:
    """The sales in blocks of one shape, and the log of the factor that the effects give so far."""

    def __init__(
        self, panel: SalesTable, first: Design, common: Array, known: list[tuple[Term, Array]]
    ) -> None:
        sales, sold_out, _ = panel
        self.items, self.periods = sales.shape
        self.length = bucket(self.periods, 64)
        self.width = widen(max(_BLOCK_CELLS // self.length, 32), self.items, 100 * self.length)
        self.effort = Effort.FULL
        if self.items <= self.width:  # unoptimised code is slow, so it is spared the padding
            self.effort, self.width = Effort.NONE, max(self.width // _NARROWING, 32)
        self.rows = [slice(at, at + self.width) for at in range(0, self.items, self.width)]
        self.blocks = [self._block(sales, sold_out, some) for some in self.rows]
        self.log_factors = [np.zeros((self.length, self.width), np.float32) for _ in self.rows]
        for term, coefficients in known:
            self.shift(term, coefficients)
        for _ in range(1 if sold_out is None else _WARM_UP):
            self.tally(first, common)

    def _padded(self, table: Array, fill: float = 0) -> Array:
        block = np.full((self.length, self.width), fill, table.dtype)
        block[: self.periods, : len(table)] = table.T
        return block

    def _block(self, sales: Array, sold_out: Array | None, some: slice) -> Block:
        units = self._padded(np.where(on_sale(sales[some]), sales[some], np.nan), np.nan)
        flags = None if sold_out is None else self._padded(sold_out[some]) & (units > 0)
        dispersion = np.full(self.width, 0.3, np.float32)
        return jax.device_put(Block(units, flags, np.fmax(units, 0), dispersion))

    def shift(self, term: Term, step: Array) -> None:
        def one(at: int) -> None:
            size = len(range(self.items)[self.rows[at]])
            change = term.log_factor(rows(step, self.rows[at]), self.rows[at])
            self.log_factors[at][: self.periods, :size] += change

        in_parallel(one, range(len(self.rows)))

    def tally(self, design: Design, common: Array) -> Scores:
        """With the score and information as (items or 1, folds, knots).

        `common` is the (periods,) log factor that all items share.
        """
        folds = int(design.fold.max()) + 1
        term = Term(*(pad(part, self.length, 0) for part in design.term[:2]))
        kernel = functools.partial(
            tally,
            effort=self.effort,
            common=pad(np.exp(common.clip(-10, 10), dtype=np.float32), self.length),
            fold=pad(design.fold.astype(np.int32), self.length),
            knots=np.int32(design.knots),
            decay=np.float32(0.5 ** (1 / design.half_life)),
            cells=bucket(MOST_FOLDS * design.knots, 512, 8),
        )
        size = self.items if design.by_item else len(self.rows)
        sums = np.empty((2, size, folds * design.knots), np.float32)

        def one(at: int) -> Array:
            some = self.rows[at]
            count = len(range(self.items)[some])
            values, codes = (
                x if x is None else self._padded(np.broadcast_to(x, (count, self.periods)))
                for x in design.term.take(some)[2:]
            )
            block, own = self.blocks[at], term._replace(values=values, codes=codes)
            refined, (*parts, by_period) = kernel(block, self.log_factors[at], term=own)
            demand = block.demand if block.sold_out is None else refined.demand
            self.blocks[at] = block._replace(demand=demand, dispersion=refined.dispersion)
            for whole, part in zip(sums, parts, strict=True):
                part = np.asarray(part)[: folds * design.knots, :count].T
                whole[some if design.by_item else at] = part if design.by_item else part.sum(axis=0)
            return np.asarray(by_period, float)[:, : self.periods]

        by_period = sum(in_parallel(one, range(len(self.rows))))
        sums = sums if design.by_item else sums.sum(axis=1, keepdims=True)
        score, information = sums.reshape(2, -1, folds, design.knots)
        return Scores(score, information, by_period)
