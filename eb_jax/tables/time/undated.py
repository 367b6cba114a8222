"""Put in order the periods that have a number or a month's name, but no year."""

import re

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.time.periods import Timeline, refuse_repeats
from eb_jax.tables.wording import listed

# The lowest and highest numbers of weeks, and of months, that may lie either side of New Year.
_YEAR_ENDS = ((1, 2, 3), (50, 51, 52, 53)), ((1,), (12,))


def undated_timeline(
    numbers: np.ndarray,
    names: list[str],
    months: bool,
    wanted: str | None,
    neighbours: np.ndarray | None = None,
) -> Timeline:
    """Periods with no year, such as m01 or Jan, in the order the file gives them.

    `neighbours` is (2, pairs): the numbers in successive rows of an item, where periods are rows.
    """
    if numbers.min() >= 0 and all(
        re.search(r"\b[mwtpq] ?- ?\d+$|^-\d|\bago\b|\blag", name, re.I) for name in names
    ):
        numbers = -numbers  # M-1 is last month
    else:
        numbers = _across_new_year(numbers, names, months, neighbours)
    refuse_repeats(numbers, names)
    if months and wanted not in (None, "month"):
        raise InputError(f"{arg('period', wanted)}: the months {listed(names, 3)} have no year.")
    index = numbers - numbers.min()
    labels = [str(abs(number)) for number in range(numbers.min(), numbers.max() + 1)]
    for position, name in zip(index, names, strict=True):
        labels[position] = name
    # Numbered periods have no calendar, so `wanted` only names their length.
    return Timeline("month" if months else wanted or "period", labels, index, slice(0, len(labels)))


def _across_new_year(
    numbers: np.ndarray, names: list[str], months: bool, neighbours: np.ndarray | None
) -> np.ndarray:
    """Numbers that rise with time, although those of W51, W52 and W01 do not."""
    pairs = np.array([numbers[:-1], numbers[1:]]) if neighbours is None else neighbours

    def in_order(first: int) -> bool:
        """Whether the file runs forwards or backwards through a year that starts there."""
        steps = np.diff((pairs - first) % (np.ptp(numbers) + 1), axis=0)
        return bool((steps >= 0).all() or (steps <= 0).all())

    as_numbered = in_order(numbers.min())
    if as_numbered and not in_order(numbers[0]) and not in_order(numbers[-1]):
        return numbers  # the first item merely started late
    if _run_on(numbers):
        return np.arange(len(numbers))
    if _run_on(numbers[::-1]):
        return -np.arange(len(numbers))
    if months and (np.diff(numbers) <= 0).any():
        raise InputError(f"The months {listed(names, 4)} are out of order and have no year.")
    year_ends = any(numbers.min() in low and numbers.max() in high for low, high in _YEAR_ENDS)
    if year_ends and not as_numbered and any(map(in_order, numbers)):
        raise InputError(
            f"The periods {listed(names, 4)} seem to run past New Year, but have no year. "
            "Give them one, as in 2025-W01 or 2025-01."
        )
    return numbers


def _run_on(numbers: np.ndarray) -> bool:
    """Whether each is one more than the last, or starts a new year."""
    restarts = (numbers[1:] == 1) & np.isin(numbers[:-1], [4, 12, 13, 52, 53])
    return bool(((np.diff(numbers) == 1) | restarts).all())
