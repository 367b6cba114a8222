"""Turn what users pass into arrays, or say what is wrong with it.

Traced values have no contents to check, so only their shapes are checked.
"""

import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np

from eb_jax.core.arrays import ArrayLike
from eb_jax.core.errors import InputError
from eb_jax.core.labels import eager, is_a
from eb_jax.core.precision import Array, is_traced

MAX_COUNT = 10**10
_EXPOSURE_RANGE = 1e-30, 1e30  # so that no rate or its square overflows

_NO_AMOUNTS = complex, np.timedelta64

Shape = tuple[int, ...]


def as_numbers(name: str, value: ArrayLike) -> Array:
    """An int64 or float64 array; missing values become NaN."""
    if is_traced(value):
        return jnp.asarray(value, float)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value := eager(value))
    except ValueError:
        raise InputError(f"{name} has rows of different lengths", argument=name) from None
    if array.dtype.kind in "biu" and array.dtype != np.uint64:
        return array.astype(np.int64, copy=False)
    if array.dtype.kind in "fu":
        return array.astype(np.float64, copy=False)
    cells = np.asarray(value, object) if array.dtype.kind in "US" else array
    parsed = [
        _as_number(name, cell, at if cells.ndim else None) for at, cell in enumerate(cells.flat)
    ]
    return np.array(parsed, float).reshape(cells.shape)


def _as_number(name: str, cell: Any, item: int | None) -> float:
    if cell is None or type(cell).__name__ == "NAType":
        return np.nan
    if isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, _NO_AMOUNTS):
        return float(cell)  # type: ignore[arg-type]
    raise InputError(f"{name} must be numbers, but found {cell!r:.60}", argument=name, item=item)


def require(name: str, values: Array, good: Array, rule: str) -> None:
    """Raise for the first item at which `good` is false; `rule` completes "`name` must ..."."""
    if is_traced(good) or np.all(good):
        return
    where = np.unravel_index(np.argmin(good), np.shape(good))
    problem = f"{name} must {rule}, but found {np.broadcast_to(values, np.shape(good))[where]}"
    if len(where) > 1:
        problem += f" in row {', '.join(map(str, where[:-1]))}"
    raise InputError(problem, argument=name, item=int(where[-1]) if where else None)


def as_amounts(name: str, value: ArrayLike, shape: Shape | None = None) -> Array:
    """Finite float64 numbers, none negative: one number, or one for each item of `shape`."""
    array = as_numbers(name, value).astype(float, copy=False)
    if shape is not None:
        require_per_item(name, array, shape)
    if not is_traced(array) and array.size and not 0 <= array.min() <= array.max() < np.inf:
        require(name, array, (array >= 0) & (array < np.inf), "be finite and not negative")
    return array


def as_places(name: str, value: ArrayLike) -> Array:
    """Where to evaluate a distribution: any numbers but NaN."""
    array = as_numbers(name, value)
    require(name, array, array == array, "not be NaN")
    return array


def as_counts(name: str, value: ArrayLike, largest: int = MAX_COUNT) -> Array:
    """Whole numbers from 0 to `largest`, as int64."""
    array = as_numbers(name, value)
    if array.size == 0:
        raise InputError(f"{name} is empty: there must be at least one item", argument=name)
    if is_traced(array):
        return array
    if array.dtype == np.int64 and array.view(np.uint64).max() <= largest:
        return array  # viewed as unsigned, negative numbers are huge: one pass checks both ends
    whole = np.isfinite(array) & (array >= 0) & (array == np.floor(array))
    good = whole & (array <= largest)
    too_large, limit = whole.flat[np.argmin(good)], f"be at most {largest:,}, the largest supported"
    require(name, array, good, limit if too_large else "be whole numbers, 0 or more")
    return array.astype(np.int64)


def as_exposure(value: ArrayLike, counts: Array) -> Array:
    """The time over which each count was observed."""
    least, most = _EXPOSURE_RANGE
    if isinstance(value, float) and least <= value <= most:
        return np.asarray(value)  # the usual case, met once an instance in a batch of thousands
    exposure = as_amounts("exposure", value, counts.shape)
    if not is_traced(exposure, counts) and not least <= exposure.min() <= exposure.max() <= most:
        sold_in_no_time = (exposure == 0) & (counts > 0)
        require("exposure", exposure, ~sold_in_no_time, "be positive where the count is positive")
        in_range = (exposure == 0) | ((exposure >= least) & (exposure <= most))
        require("exposure", exposure, in_range, f"be 0 or between {least:g} and {most:g}")
    return exposure


def as_days(dates: Any) -> np.ndarray | None:
    """None unless all are dates."""
    if is_a(dates, "polars", "Series") and getattr(dates.dtype, "time_zone", None):
        dates = dates.dt.date()  # NumPy would be given the time in UTC
    try:
        array = np.asarray(dates)
        if array.dtype.kind in "OUT":  # a timestamp belongs to its own day, whatever the zone
            starts = (getattr(date, "start_time", date) for date in array.tolist())  # of a Period
            array = np.array([str(start)[:10].split("/")[0] for start in starts])
        days = array.astype("datetime64[D]") if array.dtype.kind in "MU" else None
    except (ValueError, TypeError):
        days = None
    if days is None or np.isnat(days).any() or (np.abs(days.astype(int)) > 200_000).any():
        return None
    return days


def require_per_item(name: str, array: Array, shape: Shape) -> None:
    """Refuse anything but one number or one per item; a batch may also share rows or columns."""
    if array.shape in ((), shape):
        return
    if len(shape) == 2 and array.shape in (shape[1:], (1, shape[1]), (shape[0], 1)):
        return
    raise InputError(
        f"{name} must be one number or one per item, but it has {_describe(array.shape)} "
        f"and the items have {_describe(shape)}",
        argument=name,
    )


def _describe(shape: Shape) -> str:
    return f"length {shape[0]}" if len(shape) == 1 else f"shape {shape}"


def require_setting(name: str, setting: Any, good: object, rule: str) -> None:
    """`require`, for an argument that is one thing rather than an array."""
    if not good:
        raise InputError(f"{name} must {rule}, but found {setting!r:.200}", argument=name)


def require_positive(name: str, setting: Any, *, whole: bool = False) -> None:
    """Check one numerical setting of a method."""
    kind, what = (numbers.Integral, "whole number") if whole else (numbers.Real, "number")
    good = isinstance(setting, kind) and 0 < float(setting) < np.inf  # type: ignore[arg-type]
    require_setting(name, setting, good, f"be a positive {what}")


def require_seed(seed: Any) -> None:
    good = isinstance(seed, numbers.Integral) and 0 <= int(seed) < 2**63
    require_setting("seed", seed, good, "be a whole number from 0 to 2^63 - 1")
