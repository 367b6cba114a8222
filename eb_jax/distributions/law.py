"""What a family of demand distributions must be able to answer."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.core.records import Record

_NEGLIGIBLE_TAIL = 1e-13
_LEVELS_A_PASS = 2**18


class Level(NamedTuple):
    """A stock level and what follows from holding it."""

    quantity: Array
    cdf: Array  # P[demand <= quantity]
    sf: Array  # P[demand > quantity], accurate where 1 - cdf is not
    sales: Array  # E[min(demand, quantity)]


class Law(Record, ABC):
    """One distribution on 0, 1, 2, ... for each row. Arguments are flat arrays of one length."""

    @abstractmethod
    def mean(self) -> Array:
        """The mean of every row."""

    def variance(self) -> Array:
        """The variance of every row. This sums over levels, for laws with no closed form."""
        mean = self.mean()
        rows, tail = np.arange(len(mean)), np.full(len(mean), _NEGLIGIBLE_TAIL)
        low, high = (self.invert(rows, tail, upper).quantity for upper in (False, True))
        ends, total = np.cumsum(high - low + 1).astype(np.int64), np.zeros(len(mean))
        for start in range(0, ends[-1], _LEVELS_A_PASS):
            cells = np.arange(start, min(start + _LEVELS_A_PASS, ends[-1]))
            row = np.searchsorted(ends, cells, side="right")
            k = (high[row] + 1 + cells - ends[row]).astype(np.int64)
            total += np.bincount(row, self.pmf(row, k) * (k - mean[row]) ** 2, len(mean))
        return total

    def table(self, rows: Array, levels: int) -> tuple[Array, Array]:
        """`sf` and `sales` at the first levels, (rows, levels), in traced code."""
        raise NotImplementedError

    def warn_of_faults(self, items: Array) -> None:
        """Say if rows, of this many items each, had to be mended."""
        return

    @abstractmethod
    def pmf(self, rows: Array, k: Array) -> Array:
        """P[demand = k], for whole k >= 0."""

    @abstractmethod
    def at(self, rows: Array, k: Array) -> Level:
        """The level k, for whole k >= 0."""

    @abstractmethod
    def invert(self, rows: Array, q: Array, upper: bool) -> Level:
        """The lowest level with `cdf >= q` or, if `upper`, with `sf <= q`."""
