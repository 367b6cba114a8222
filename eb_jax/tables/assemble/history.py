"""Turn wide tables and dated rows into one items x periods array, oldest period first."""

from typing import NamedTuple

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.assemble.columns import row_numbers
from eb_jax.tables.detect.layout import Layout
from eb_jax.tables.limits import check_limit
from eb_jax.tables.parse.numbers import read_counts
from eb_jax.tables.parse.values import Value
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.rows.quantities import refuse_money, rounded, units_sold
from eb_jax.tables.table import LINE, Table
from eb_jax.tables.time.dated_rows import place_in_time
from eb_jax.tables.time.periods import Timeline
from eb_jax.tables.time.wide import wide_timeline
from eb_jax.tables.wording import counted


class SalesHistory(NamedTuple):
    units: np.ndarray  # (items, periods), NaN where not observed
    unit: str
    labels: list[str]
    absent: float  # what a period holds for an item that the file does not mention: 0 or NaN
    dates: np.ndarray | None
    period: np.ndarray  # of each row, or each column of a wide table; it may lie outside `units`
    sold: np.ndarray | None = None  # of each dated row: 1 if it sold, 0 if not, -1 if it is silent
    sparse: bool = False  # whether only the periods with sales have rows
    end: np.datetime64 | None = None  # the day after the last that the sales cover


def from_wide(rows: Rows, layout: Layout, items: int) -> SalesHistory:
    table = rows.table
    timeline = wide_timeline(table, layout.headings)
    _check_size(table, items, timeline)
    cells = read_counts(table, layout.demand)
    refuse_money(table, layout, cells)
    if (cells < 0).sum() > 2 and not (cells > 0).any():
        cells = -cells
        table.note("All quantities are negative, and were read as issues from stock.")
    empty = np.isnan(cells)
    if empty.any() and table.options.empty_as_zero:
        cells[empty] = 0
        table.note(f"Read {counted(empty.sum(), 'empty cell')} as no sales.")
    elif empty.any():
        hint = "" if (cells == 0).any() else " The file has no zeros, so they may mean no sales:"
        table.note(
            f"{counted(empty.sum(), 'empty cell')} taken as not observed.{hint} "
            f"{arg('empty_as_zero', True)} reads them as 0."
        )
    if len(table) > items:
        merged = np.zeros((items, cells.shape[1]))
        seen = np.zeros(merged.shape, bool)
        np.add.at(merged, rows.owner, np.nan_to_num(cells))
        np.logical_or.at(seen, rows.owner, ~np.isnan(cells))
        cells = np.where(seen, merged, np.nan)
    absent = 0.0 if table.options.empty_as_zero else np.nan
    units = np.zeros((items, len(timeline.labels)), order="F")
    for column, period in enumerate(timeline.index):
        units[:, period] += cells[:, column]
    skipped = np.bincount(timeline.index) == 0
    units[:, skipped] = absent
    _note_gaps(table, timeline, skipped, "no column", absent)
    return _finish(table, units, timeline, absent, timeline.index)


def from_dated_rows(
    rows: Rows, layout: Layout, items: int, price: Value | None
) -> tuple[SalesHistory, np.ndarray]:
    """The history, and each row's place in time. `price` is the column behind the revenue."""
    table = rows.table
    quantity, sales = units_sold(rows, layout)
    if np.isnan(quantity[sales]).all():
        table.refuse(0, layout.demand[0], "is empty, like the rest of its column.")
    timeline, time, period, past, panel = place_in_time(rows, layout.date, quantity, sales)
    fate = "give the planned drivers" if table.options.drivers else "were left out"
    table.tally((sales & ~past).sum(), "row", f"with no quantity, after the last sales, {fate}")
    quantity = np.where(past, quantity, np.nan)
    _check_size(table, items, timeline)
    if not panel and (copies := len(table) - table.frame.drop(LINE).hash_rows().n_unique()):
        table.note(f"Kept {counted(copies, 'row')} repeating another exactly.")
    if price is not None:
        quantity[_gifts(table, quantity, price)] = 0
    known = ~np.isnan(quantity)
    absent = np.nan if panel and not table.options.empty_as_zero else 0.0
    table.tally((past & ~known).sum(), "row", f"with no quantity taken as {_meaning(absent)}")
    units = _added_up(rows, period, quantity, items, timeline, absent)
    if panel and (repeats := len(table) - len(np.unique(rows.owner * len(table) + time))):
        table.note(f"Added up {counted(repeats, 'row')} repeating an item and date.")
    returns = -quantity[quantity < 0]
    fate = f"({counted(returns.sum(), 'unit')}) taken off the item's latest sales"
    table.tally(len(returns), "row", f"of returns or cancellations {fate}")
    history = _finish(table, units, timeline, absent, period, is_log=absent == 0)
    if not panel:  # the sales of an incomplete last period are no plan for that period
        history.period[past & (history.period >= len(history.labels))] = -1
    sold = np.where(known, quantity != 0, np.int8(-1))
    return history._replace(sold=sold, sparse=not panel), time


