"""What is known of items beyond their sales: attributes, and whether the shelf ran empty."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eb_jax.core.arrays import ArrayLike
from eb_jax.core.checks import Shape, as_numbers
from eb_jax.core.errors import InputError
from eb_jax.core.labels import eager
from eb_jax.core.precision import Array, is_traced

_BANDS = 8
_MOST_DISTINCT_CODES = 16


class Attribute(NamedTuple):
    """One fact about each item: a category or a number.

    Attributes:
        name: As the user gave it.
        labels: (groups,) the categories as text, or the bands that the numbers fall in.
        groups: (items,) each item's position in `labels`; -1 where it is unknown.
        values: (items,) the numbers, NaN where unknown; None for categories.
    """

    name: str
    labels: Array
    groups: Array
    values: Array | None


def as_attributes(attributes: Any, items: int) -> list[Attribute]:
    """Checked attributes, from the fewest groups to the most. None, NaN and "" are unknown.

    >>> [kind] = as_attributes({"kind": ["toy", "book", None, "toy"]}, 4)
    >>> kind.labels.tolist(), kind.groups
    (['book', 'toy'], array([ 1,  0, -1,  1]))
    """
    found = []
    for name, column in named_columns("attributes", attributes).items():
        values = labels_or_numbers("attributes", name, column)
        if values.shape != (items,):
            raise InputError(
                f"attributes must have one entry per item, but {name!r} has shape {values.shape} "
                f"and there are {items:,} items",
                argument="attributes",
            )
        if values.dtype.kind == "f":
            found.append(Attribute(name, *_bands(values), values))
        else:
            found.append(Attribute(name, *encode(values), None))
    return sorted(found, key=lambda attribute: (len(attribute.labels), attribute.name))


def named_columns(argument: str, given: Any) -> dict[str, Any]:
    """A mapping or a data frame as a dict; None is empty."""
    if (given := eager(given)) is None:
        return {}
    if not isinstance(given, Mapping) and not hasattr(given, "columns"):
        problem = f"{argument} must be a dict of name: values, but found a {type(given).__name__}"
        raise InputError(problem, argument=argument)
    return {str(name): given[name] for name in getattr(given, "columns", given)}


def labels_or_numbers(
    argument: str, name: str, column: ArrayLike, longest: float = np.inf
) -> Array:
    """Floats with NaN where unknown, or text of at most `longest` characters with ""."""
    try:
        # Left to itself, polars makes every cell of text as wide as the widest.
        loose = isinstance(column, list | tuple) or str(getattr(column, "dtype", "")) == "String"
        array = np.asarray(column, object if loose else None)
    except ValueError:
        array = np.asarray(column, object)
    if isinstance(column, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(column), np.array(None), array)
    if array.dtype.kind in "OT":
        cells = array.ravel().tolist()
        if any(isinstance(cell, list | tuple | np.ndarray) for cell in cells):
            problem = f"{argument} {name!r} has rows of different lengths"
            raise InputError(problem, argument=argument)
        # Before any array of text is made, in which every cell is as wide as the widest.
        _refuse_prose(
            argument, name, max((len(x) for x in cells if isinstance(x, str)), default=0), longest
        )
        array = _of_one_type(cells).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        array = array.astype(str, copy=False)
        if array.itemsize // 4 > longest:
            _refuse_prose(argument, name, np.strings.str_len(array).max(initial=0), longest)
        return array
    if str(getattr(column, "dtype", "")) == "category":  # numbers that pandas knows to be labels
        # One missing label makes floats of the rest, and 7.0 must still be the label 7.
        text = array.astype(str)
        if array.dtype.kind == "f":
            text = np.where(
                np.char.endswith(text, ".0"), np.char.rpartition(text, ".")[..., 0], text
            )
        return np.where(np.isnan(array), "", text)
    if np.isinf(array).any():
        raise InputError(f"{argument} must be finite, but {name!r} is not", argument=argument)
    return array if array.dtype.kind == "f" else array.astype(float)


def encode(labels: Array) -> tuple[Array, Array]:
    """The distinct labels other than "", sorted, and each entry's position among them or -1."""
    names, codes = np.unique(labels, return_inverse=True)
    blank = int(names[0] == "")
    return names[blank:].astype(object), codes.reshape(labels.shape) - blank


def as_sold_out(given: ArrayLike | None, shape: Shape) -> Array | None:
    """Booleans of the sales' shape, or None if nothing sold out. A missing flag is False.

    >>> as_sold_out([0, 1, None], (3,))
    array([False,  True, False])
    """
    if given is None:
        return None
    ready = isinstance(given, np.ndarray) and given.dtype == bool
    flags: Array = given if ready else as_numbers("sold_out", given)
    if flags.shape != shape:
        problem = f"sold_out must have the shape of the sales, {shape}, but it has {flags.shape}"
        raise InputError(problem, argument="sold_out")
    if is_traced(flags):
        return flags == 1
    if flags.dtype != bool:
        if (bad := (flags != 0) & (flags != 1) & (flags == flags)).any():
            problem = f"sold_out must be true or false (1 or 0), but found {flags[bad][0]}"
            raise InputError(problem, argument="sold_out", item=int(np.argwhere(bad)[0, 0]))
        flags = flags == 1
    return flags if flags.any() else None


def _refuse_prose(argument: str, name: str, length: int, longest: float) -> None:
    if length > longest:
        raise InputError(
            f"{argument} may have labels of up to {longest} characters, but {name!r} has one of "
            f"{length:,}, and so seems to be free text",
            argument=argument,
        )


def _of_one_type(cells: list[Any]) -> Array:
    if all(isinstance(cell, numbers.Number | np.bool_) or _unknown(cell) for cell in cells):
        return np.array([np.nan if _unknown(cell) else cell for cell in cells], float)
    return np.array(["" if _unknown(cell) else str(cell) for cell in cells])


def _unknown(cell: Any) -> bool:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return True
    return cell == "" or cell != cell


def _bands(values: Array) -> tuple[Array, Array]:
    """Whole numbers that repeat are codes, such as departments; others go in bands of one size."""
    known = ~np.isnan(values)
    starts = np.unique(values[known])
    codes = (starts == starts.round()).all() and 2 * len(starts) <= known.sum()
    if codes or len(starts) <= _MOST_DISTINCT_CODES:
        labels = [f"{start:.15g}" for start in starts]
    else:
        starts = np.unique(np.quantile(values[known], np.arange(_BANDS) / _BANDS, method="lower"))
        labels = [f"from {start:g}" for start in starts]
    groups = np.where(known, np.searchsorted(starts, values, side="right") - 1, -1)
    return np.array(labels, object), groups
