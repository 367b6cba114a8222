"""Find the row of column names among titles, export details and group headings."""

import re
from collections.abc import Sequence

from eb_jax.tables.names import DATE, DEMAND, ITEM, has_role

SEARCHED_ROWS = 60
Row = Sequence[str | None]


def find_header(rows: Sequence[Row]) -> tuple[int, float]:
    """The position of the row that names the most columns, and its score.

    Titles fill fewer cells than the header does, and rows of data spend some on numbers.

    >>> find_header([["Sales report"], [], ["item", "sold"], ["A", "3"]])[0]
    2
    """
    scores = [_score(_filled(row)) for row in rows[:SEARCHED_ROWS]] or [0.0]
    return scores.index(max(scores)), max(scores)


def is_data(row: Row) -> bool:
    """Whether the best candidate for a header is just the first row of numbers."""
    cells = _filled(row)
    numbers = list(filter(_is_number, cells))
    return bool(numbers) and not _are_periods(numbers) and not _known(cells)


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and cell.strip()]


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[\W_]*\d[\W\d]*", cell) is not None


def _known(cells: list[str]) -> int:
    return sum(has_role(cell, *ITEM, *DEMAND, *DATE) for cell in cells[:40])


def _are_periods(numbers: list[str]) -> bool:
    if len(set(numbers)) < max(2, 0.9 * len(numbers)):
        return False
    if all(re.fullmatch(r"\d+[-/.]\d+[-/.]\d.*|\d{4}[-/]\d+|\d+[-/]\d+", n) for n in numbers):
        return True
    if not all(re.fullmatch(r"\d{1,8}", n) for n in numbers):
        return False
    values = sorted(map(int, numbers))
    consecutive = values[-1] - values[0] == len(values) - 1
    return (consecutive and len(values) > 2) or (values[0] > 1900 and values[-1] < 1.1 * values[0])


def _score(cells: list[str]) -> float:
    if len(cells) == 1 and cells[0].startswith("#"):
        return 0.0
    numbers = list(filter(_is_number, cells))
    labels = len(cells) if _are_periods(numbers) else len(cells) - len(numbers)
    return labels + 0.4 * _known(cells)
