"""Array types for public signatures, where `Annotated` adds the shape.

`Annotated[Floats, "items periods"]` names the axes in order. As in jaxtyping, "#items" may be one
value for all items, "*batch" is any number of axes, and "" is a scalar. Under a caller's `jit` or
`vmap`, tracers of the same shapes stand in for these NumPy arrays.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

import numpy as np
import numpy.typing as npt

from eb_jax.core.labels import Frame as Frame


class Alias:
    """A type that signatures print by its name, as Python 3.12 does those of `type` statements."""

    def __init__(self, name: str, value: object) -> None:
        self.__name__, self.__value__ = name, value

    def __repr__(self) -> str:
        return self.__name__

    def __or__(self, other: Any) -> Any:
        return Union[self, other]  # noqa: UP007

    def __ror__(self, other: Any) -> Any:
        return Union[other, self]  # noqa: UP007


Floats: TypeAlias = npt.NDArray[np.float64]
Ints: TypeAlias = npt.NDArray[np.int64]
Bools: TypeAlias = npt.NDArray[np.bool_]
Dates: TypeAlias = npt.NDArray[np.datetime64]
# What `table()` returns: columns of one length, by name. Those of text are lists.
Columns: TypeAlias = dict[str, np.ndarray | Any]

# A number, a list, or a NumPy, JAX, pandas or polars array.
ArrayLike: TypeAlias = npt.ArrayLike
if not TYPE_CHECKING:
    Floats, Ints, Bools = Alias("Floats", Floats), Alias("Ints", Ints), Alias("Bools", Bools)
    Dates, ArrayLike = Alias("Dates", Dates), Alias("ArrayLike", ArrayLike)


# Arrays by name, as attributes and drivers are given.
Named: TypeAlias = Mapping[str, ArrayLike] | Frame
if not TYPE_CHECKING:
    Columns, Named = Alias("Columns", Columns), Alias("Named", Named)


class Panel(NamedTuple):
    """Values by item and period, and what their labels said."""

    units: Any  # (items, periods), unchecked
    items: np.ndarray | None = None
    dates: np.ndarray | None = None  # they may run past the values
    periods: Sequence[str] = ()  # their labels
    reordered: bool = False  # whether the periods came in another order
    shuffled: bool = False  # whether the items did
    unused: str = ""  # the columns left out, although they are named like periods
