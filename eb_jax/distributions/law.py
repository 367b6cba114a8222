"""What a family of demand distributions must be able to answer."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from eb_jax.core.precision import Array
from eb_jax.core.records import Record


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
        """The variance of every row."""
        raise NotImplementedError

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
