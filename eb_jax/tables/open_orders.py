"""Read a file of open orders: how many units of each item arrive in each coming period."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.detect.headings import PeriodColumns, families, kind_of
from eb_jax.tables.limits import check_limit
from eb_jax.tables.options import Source
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.numbers import holds_numbers, read_counts
from eb_jax.tables.rows.filters import without_cancelled
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.rows.joins import joined_rows
from eb_jax.tables.sales import Sales
from eb_jax.tables.table import Table
from eb_jax.tables.tidy.read import read_table
from eb_jax.tables.time.dated_rows import days_of
from eb_jax.tables.time.wide import dates_of
from eb_jax.tables.wording import counted, listed, quoted

OPEN = r".*(open|outstanding|remaining|onorder|intransit|incoming).*|(qty|quantity|units)due"
DUE = r".*(due|arriv|deliver|expected|promised|receipt).*|eta"
RECEIVED = r".*(received|delivered).*|(qty|quantity|units)(receipt|recd|rcvd).*"
OF_UNITS = r".*(qty|quantity|units|pcs).*"
NOT_UNITS = r".*(value|amount|cost|price|date|days).*|.*(id|no|nr|number)"
PLACED = r".*(order|creat|placed|issue|raised|document).*|po(date)?"
CLOSED = r"(?i)^(fully )?(received|closed|delivered|completed?|done)$"


def read_due(file: Any, sales: Sales, notes: list[str]) -> np.ndarray:
    """(items, k) units that arrive in each of the next k periods; overdue ones, in the first.

    The file has a row an order (item, quantity, and a due date or the periods to wait, where 0 is
    the coming period), or a column a period (dates, or numbers where 1 is the coming period).
    """
    options = replace(sales._options, sheet=None, demand=None, date=None)
    table = read_table(Source.checked(file).files[0], options, notes)
    table = without_cancelled(table, [])
    for column in table.named(names.STATUS):
        closed = table.text(column).str.contains(CLOSED).fill_null(False).to_numpy()
        table = table.without(closed, "already received")
    if not len(table):
        return np.zeros((len(sales), 0))
    _, rows = joined_rows(table, "the sales", sales._catalogue)
    if rows.shared:
        key = listed(list(sales._catalogue.keys))
        raise InputError(f"{table.name} needs all the columns of the key: {key}.")
    known = rows.owner < len(sales)
    rows.table.without(~known, "for items that are not in the sales")
    rows = rows.where(known)
    free = [c for c in rows.table.columns if c not in rows.table.key]
    family = max(families(rows.table, free), key=len, default={})
    units, wait = _by_column(rows, family, sales) if len(family) > 1 else _by_row(rows, free, sales)
    if blank := np.isnan(units).all(axis=1).sum() * (len(family) < 2):
        notes.append(f"{counted(blank, 'row')} of {table.name} with no quantity taken as 0.")
    units = np.nan_to_num(units)
    if overdue := units[np.broadcast_to(wait, units.shape) < 0].sum():
        notes.append(f"{counted(overdue, 'overdue unit')} of {table.name} taken to arrive at once.")
    periods = int(wait.max(initial=0)) + 1
    check_limit(table.name, "items x periods", len(sales) * periods, "Check its dates.")
    arriving = np.zeros((len(sales), periods))
    np.add.at(arriving, (rows.owner[:, None], wait.clip(0)), units)
    return arriving


def _units(table: Table, columns: list[int]) -> np.ndarray:
    units = read_counts(table, columns)
    for row, position in np.argwhere((units < 0) | (units % 1 > 0))[:1]:
        table.refuse(row, columns[position], "is not a whole number, 0 or more.")
    return units


def _by_column(rows: Rows, family: PeriodColumns, sales: Sales) -> tuple[np.ndarray, np.ndarray]:
    table, kind = rows.table, kind_of(family)
    if kind == "number" and min(numbers := [abs(int(h.period)) for h in family.values()]) <= 1:
        return _units(table, list(family)), np.array([numbers]) - min(numbers)
    first = quoted(table.header[min(family)])
    if kind != "date" or sales.dates is None:
        raise InputError(
            f"{table.name}: when is {first}? Number the columns from 1, the coming period."
        )
    return _units(table, list(family)), sales._period_of(dates_of(table, family).days)[None]


def _by_row(rows: Rows, free: list[int], sales: Sales) -> tuple[np.ndarray, np.ndarray]:
    table, sample = rows.table, rows.table.sample()

    def only(what: str, *choices: list[int]) -> int:
        if len(found := next(filter(None, choices), [])) != 1:
            among = listed([table.header[c] for c in found or free])
            raise InputError(f"{table.name} must have one column of {what}, but has {among}.")
        return found[0]

    def called(columns: list[int], *patterns: str) -> list[int]:
        return [c for c in columns if names.has_role(table.header[c], *patterns)]

    numeric = [c for c in free if holds_numbers(sample, c)]
    amounts = [c for c in numeric if c not in called(numeric, NOT_UNITS)]
    received = called(amounts, RECEIVED)
    amounts = [c for c in amounts if c not in received]
    still_open = called(amounts, OPEN)
    quantity = only(
        "quantities", still_open, called(amounts, *names.DEMAND), called(amounts, OF_UNITS)
    )
    units, read = _units(table, [quantity]), quoted(table.header[quantity])
    if received and not still_open:
        column = only("units received", received)
        units = (units - np.nan_to_num(_units(table, [column]))).clip(0)
        read += f" less {quoted(table.header[column])}"
    dated = evidence.date_columns(sample, {quantity, *table.key})
    timing = sorted(
        {*dated, *numeric} - {quantity, *received, *called(free, OF_UNITS, ".*overdue.*")}
    )
    later = [c for c in timing if c not in called(timing, PLACED)]
    due = only(
        "due dates", called(later, DUE), called(timing, DUE), [c for c in dated if c in later]
    )
    table.notes.append(f"Open orders in {table.name}: {read}, due by {quoted(table.header[due])}.")
    return units, _wait(table, due, sales)[:, None]


def _wait(table: Table, due: int, sales: Sales) -> np.ndarray:
    """In periods, from a column of dates or of periods."""
    text, name = table.text(due), names.name_key(table.header[due])
    if (undated := text.is_null()).any():
        table.refuse(undated.arg_true()[0], due, "does not say when the order is due.")
    if not text.str.contains(r"^-?\d{1,3}$").all():
        if sales.dates is None:
            table.refuse(0, due, "is a date, but the sales have none. Give the periods to wait.")
        return sales._period_of(days_of(table, [due]))
    advice = "Give the dates on which orders are due."
    if unit := re.search(r"(day|week|month)(s?)", name):
        if not unit[2]:
            table.refuse(0, due, f"may be a {unit[1]} of the calendar, or a wait. {advice}")
        if unit[1] != sales.period:
            table.refuse(0, due, f"counts {unit[1]}s. {advice}")
    return text.cast(int).to_numpy()
