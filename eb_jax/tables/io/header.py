"""Find the row of column names among titles, export details and group headings."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from eb_jax.tables.names import DATE, DEMAND, ITEM, has_role, name_key
from eb_jax.tables.parse.dates import looks_like_date, month_number

SEARCHED_ROWS = 60
YEAR = r"(FY ?)?(19|20)\d\d"
Row = Sequence[str | None]


def find_header(rows: Sequence[Row]) -> tuple[int, float]:
    """The position of the row that names the most columns, and its score.

    Titles fill fewer cells than the header does, and rows of data spend some on numbers.

    >>> find_header([["Sales report"], [], ["item", "sold"], ["A", "3"]])[0]
    2
    """
    scores, widest = [], 0
    for cells in map(_filled, rows[:SEARCHED_ROWS]):
        scores.append(_score(cells, below_header=widest >= len(cells) - 1 > 0))
        widest = max(widest, len(cells))
    if not scores:
        return 0, 0.0
    position = scores.index(best := max(scores))
    if position and joined_names(rows[position - 1], rows[position]):
        return position - 1, best
    return position, best


def joined_names(upper: Row, lower: Row) -> list[str] | None:
    """One name a column, if two rows name them: periods and measures, or years and months.

    >>> joined_names(["", "Jan", "", "Feb", ""], ["item", "Qty", "Value", "Qty", "Value"])
    ['item', 'Qty Jan', 'Value Jan', 'Qty Feb', 'Value Feb']
    >>> joined_names(["item", "2024", "2025", ""], ["", "Dec", "Jan", "Feb"])
    ['item', '2024 Dec', '2025 Jan', '2025 Feb']
    """
    pairs = [((a or "").strip(), (b or "").strip()) for a, b in zip_longest(upper, lower)]
    repeated = {name for name, n in Counter(b for _, b in pairs).items() if name and n > 1}
    tops = {a for a, b in pairs if a and b in repeated}
    labels = [b for _, b in pairs if b]
    if labels and has_role(labels[0], *ITEM) and any(re.fullmatch(YEAR, a) for a, _ in pairs):
        letter = "W" if any(b.isdigit() and int(b) > 12 for b in labels) else "M"
        pairs = [(a, letter + b if re.fullmatch(r"\d\d?", b) else b) for a, b in pairs]
    years = any(re.fullmatch(YEAR, a) and _within_year(b) for a, b in pairs)
    if years:
        spanned = {b for _, b in pairs if _within_year(b)}
    elif not (spanned := _spanned(pairs, repeated, tops)):
        return None
    names: list[str] = []
    top, seen = "", list[str]()
    for above, name in pairs:
        if above and above != top:
            top, seen = above, []
        if name not in spanned or name in seen:  # a heading reaches no further than one of each
            top = above if name not in spanned else ""
        if years and seen and 0 < _within_year(name) < _within_year(seen[-1]) and top:
            return None  # the year is a title, over months that run into the next
        seen.append(name)
        both = [top, name] if years or not is_period(top) else [name, top]
        names.append(" ".join(both).strip() if name in spanned else name or above)
    return names


def _spanned(pairs: list[tuple[str, str]], repeated: set[str], tops: set[str]) -> set[str]:
    """The lower names that recur under each upper one; none if the lower row may be data."""
    if len(tops) < 2:
        return set()
    named = known_names([b for _, b in pairs if b]) or not pairs[0][1]
    if named and not any(re.search(r"\d", name) for name in repeated):
        return repeated if sum(map(is_period, tops)) > 1 else set()
    # Each measure heads the same periods, which a first row of data could hardly mimic.
    times = {n for name, n in Counter(b for _, b in pairs).items() if name in repeated}
    even = len(repeated) > 1 and times == {len(tops)} and any(has_role(t, *DEMAND) for t in tops)
    return repeated if even and all(map(is_period, repeated)) else set()


def is_period(name: str) -> bool:
    amount = re.fullmatch(r"\W*\d+[.,]\d\d?\W*", name) and not re.match(YEAR, name)
    return bool(_within_year(name)) or (not amount and looks_like_date(name))


def _within_year(name: str) -> int:
    """The number of a month, quarter or week that is named without its year; else 0."""
    numbered = re.fullmatch(r"(?:q|qtr|w|wk|week|cw|kw|m|p)(\d\d?)", key := name_key(name))
    return int(numbered[1]) if numbered else month_number(key) or 0


def title_of(above: Sequence[Row]) -> str | None:
    """What the last filled row above a header says, if it has one cell."""
    cells = next(filter(None, map(_filled, reversed(above))), [])
    return cells[0] if len(cells) == 1 else None


def is_data(row: Row) -> bool:
    """Whether the best candidate for a header is just the first row of numbers."""
    cells = _filled(row)
    numbers = list(filter(_is_number, cells))
    return bool(numbers) and not _are_periods(numbers) and not known_names(cells)


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and cell.strip()]


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[\W_]*\d[\W\d]*", cell) is not None


def known_names(cells: list[str]) -> int:
    words = (cell for cell in set(cells[:40]) if not _is_number(cell))
    return sum(has_role(word, *ITEM, *DEMAND, *DATE) for word in words)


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


def _score(cells: list[str], below_header: bool) -> float:
    if len(cells) == 1 and cells[0].startswith("#"):
        return 0.0
    numbers, known = list(filter(_is_number, cells)), known_names(cells)
    # Under a row that could name them, 1, 2, 3 are an item's sales.
    sales = below_header and not known and all(re.fullmatch(r"\d{1,3}", n) for n in numbers)
    labels = len(cells) if not sales and _are_periods(numbers) else len(cells) - len(numbers)
    return labels + 0.4 * known
