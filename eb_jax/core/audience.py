"""Whom the library is speaking to.

A message asks `arg` and `item_name` how to name an argument or an item, so that a programmer reads
`date_order='dmy'` and a position where a planner reads `--date-order dmy` and a code.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

Progress = Callable[[int, int], None]
T = TypeVar("T")


class Audience:
    """A programmer, who is told nothing unasked. The command line has a subclass."""

    def spell(self, name: str, value: Any) -> str:
        """How to give an argument that value, or just its name for None."""
        if "." in name and value is not None:  # a key of one side file
            argument, key = name.split(".")
            return f"{argument}={{'file': ..., {key!r}: {value!r}}}"
        return f"`{name}`" if value is None else f"{name}={value!r}"

    def tell(self, text: str) -> None:
        """A line of a result's notes, as soon as it is known."""

    def step(self, what: str) -> AbstractContextManager[Progress | None]:
        """Wraps work that may take a while. Yields a `progress(done, total)` to call, or None."""
        return nullcontext()

    def writing(self, path: Path) -> AbstractContextManager[None]:
        """Wraps the writing of a file."""
        return nullcontext()


PROGRAMMER = Audience()
_audience = ContextVar("audience", default=PROGRAMMER)
_codes: ContextVar[Sequence[str] | None] = ContextVar("codes", default=None)


def audience() -> Audience:
    return _audience.get()


def arg(name: str, value: Any = None) -> str:
    """An argument as the audience would type it.

    >>> print(arg("item"), arg("date_order", "dmy"))
    `item` date_order='dmy'
    """
    return audience().spell(name, value)


def item_name(position: int) -> str:
    """An item by its code where codes are known, else by its position.

    >>> with items_called(["A", "B"]):
    ...     print(item_name(1))
    item 'B'
    """
    codes = _codes.get()
    return f"item {position}" if codes is None else f"item {codes[position]!r:.80}"


def addressing(listener: Audience) -> AbstractContextManager[None]:
    return _set(_audience, listener)


def items_called(codes: Any) -> AbstractContextManager[None]:
    return _set(_codes, codes)


@contextmanager
def _set(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
