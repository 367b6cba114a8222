"""What workflows take, and the checks that can be made before reading and fitting."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

from eb_jax.core.arrays import ArrayLike
from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.options import FileOrFrame, Source
from eb_jax.tables.sales import Sales

SalesLike: TypeAlias = Sales | Source | FileOrFrame
# Text is a column, or like "0.6*price". A dict or a pandas Series is matched by item code.
PerItem: TypeAlias = str | Mapping[str, float] | Annotated[ArrayLike, "#items"]


def require_given(given: Mapping[str, Any], *names: str) -> None:
    for name in names:
        if given[name] is None:
            raise InputError(f"{arg(name)} must be a number or a column, not None.", argument=name)


def refuse_both(given: Mapping[str, Any], first: str, second: str) -> None:
    if given[first] is not None and given[second] is not None:
        raise InputError(f"Give {arg(first)} or {arg(second)}, not both.", argument=second)


def require_with(given: Mapping[str, Any], name: str, needed: str, meaning: str) -> None:
    if given[name] is not None and given[needed] is None:
        raise InputError(f"{arg(name)} needs {arg(needed)}, {meaning}.", argument=name)
