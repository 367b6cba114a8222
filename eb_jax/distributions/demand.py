"""The distribution of each item's next demand."""

from typing import Annotated, Any, Self

import jax
import numpy as np

from eb_jax.core.arrays import ArrayLike, Floats, Ints
from eb_jax.core.checks import (
    Shape,
    as_amounts,
    as_places,
    require,
    require_positive,
    require_seed,
)
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import distinct
from eb_jax.core.precision import Array, float64, is_traced, namespace
from eb_jax.core.records import Record
from eb_jax.distributions.law import Law, Level
from eb_jax.distributions.lookup import invert_many

# Leaves room for far quantiles below 2^53, where float64 stops counting in ones.
MAX_EXPECTED_DEMAND = 1e13
_BEYOND_ANY_DEMAND = 2.0**53


class ItemDistributions(Record):
    """Distributions shared between items: `index` gives each item's row of `law`."""

    law: Any
    index: Annotated[Ints, "*items"]

    @property
    def shape(self) -> Shape:
        """The shape of the counts these distributions belong to."""
        return self.index.shape

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, items: Any) -> Self:
        """The distributions of some items, chosen as from an array."""
        return self.replace(index=namespace(self, items).asarray(self.index)[items])

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"

    @float64
    def mean(self) -> Annotated[Floats, "*items"]:
        """Each item's mean."""
        return namespace(self).asarray(self.law.mean())[self.index]

    @float64
    def var(self) -> Annotated[Floats, "*items"]:
        """Each item's variance."""
        return namespace(self).asarray(self._variance())[self.index]

    @float64
    def std(self) -> Annotated[Floats, "*items"]:
        """Each item's standard deviation."""
        return self.var() ** 0.5

    def _variance(self) -> Array:
        return self.law.variance()

    def _broadcast_shape(self, name: str, argument: Array) -> Shape:
        try:
            return np.broadcast_shapes(self.shape, argument.shape)
        except ValueError:
            column = f"np.array({name})[:{', None' * len(self.shape)}]"
            raise InputError(
                f"{name} must be one number or one per item, but it has shape {argument.shape} "
                f"and the items have shape {self.shape}. To ask every item about each of several "
                f"values, pass them as a column, {column}",
                argument=name,
            ) from None

    def _per_item(self, question: Any, name: str, argument: Array) -> Any:
        """Ask `question(rows, arguments)` once for each distinct pair, and share the answers."""
        if 0 in (shape := self._broadcast_shape(name, argument)):
            raise InputError(f"there are no items to evaluate: the result would have shape {shape}")
        (rows, arguments), index = distinct(namespace(self).asarray(self.index), argument)
        return jax.tree.map(lambda answer: answer[index], question(rows, arguments))


class Demand(ItemDistributions):
    """One distribution on 0, 1, 2, ... for each item, as returned by `predict`.

    Every argument is one number or one per item, and every result has one value per item.
    Arguments of other shapes broadcast against the items: `k[:, None]` gives (k, items).

    >>> import eb_jax as eb
    >>> demand = eb.fit([0, 2, 9], method="naive").predict([0, 2, 9])
    >>> demand.quantile(0.9)
    array([ 0,  4, 13])
    >>> demand.quantile([[0.1], [0.5]])
    array([[0, 0, 5],
           [0, 2, 9]])
    >>> demand.expected_sales([1, 1, 10]).round(3)
    array([0.   , 0.865, 8.227])
    """

    law: Law
    index: Annotated[Ints, "*items"]

    def __post_init__(self) -> None:
        if not is_traced(self) and not self.law.mean().max() <= MAX_EXPECTED_DEMAND:
            means = self.mean()
            rule = f"be at most {MAX_EXPECTED_DEMAND:.0e} (check the exposure and horizon)"
            require("expected demand", means, means <= MAX_EXPECTED_DEMAND, rule)

    @float64
    def pmf(self, k: Annotated[ArrayLike, "*#items"]) -> Annotated[Floats, "*items"]:
        """P[demand = k]."""
        k = as_places("k", k)
        whole = _whole_part(k)
        return self._per_item(self.law.pmf, "k", whole) * (whole == k)

    @float64
    def cdf(self, k: Annotated[ArrayLike, "*#items"]) -> Annotated[Floats, "*items"]:
        """P[demand <= k]."""
        k = as_places("k", k)
        return self._level(_whole_part(k), "k").cdf * (k >= 0)

    @float64
    def quantile(self, q: Annotated[ArrayLike, "*#items"]) -> Annotated[Ints, "*items"]:
        """The smallest k with P[demand <= k] >= q, for 0 <= q < 1."""
        q = as_amounts("q", q)
        require("q", q, q < 1, "be below 1, since demand has no upper limit")
        return self._lowest_level(q, upper=False).quantity.astype(np.int64)

    @float64
    def expected_sales(self, x: Annotated[ArrayLike, "*#items"]) -> Annotated[Floats, "*items"]:
        """E[min(demand, x)]: the units that a stock of x is expected to sell."""
        x = as_places("x", x)
        require("x", x, x >= 0, "not be negative")
        level = self._level(_whole_part(x), "x")
        return level.sales + (x.clip(0, _BEYOND_ANY_DEMAND) - level.quantity) * level.sf

    @float64
    def sample(self, draws: int = 1, seed: int = 0) -> Annotated[Ints, "draws *items"]:
        """Random demands, (draws, items), independent between draws and between items."""
        require_positive("draws", draws, whole=True)
        require_seed(seed)
        return self.quantile(np.random.default_rng(seed).random((draws, *self.shape)))

    def _level(self, quantity: Array, name: str = "quantity") -> Level:
        """Everything a decision needs to know about checked, whole quantities."""
        return self._per_item(self.law.at, name, quantity)

    def _chance_of_none(self, wanted: Array) -> Array:
        """`cdf(0)` at least where `wanted`, without the work that a general argument needs."""
        rows = np.arange(len(self.law.mean()))
        if is_traced(self, wanted) or 4 * rows.size < wanted.size or not wanted.any():
            return namespace(self).asarray(self.law.at(rows, 0 * rows).cdf)[self.index]
        chances = np.zeros(rows.size)
        rows = np.flatnonzero(np.bincount(self.index[wanted]))
        chances[rows] = self.law.at(rows, 0 * rows).cdf
        return chances[self.index]

    def _lowest_level(self, q: Array, *, upper: bool) -> Level:
        """The lowest level with `cdf >= q` or, if `upper`, with `sf <= q`."""
        if q.ndim == 0 or is_traced(self, q):
            return self._per_item(lambda rows, q: self.law.invert(rows, q, upper), "q", q)
        shape = self._broadcast_shape("q", q)
        rows, q = (np.broadcast_to(array, shape).ravel() for array in (self.index, q))
        level = invert_many(self.law, len(self.law.mean()), rows, q, upper)
        return Level(*(part.reshape(shape) for part in level))


def _whole_part(levels: Array) -> Array:
    return namespace(levels).asarray(levels.clip(0, _BEYOND_ANY_DEMAND)).astype(np.int64)