def _gifts(table: Table, quantity: np.ndarray, price: Value) -> np.ndarray:
    if not price.column or (column := table.find(price.column)) is None:
        return np.zeros(len(table), bool)
    per = price.per if price.per and table.has(price.per) else None
    if (free := (row_numbers(table, column, per) <= 0) & (np.abs(quantity) > 0)).any():
        table.note(
            f"Left out {counted(free.sum(), 'row')} with a zero or negative price "
            f"({counted(np.abs(quantity[free]).sum(), 'unit')}): gifts and stock "
            "corrections are not sales."
        )
    return free


def _added_up(
    rows: Rows,
    period: np.ndarray,
    quantity: np.ndarray,
    items: int,
    timeline: Timeline,
    absent: float,
) -> np.ndarray:
    table, known = rows.table, ~np.isnan(quantity)
    shape = (items, len(timeline.labels))
    cell = (rows.owner * shape[1] + period)[known]
    units = np.bincount(cell, quantity[known], shape[0] * shape[1]).reshape(shape)
    entries = np.bincount(cell, minlength=units.size).reshape(shape)
    if absent == 0:
        _note_gaps(table, timeline, entries.sum(axis=0) == 0, "no row for any item", absent)
    elif unseen := (entries == 0).sum():
        units[entries == 0] = np.nan
        table.note(
            f"{counted(unseen, 'item-period')} with no row taken as not observed, since the file "
            f"has rows for periods without sales; {arg('empty_as_zero', True)} reads them as 0."
        )
    return units


def _note_gaps(table: Table, timeline: Timeline, gaps: np.ndarray, lack: str, fill: float) -> None:
    fate = f"with {lack}, such as {timeline.labels[gaps.argmax()]}, taken as {_meaning(fill)}"
    table.tally(gaps.sum(), timeline.unit, fate)


def _meaning(absent: float) -> str:
    return "no sales" if absent == 0 else "not observed"


def _check_size(table: Table, items: int, timeline: Timeline) -> None:
    periods = len(timeline.labels)
    name = f"{table.name}, with {counted(items, 'item')} and {counted(periods, timeline.unit)},"
    check_limit(name, "items x periods", items * periods, f"Give a longer {arg('period')}.")


def _finish(
    table: Table,
    units: np.ndarray,
    timeline: Timeline,
    absent: float,
    index: np.ndarray,
    is_log: bool = False,
) -> SalesHistory:
    if returns := (units < 0).sum():
        if not is_log:
            cells = counted(returns, "negative item-period")
            table.note(f"{cells} taken as returns, off the item's latest sales.")
        if left := _carry_returns_back(units):
            table.note(f"Ignored {counted(left, 'returned unit')} with no earlier sale to cancel.")
    for period in sorted({0, len(timeline.labels) - 1}):
        if not timeline.complete.start <= period < timeline.complete.stop:
            table.note(
                f"Left out the incomplete {'last' if period else 'first'} {timeline.unit} "
                f"({timeline.labels[period]}, {counted(np.nansum(units[:, period]), 'unit')})."
            )
    units = rounded(units[:, timeline.complete], table.notes)
    if is_log or table.options.from_first_sale:
        unsold = ~np.logical_or.accumulate(units > 0, axis=1) & (units == 0)
        fate = f"no sales; {arg('from_first_sale', True)} leaves them unobserved"
        if table.options.from_first_sale:
            units[unsold], absent, fate = np.nan, np.nan, "not observed"
        table.tally(unsold.sum(), "item-period", f"before an item's first sale taken as {fate}")
    labels, seen = timeline.labels[timeline.complete], ~np.isnan(units).all(axis=0)
    if not seen.any():
        raise InputError(f"{table.name} has no observed sales in any period.")
    if future := int(seen[::-1].argmax()):  # a template's months that are still to come
        table.note(f"Left out the last {counted(future, timeline.unit)}, with no entries.")
        units, labels = units[:, :-future], labels[:-future]
    start, dates, end = timeline.complete.start, None, timeline.end
    if timeline.starts is not None:
        dates, later = np.split(timeline.starts[start:], [len(labels)])
        end = later[0] if future else end
    return SalesHistory(units, timeline.unit, labels, absent, dates, index - start, end=end)


def _carry_returns_back(units: np.ndarray) -> float:
    """A period's net returns cancel the latest sales before it. Gives the units left over."""
    owed = np.zeros(len(units))
    for period in reversed(range(units.shape[1])):
        net = units[:, period] - owed
        owed = np.where(np.isnan(net), owed, np.maximum(-net, 0))
        units[:, period] = np.maximum(net, 0)
    return owed.sum()
