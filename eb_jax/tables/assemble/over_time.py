"""Find a column's cells by item and period, in the sales file or in a joined one."""

from typing import NamedTuple

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.assemble.history import SalesHistory
from eb_jax.tables.detect.headings import PeriodColumns, families, longest
from eb_jax.tables.detect.layout import Layout, with_year
from eb_jax.tables.limits import check_limit
from eb_jax.tables.options import refusal
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.numbers import FALSE, MISSING, TRUE, holds_numbers, read_numbers
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.table import LINE, Table, unknown_column
from eb_jax.tables.time.dated_rows import dates_in
from eb_jax.tables.time.periods import period_numbers
from eb_jax.tables.time.wide import dates_of
from eb_jax.tables.wording import counted, quoted


class PeriodCells(NamedTuple):
    """One entry for each row of a long table, or each cell of a wide one, oldest first."""

    item: np.ndarray | None  # None where a value holds for every item
    period: np.ndarray  # 0 is the history's first; it may lie outside the history
    values: pl.Series  # numbers or labels, null where empty
    sold: np.ndarray | None = None  # as in a `SalesHistory`, if they stand in the rows of the sales
    ends: bool = False  # whether the rows gave a last day, after which their values do not hold


def cells_of(
    name: str,
    argument: str,
    sources: list[Rows],
    calendars: list[Table],
    layout: Layout,
    history: SalesHistory,
) -> PeriodCells:
    """A joined file is preferred, since it may know of periods in which an item had no sale."""
    for table in calendars:
        if (column := table.find(name)) is not None:
            return _dated_cells(table, column, None, history, argument)
    for rows in reversed(sources):
        table, own = rows.table, rows is sources[0]
        if family := _columns_by_period(table, name, own):
            return _wide_cells(rows, family, layout, history)
        if (column := table.find(name)) is None:
            continue
        if own and rows.time is not None:
            row = np.argsort(rows.time, kind="stable")
            values, sold = values_of(table, column)[row], np.asarray(history.sold)[row]
            return PeriodCells(rows.owner[row], history.period[row], values, sold)
        return _dated_cells(table, column, rows.owner, history, argument)
    return unknown_column(name, argument, [*(rows.table for rows in sources), *calendars])


def values_of(table: Table, column: int) -> pl.Series:
    """Numbers, with yes and no as 1 and 0; or else labels."""
    table.require_calculated(column)
    text = table.text(column)
    text = text.set(text.str.contains(MISSING).fill_null(False), None)
    spellings = text.drop_nulls().unique()
    if (spellings.str.contains(TRUE) | spellings.str.contains(FALSE)).all():
        return text.str.contains(TRUE).cast(pl.Float64)
    if spellings.str.ends_with("%").any():
        table = table.with_column(column, text.str.strip_chars_end(" %"))
    if not holds_numbers(table.where(text.is_not_null().to_numpy()), column):
        return text
    values, unreadable = (part[:, 0] for part in read_numbers(table, [column]))
    table.refuse_any(unreadable, column, "is not a number, unlike most of its column.")
    return pl.Series(values, nan_to_null=True)


def _dated_cells(
    table: Table, column: int, owner: np.ndarray | None, history: SalesHistory, argument: str
) -> PeriodCells:
    first_day, last_day = (table.named(role)[:1] for role in (names.FIRST_DAY, names.LAST_DAY))
    if ends := bool(first_day and last_day):  # a row with no last day counts for its first
        filled = table.text(last_day[0]).fill_null(table.text(first_day[0]))
        spans = table.with_column(last_day[0], filled)
        row, period = _periods(spans, [first_day, last_day], history)
    else:
        dated = evidence.date_columns(table, table.key)
        whole = table.not_named(names.PART_OF_DATE, among=dated)
        if not (date := with_year(table, (whole or dated)[-1:] or first_day)):
            lack = f"{table.name} has no dates beside that column"
            advice = f"For one value an item, give {arg('attributes')}"
            raise refusal(argument, f"needs a value for each period, but {lack}. {advice}")
        row, period = _periods(table, [date], history)
    item = None if owner is None else owner[row]
    return PeriodCells(item, period, values_of(table, column).gather(row), ends=ends)


def _periods(table: Table, dates: list[list[int]], history: SalesHistory) -> tuple[np.ndarray, ...]:
    """Rows and their periods. A row with a first and a last day is listed for each period."""
    rows = np.flatnonzero(np.all([table.text(d[-1]).is_not_null() for d in dates], axis=0))
    table = table.where(np.isin(np.arange(len(table)), rows))
    if history.dates is None:
        return rows, _numbered(table.text(dates[0][-1]), history, table)
    days = [dates_in(table, date).days for date in dates]
    first, last = (period_numbers(history.dates[0], history.unit, days[end]) for end in (0, -1))
    lengths = np.maximum(last - first + 1, 0)
    check_limit(table.name, "rows", int(lengths.sum()))
    order = np.argsort(days[0], kind="stable")
    row = np.repeat(order, lengths[order])
    starts = np.repeat(np.cumsum(lengths[order]) - lengths[order], lengths[order])
    return rows[row], first[row] + np.arange(len(row)) - starts


def _numbered(text: pl.Series, history: SalesHistory, table: Table) -> np.ndarray:
    """Periods with no calendar are matched by their numbers, which may count down or restart."""
    numbers = pl.concat([pl.Series(history.labels), text]).str.extract(r"^\D*(\d{1,4})$")
    if numbers.has_nulls():
        raise InputError(f"The periods of {table.name} cannot be matched to those of the sales.")
    own, theirs = np.split(numbers.cast(pl.Int64).to_numpy(), [len(history.labels)])
    step = -1 if (np.diff(own) == -1).any() else 1
    period = len(own) - 1 + step * (np.arange(10_000) - own[-1])
    period[own] = np.arange(len(own))
    return period[theirs]


def _columns_by_period(table: Table, name: str, own: bool) -> PeriodColumns:
    """Such as promo_2025-01 and on; or just the periods, in a file that is itself called promo."""
    key = names.name_key(name)
    called = not own and key == names.name_key(table.name.partition(".")[0])
    found = families(table, table.beside_key)
    return longest(family for family in found if len(family) > 1 and (called or family.stem == key))


def _wide_cells(
    rows: Rows, family: PeriodColumns, layout: Layout, history: SalesHistory
) -> PeriodCells:
    table, texts = rows.table, family.periods
    of_sales = dict(zip(layout.headings.periods, history.period, strict=False))
    if set(texts) <= set(of_sales):
        period = np.array([of_sales[text] for text in texts])
    elif history.dates is None:
        period = _numbered(pl.Series(texts), history, table)
    else:
        period = period_numbers(history.dates[0], history.unit, dates_of(table, family).days)
    if (absent := np.setdiff1d(np.arange(len(history.labels)), period)).size:
        table.note(
            f"{quoted(family.stem)} has no column for {counted(absent.size, history.unit)} of "
            f"the sales, such as {history.labels[absent[0]]}."
        )
    order = np.argsort(period, kind="stable")
    columns = np.array(list(family))[order]
    long = pl.concat(
        table.frame.select(LINE, pl.col(str(c)).cast(pl.String).alias("0")) for c in columns
    )
    values = values_of(Table(table.name, table.form, [family.stem], long, table.options), 0)
    item = np.tile(rows.owner, len(order))
    return PeriodCells(item, np.repeat(period[order], len(table)), values)
