"""What a column's values say about its part in a table, whatever its name."""

import re
from collections.abc import Container

import numpy as np
import polars as pl

from eb_jax.tables import names
from eb_jax.tables.parse.dates import TIME, spells_date
from eb_jax.tables.parse.numbers import MISSING, holds_numbers
from eb_jax.tables.table import Table

ENOUGH_ROWS = 20_000


def filled_share(text: pl.Series) -> float:
    """A dash, or "n/a" again and again, fills nothing. One item may well be called NA."""
    stand_in = text.str.contains(MISSING) | text.str.contains(r"^[-\u2013]+$")
    empty = text.null_count() + int((stand_in & text.is_duplicated()).sum())
    return 1 - empty / max(len(text), 1)


def is_empty(table: Table, column: int) -> bool:
    return not filled_share(table.sampled(column)) and not filled_share(table.text(column))


def holds_words(table: Table, column: int) -> bool:
    return bool(filled_share(table.sampled(column))) and not holds_numbers(table, column)


def repeats(table: Table, *key: int) -> bool:
    """A catalogue may have a launch date; only a history lists items again and again."""
    codes = _some_codes(table, key[0]).frame.select(map(str, key)).drop_nulls()
    return codes.n_unique() < 0.95 * len(codes)


def recurs(table: Table, column: int, date: int) -> bool:
    """Whether values come back on other days, as items do and the numbers of orders do not."""
    some = _some_codes(table, column)
    days = some.text(date).str.replace(TIME, "")
    pairs = pl.DataFrame({"code": some.text(column), "day": days}).drop_nulls()
    return pairs.n_unique() > 1.05 * pairs["code"].n_unique()


def decides(table: Table, cause: list[int], column: int, slack: float = 1) -> bool:
    """Whether rows that agree in `cause` have one value of `column`, or `slack` on average."""
    frame = _some_codes(table, cause[0]).frame
    pairs = frame.n_unique([*map(str, {*cause, column})])
    return pairs <= slack * frame.n_unique([*map(str, cause)])


def _some_codes(table: Table, column: int) -> Table:
    """All the rows of some of a column's values, so that repeats are as common as in the whole."""
    if (every := len(table) // ENOUGH_ROWS) < 10:
        return table
    some = table.where((table.cells(column).hash() % every == 0).to_numpy())
    return some if len(some) else table.head(ENOUGH_ROWS)  # few values, which repeat at once


def plain_numbers(text: pl.Series) -> np.ndarray:
    """A column's numbers, roughly: enough to see how they move."""
    digits = text.str.replace_all(r"[^\d.-]", "")
    return digits.cast(pl.Float64, strict=False).drop_nulls().to_numpy()


def climbs(table: Table, column: int, strictly: bool = False) -> bool:
    """Whether a number runs up (or down) with the rows, as receipt numbers and balances do."""
    steps = np.diff(plain_numbers(table.head(ENOUGH_ROWS).text(column)))
    up, down = sorted([(steps > 0).sum(), (steps < 0).sum()], reverse=True)
    return bool(up >= 7 and down == 0) if strictly else bool(up >= 3 and up >= 6 * down)


def counts_rows(table: Table, column: int) -> bool:
    values = plain_numbers(table.head(ENOUGH_ROWS).text(column))
    return len(values) > 4 and bool((np.diff(values) == 1).all())


def numbers_lines(table: Table, column: int) -> bool:
    """1, 2, 1, 1, 2, 3 or 10, 20, 10: the position of each line in its order."""
    top = table.head(ENOUGH_ROWS)
    values = top.text(column).cast(pl.Int64, strict=False).drop_nulls().to_numpy()
    if len(values) < 2 or len(values) < 0.9 * len(top) or (step := values.min()) not in (1, 10):
        return False
    return bool(((values[1:] == step) | (np.diff(values) == step)).mean() > 0.9)


def is_full_panel(table: Table, key: list[int], date: list[int]) -> bool:
    """Whether every item has exactly one row for every date, which no till would write."""
    if not key or repeats(table, *key, *date):
        return False
    items, dates = (table.frame.n_unique([*map(str, part)]) for part in (key, date))
    return items * dates == len(table)


def is_serial(table: Table, column: int, key: list[int], date: list[int]) -> bool:
    """Whether a column of dated rows numbers them or their receipts. Sales may trend too."""
    if not climbs(table, column):
        return False
    several = bool(key) and table.cells(key[0]).n_unique() > 1
    across = several and climbs(table, column, strictly=True)
    high = plain_numbers(table.sampled(column)).min() > 1000
    return not is_full_panel(table, key, date) or high or (across and counts_rows(table, column))


def looks_like_sales(table: Table, column: int, key: list[int], date: list[int]) -> bool:
    """Whether a column of dated rows with no telling name can be trusted to hold the units."""
    values = np.abs(plain_numbers(table.sampled(column)))
    if not len(values):
        return False
    if values.max() <= 1:
        return True
    if is_full_panel(table, key, date) and table.cells(key[0]).n_unique() == 1:
        return True
    if key and repeats(table, *key) and decides(table, key, column):
        return False  # a price, or the number of a shelf
    if repeats(table, date[-1]) and decides(table, date, column) and np.ptp(values):
        return False  # the calendar, or the day's batch
    if values.min() > 1000 and values.max() < 2 * values.min():
        return False  # codes of one length
    if not repeats(table, *key, *date):  # at most a row an item and date
        return True
    # Quantities bunch, at the low end or in the middle. The numbers of tables or tills do not.
    low = values.min() <= 6 and values.mean() < 0.4 * values.max()
    return bool(values.max() <= 6 or low or values.std() < 0.25 * np.ptp(values))


def date_columns(table: Table, taken: Container[int] = ()) -> list[int]:
    """The columns that could date a sale."""
    found = []
    for column in table.not_named(*names.ITEM, names.NOT_SALE_DATE, among=table.columns):
        if column in taken or not (texts := table.sampled(column).drop_nulls()[:20].to_list()):
            continue
        if table.is_named(column, *names.DATE):
            if not all(re.fullmatch(r"\d\d?:\d\d.*|1899-12-3.*", text) for text in texts):
                found.append(column)  # and is no time of day
        elif sum(map(spells_date, texts)) > 0.8 * len(texts):
            found.append(column)
    return found
