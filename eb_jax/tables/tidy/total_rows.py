"""Find the rows that only add up other rows, so that no unit is counted twice.

A book may be called Total Recall, so a label counts only if the sums bear it out, or if it stands
where no item could.
"""

import numpy as np
import polars as pl

from eb_jax.tables.names import TOTAL
from eb_jax.tables.parse.numbers import holds_numbers, read_numbers
from eb_jax.tables.table import UNCALCULATED, Table, as_text, matching

_PLAIN = rf"(?i)^\W*((day|daily|(week|month|year)(ly)?) )?{TOTAL}\W*$"  # Grand total
_ROLL_UP = rf"(?i)^\W*{TOTAL}( \pL+)?\W*$"  # All stores
SUBTOTAL = rf"(?i)^\W*{TOTAL}(\W|$)|\W{TOTAL}\W*$"  # Total for A100, or Toys total
TOTAL_FOR_A_DATE = rf"(?i)^\W*{TOTAL}\b"


def roll_ups(labels: pl.Series, amounts: np.ndarray) -> np.ndarray:
    """The rows for "Total" or "All stores", if together they are the sum of the others."""
    rows = matching(labels, _ROLL_UP)
    claimed = np.nansum(amounts[rows])
    return rows & (claimed != 0) & np.isclose(claimed, np.nansum(amounts[~rows]))


def without_roll_ups(table: Table, demand: list[int]) -> Table:
    """Drop those of any column beside the key."""
    top = table.head(1000)
    for column in sorted(set(table.columns) - {*table.key, *demand}) if demand else ():
        ends = pl.concat([top.cells(column), table.cells(column).tail(1)])
        if ends.dtype == pl.String and matching(ends, _ROLL_UP).any():
            rows = roll_ups(table.cells(column), _units(table, demand))
            table = table.without(rows, f"holding totals over {table.quoted(column)}")
    return table


def without_averages(table: Table, item: int) -> Table:
    last = as_text(table.cells(item).tail(1))
    if len(table) < 2 or not matching(last, "(?i)^(average|avg):?$")[0]:
        return table
    return table.without(np.arange(len(table)) == len(table) - 1, "holding averages")


def totals_among_items(table: Table, codes: pl.Series, demand: list[int]) -> np.ndarray:
    total = np.zeros(len(table), bool)
    labels = codes.fill_null(table.text(0)) if codes.has_nulls() else codes
    if not len(rows := np.flatnonzero(matching(labels, SUBTOTAL))):
        return total
    plain = matching(labels.gather(rows), _PLAIN)
    if not demand:
        total[rows] = plain
        return total
    units = _units(table, demand)
    claimed, units[rows] = units[rows], 0
    running = np.cumsum(units)
    section = np.diff(running[rows], prepend=0)
    members = np.diff(rows, prepend=-1) - 1
    closes_section = (claimed == section) & (members > 0) & (plain | (len(rows) > 1))
    adds_up = (claimed == running[-1]) | closes_section
    # One small sum may be a coincidence, and a filtered or stale total no longer adds up.
    several = (members > 1) & (claimed > 0) & adds_up.all() & (running[rows[-1]] == running[-1])
    at_an_end = np.isin(rows, [0, len(table) - 1]) & (claimed > units.max())
    empty = (table.text(demand[0]).gather(rows) == UNCALCULATED).fill_null(True).to_numpy()
    grand = at_an_end & (2 * claimed == running[-1] + claimed.sum())
    subtotal = grand | (several.any() & adds_up)
    total[rows] = np.where(plain, adds_up | at_an_end | empty, subtotal)
    return total


def subtotals(table: Table, unknown: np.ndarray) -> np.ndarray:
    """Of the rows that name no known item, those that add up the rows below or above them.

    In any language. One sum may be a coincidence, so a name must be missing or a second agree.
    """
    found = np.zeros(len(table), bool)
    if not unknown.any() or unknown.all():
        return found
    free = table.beside_key
    if not (numeric := [c for c in free if holds_numbers(table, c, whole=True)]):
        return found
    plain = table.frame.select(pl.col(map(str, numeric)).cast(pl.Float64, strict=False))
    amounts, rows = np.nan_to_num(plain.to_numpy()), np.flatnonzero(unknown)
    nameless = np.zeros(len(rows), bool)
    for column in set(free) - set(numeric):
        empty = table.text(column).is_null().to_numpy()
        nameless |= empty[rows] & ~empty[~unknown].any()
    claimed = amounts[rows]
    running = np.cumsum(amounts * ~unknown[:, None], axis=0)
    blocks = np.diff(running[rows], axis=0, prepend=0, append=running[-1:])
    sizes = np.diff(rows, prepend=-1, append=len(table)) - 1
    evidence = (nameless | ((claimed > 9).sum(axis=1) > 1)) & claimed.any(axis=1)
    above, below = (blocks[:-1], sizes[:-1]), (blocks[1:], sizes[1:])
    for sums, size in (above, below, (running[-1], (~unknown).sum())):
        found[rows] |= evidence & (size > 1) & ((claimed == sums) | (claimed == 0)).all(axis=1)
    return found


def _units(table: Table, demand: list[int]) -> np.ndarray:
    return np.nansum(read_numbers(table.quietly(), demand, whole=True).values, axis=1)
