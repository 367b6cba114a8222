"""What the calls take, and the checks that can be made before reading and fitting."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, TypeAlias

from eb_jax.core.arrays import Alias, ArrayLike
from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.options import FileOrFrame, Source, refusal

if TYPE_CHECKING:
    from eb_jax.tables.sales import Sales

History: TypeAlias = Annotated[ArrayLike, "items periods"]
SalesLike: TypeAlias = "Sales | Source | FileOrFrame"
# A dict or a pandas Series is matched by item code.
Amounts: TypeAlias = Mapping[str, float] | Annotated[ArrayLike, "#items"]
# Text is a column, or like "0.6*price".
PerItem: TypeAlias = str | Amounts
if not TYPE_CHECKING:
    Amounts, PerItem = Alias("Amounts", Amounts), Alias("PerItem", PerItem)
    SalesLike = Alias("SalesLike", SalesLike)


def require_given(given: Mapping[str, object], *names: str) -> None:
    for name in names:
        if given[name] is None:
            raise refusal(name, "must be a number or a column, not None")


def check_holidays(code: str | None) -> None:
    """An unknown code is refused before any file is read, and even where it would not be used."""
    if code is not None:
        from eb_jax.history.data.holidays import public_holidays

        public_holidays(code, 2025, 2025)


def refuse_both(**two: object) -> None:
    if all(value is not None for value in two.values()):
        first, second = two
        raise InputError(f"Give {arg(first)} or {arg(second)}, not both.", argument=second)


def require_with(meaning: str, **two: object) -> None:
    """The first argument needs the second, which means this."""
    (name, value), (needed, other) = two.items()
    if value is not None and other is None:
        raise refusal(name, f"needs {arg(needed)}, {meaning}")
