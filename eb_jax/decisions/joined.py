"""Demand from several fits as one list of items, so that one budget can be shared between them."""

from collections.abc import Callable, Sequence

import numpy as np

from eb_jax.core.arrays import Ints
from eb_jax.core.loops import in_groups
from eb_jax.core.precision import Array
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.law import Law, Level


class Joined(Law):
    """The rows of several laws, of any kinds, end to end; `ends` is the running count of rows."""

    laws: tuple[Law, ...]
    ends: Array

    def mean(self) -> Array:
        return np.concatenate([law.mean() for law in self.laws])

    def variance(self) -> Array:
        return np.concatenate([law.variance() for law in self.laws])

    def pmf(self, rows: Array, k: Array) -> Array:
        return self._ask(lambda law, rows, k: law.pmf(rows, k), rows, k)

    def at(self, rows: Array, k: Array) -> Level:
        return self._ask(lambda law, rows, k: law.at(rows, k), rows, k)

    def invert(self, rows: Array, q: Array, upper: bool) -> Level:
        return self._ask(lambda law, rows, q: law.invert(rows, q, upper), rows, q)

    def _ask(self, question: Callable[..., Array], rows: Ints, argument: np.ndarray) -> Array:
        owner = np.searchsorted(self.ends, rows, side="right")
        rows = rows - np.r_[0, self.ends][owner]
        return in_groups(owner, lambda law, at: question(self.laws[law], rows[at], argument[at]))


def join_demands(demands: Sequence[Demand], positions: Sequence[Array]) -> Demand:
    """One demand in which the items of `demands[i]` stand at `positions[i]`.

    Between them, the positions must hold each of 0, 1, 2, ... once.
    """
    sizes = [len(demand.law.mean()) for demand in demands]
    ends = np.cumsum(sizes)
    rows = [part.index + start for part, start in zip(demands, ends - sizes, strict=True)]
    index = np.concatenate(rows)[np.argsort(np.concatenate(positions))]
    return Demand(Joined(tuple(demand.law for demand in demands), ends), index)
