"""Small pieces of the messages about a file."""

from collections.abc import Sequence
from typing import SupportsFloat


class Assumption(str):
    """A note that changes what a fit means, so that it must be heard even where notes are not."""


def counted(number: SupportsFloat, noun: str) -> str:
    """
    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{float(number):,.0f} {noun}{'' if number == 1 else 's'}"


def quoted(text: object) -> str:
    """A cell or a name, short and with its control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[object], most: int = 8) -> str:
    """
    >>> listed(["a", "b", "c"], most=2)
    "'a', 'b' and 1 more"
    """
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest
