"""The form that every effect takes, be it a cycle of the calendar or a driver."""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.precision import Array


class Term(NamedTuple):
    """One addend of the log of demand: each item has a coefficient at each of some knots.

    Attributes:
        knots: (periods, 2) the two knots between which each period falls.
        shares: (periods, 2) the weight of each; both 0 where the term does not apply.
        values: (items or 1, periods) what the coefficient multiplies; None for 1.
        codes: (items, periods) each item's own knot or -1, in place of `knots`; or None.
    """

    knots: Array
    shares: Array
    values: Array | None = None
    codes: Array | None = None

    @classmethod
    def at(cls, position: Array, knots: int) -> Self:
        """From each period's place on a circle of knots, or -1 for none."""
        below = np.floor(position).astype(np.int32)
        shares = np.c_[1 - (position - below), position - below] * (position >= 0)[:, None]
        return cls(np.c_[below, below + 1] % knots, shares.astype(np.float32))

    @classmethod
    def times(cls, values: Array) -> Self:
        """One coefficient an item, which multiplies `values`."""
        return cls.at(np.zeros(values.shape[1]), 1)._replace(values=values)

    @classmethod
    def labelled(cls, codes: Array, knots: int) -> Self:
        """From (items or 1, periods) positions among the knots, or -1 for none."""
        if len(codes) == 1:
            return cls.at(codes[0], knots)
        return cls.at(np.full(codes.shape[1], -1), knots)._replace(codes=codes.astype(np.int32))

    @property
    def shared(self) -> bool:
        """Whether it is the same for all items, but for their coefficients."""
        same = self.values is None or len(self.values) == 1 or (self.values == self.values[0]).all()
        return self.codes is None and bool(same)

    def applies(self) -> Array:
        """(periods,) whether a label is given, or a flag is on for every item."""
        given = self.shares[:, 0] > 0
        return given if self.values is None else given & (self.values > 0).all(axis=0)

    def take(self, items: Array) -> Self:
        values, codes = (x if x is None else rows(x, items) for x in (self.values, self.codes))
        return self._replace(values=values, codes=codes)

    def log_factor(self, coefficients: Array, items: Array | slice) -> Array:
        """(periods, items or 1), from those items' (items or 1, knots) coefficients."""
        if self.codes is not None:
            codes = rows(self.codes, items)
            return (np.take_along_axis(coefficients, codes, axis=1) * (codes >= 0)).T
        by_knot = np.ascontiguousarray(coefficients.T)
        total = by_knot[self.knots[:, 0]] * self.shares[:, :1]
        if self.shares[:, 1].any():
            total += by_knot[self.knots[:, 1]] * self.shares[:, 1:]
        return total if self.values is None else total * rows(self.values, items).T


def rows(table: Array, items: Array | slice) -> Array:
    """Some items' rows of a table, or the one row that they all share."""
    return table if len(table) == 1 else table[items]
