"""Array types for public signatures, where `Annotated` adds the shape.

`Annotated[Floats, "items periods"]` names the axes in order. As in jaxtyping, "#items" may be one
value for all items, "*batch" is any number of axes, and "" is a scalar. Under a caller's `jit` or
`vmap`, tracers of the same shapes stand in for these NumPy arrays.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

import numpy as np
import numpy.typing as npt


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


class Frame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, name: Any, /) -> Any: ...


# Arrays by name, as attributes and drivers are given.
Named: TypeAlias = Mapping[str, ArrayLike] | Frame
if not TYPE_CHECKING:
    Columns, Named = Alias("Columns", Columns), Alias("Named", Named)
