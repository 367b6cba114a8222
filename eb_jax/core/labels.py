"""What can be told about pandas and polars objects without importing either."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import Any, Protocol

from eb_jax.core.errors import InputError, warn

KEY_SEPARATOR = " / "


class Frame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, name: Any, /) -> Any: ...


def is_a(value: Any, library: str, *kinds: str) -> bool:
    """Nobody holds a library's object without having imported the library."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, k) for k in kinds))


def is_frame(value: Any) -> bool:
    return is_a(value, "pandas", "DataFrame") or is_a(value, "polars", "DataFrame", "LazyFrame")


def is_pandas(value: Any) -> bool:
    return is_a(value, "pandas", "Series", "DataFrame")


def eager(value: Any) -> Any:
    """A lazy frame's rows, and an xarray's as pandas; anything else as it is."""
    if is_a(value, "xarray", "DataArray") and value.ndim in (1, 2):
        return value.to_pandas()
    return value.collect() if is_a(value, "polars", "LazyFrame") else value


def may_number_rows(index: Any) -> bool:
    """Whether a pandas index is of whole numbers, and has no name."""
    return index.name is None and index.dtype.kind in "iu"


def as_code(label: object) -> str:
    """An item's code, from a label that may have several parts."""
    return KEY_SEPARATOR.join(map(str, label)) if isinstance(label, tuple) else str(label)


def guard_positions(
    function: Callable[..., Any], args: tuple[Any, ...], kwargs: Mapping[str, Any]
) -> None:
    """The numerical layers match arguments by position, which a pandas user may not expect."""
    if "pandas" not in sys.modules or not any(_indexes(dict(enumerate(args)) | {**kwargs})):
        return
    given = dict(zip(inspect.signature(function).parameters, args, strict=False)) | {**kwargs}
    for value in given.values():
        if is_a(value, "eb_jax.distributions.demand", "Demand") and "_codes" in vars(value):
            require_order(value._codes[value.index.ravel()], given)
    warn_of_mixed_labels(given)


def warn_of_mixed_labels(arguments: Mapping[str, Any]) -> None:
    for (first, one), (second, other) in combinations(_indexes(arguments), 2):
        if len(one) != len(other) or one.equals(other) or one.nlevels != other.nlevels:
            continue
        shared = one.isin(other)
        same = shared.all() and other.isin(one).all()
        if same or (shared.any() and not may_number_rows(one) and not may_number_rows(other)):
            how = "the same labels in different orders" if same else "labels that differ"
            warn(
                f"{first} and {second} have {how}, but are matched by position. "
                f"To match them by label, pass {second}.reindex({first}.index)",
            )
            return


def require_order(codes: Any, arguments: Mapping[str, Any]) -> None:
    """Refuse a pandas argument with a row for each of these codes, but labelled otherwise."""
    for name, index in () if codes is None else _indexes(arguments):
        if len(index) != len(codes) or (labels := list(map(as_code, index))) == list(codes):
            continue
        if (same := set(labels) == set(codes)) or not may_number_rows(index):
            fault = "the fit's items in another order" if same else "other items than the fit"
            problem = f"{name} has {fault}; put them as in fit.items"
            raise InputError(problem, argument=name.partition("[")[0])


def _indexes(arguments: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """The row labels of each pandas argument, and of each pandas value of a dict."""
    for name, value in arguments.items():
        parts = {f"[{key!r}]": part for key, part in value.items()} if type(value) is dict else {}
        for suffix, part in (parts or {"": value}).items():
            if is_pandas(part):
                yield f"{name}{suffix}", part.index
