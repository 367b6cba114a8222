"""From files to rows that are matched to items: the steps that every reading takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.detect.layout import Layout, recognise
from eb_jax.tables.options import SideFile, Source
from eb_jax.tables.parse.evidence import repeats
from eb_jax.tables.parse.numbers import MISSING
from eb_jax.tables.parse.values import parse_sum
from eb_jax.tables.rows.filters import meets, where_possible, without_cancelled
from eb_jax.tables.rows.items import (
    ItemKeys,
    Rows,
    match_items,
    note_lookalikes,
    without_non_items,
)
from eb_jax.tables.rows.joins import dated_by, is_calendar, joined_rows, with_orders, with_suppliers
from eb_jax.tables.rows.overlap import check_files_agree, without_overlap
from eb_jax.tables.rows.states import parts_stock
from eb_jax.tables.table import Table, unknown_column
from eb_jax.tables.tidy.outlines import items_across
from eb_jax.tables.tidy.read import read_table
from eb_jax.tables.tidy.stack import stacked
from eb_jax.tables.tidy.total_rows import totals_among_dates, without_roll_ups
from eb_jax.tables.wording import counted, listed, quoted


@dataclass(frozen=True)
class Matched:
    sources: list[Rows]  # the sales, then each joined file of items
    calendars: list[Table]  # the joined files of dates
    layout: Layout
    catalogue: ItemKeys
    own: int  # how many of the items are in the sales; the rest are only in joined files
    source: Source


def match(source: Source, values: Mapping[str, object], labels: list[str]) -> Matched:
    """`values` and `labels` name columns that are known not to hold the item or the demand."""
    options = source.options
    table, joined, calendars = _opened(source)
    notes = table.notes
    table = where_possible(table)
    for other in joined:
        table = _where_of_items(table, other)
    where = []
    for name in (condition.column for condition in options.where):
        if any(t.find(name) is not None for t in (table, *joined)):
            where.append(name)
        elif names.name_key(name) not in map(names.name_key, options.order_columns):
            unknown_column(name, "where", [table, *joined])

    texts = {
        n: v for n, v in {**values, "exposure": options.exposure}.items() if isinstance(v, str)
    }
    used = [
        v.column for name, text in texts.items() for v in parse_sum(name, text, [table, *joined])
    ]
    used += [*labels, *options.attributes, *options.drivers, options.sold_out]
    layout = _recognised(table, {c for n in used if n and (c := table.find(n)) is not None})
    _check_options_apply(table, layout)
    table = _sales_rows(replace(table, key=layout.key), layout)

    catalogue, owner = match_items(table)
    sources, own = [Rows(table, owner)], len(catalogue)
    for other in joined:
        grown, rows = joined_rows(other, table.name, catalogue)
        if all(other.find(name) is not None for name in where):
            catalogue = grown
        elif len(grown) > len(catalogue):  # they may be the very items that were left out
            notes.append(
                f"Left out {counted(len(grown) - len(catalogue), 'item')} of {other.name} with "
                f"no sales that meet {arg('where')}."
            )
            rows = rows.where(rows.owner < len(catalogue))
        sources.append(rows)
    note_lookalikes(catalogue.codes, own, notes)
    return Matched(sources, calendars, layout, catalogue, own, source)


def _opened(source: Source) -> tuple[Table, list[Table], list[Table]]:
    """The sales, with any file of their orders joined; the files of items; and those of dates."""
    options = source.options
    notes: list[str] = []
    _refuse_repeated_file(source)
    table = stacked([items_across(read_table(file, options, notes)) for file in source.files])
    joined, calendars = [], []
    for side in options.join:
        other = read_table(side.file, side.options(options), notes)
        if side.item:
            joined.append(other)
        elif (lines := with_orders(table, other)) is not None:
            table = lines
            _refuse_own_filter(side, other)
        elif is_calendar(other, table):
            table = dated_by(table, other)
            calendars.append(
                where_possible(replace(other, options=replace(other.options, where=())))
            )
        else:
            joined.append(other)
    return table, with_suppliers(joined), calendars


def _refuse_own_filter(side: SideFile, orders: Table) -> None:
    if side.where:
        raise InputError(
            f"The orders of {orders.name} become columns of the sales, so their "
            f"{arg('where')} belongs with the sales'.",
            argument="where",
        )


def _recognised(table: Table, taken: set[int]) -> Layout:
    try:
        return recognise(table, taken)
    except InputError as error:
        if not table.other_sheets:
            raise
        advice = " or ".join(arg("sheet", title) for title in table.other_sheets[:5])
        problem = f"{error} That was {table.form}; if the sales are on another, give {advice}."
        raise InputError(problem, argument=error.argument) from None


def _sales_rows(table: Table, layout: Layout) -> Table:
    check_files_agree(table, layout)
    table = without_overlap(table, layout)
    table = without_non_items(table, layout.demand)
    # In a catalogue, a status is the item's, and says nothing of its sales.
    if layout.date or table.named(names.DOCUMENT) or (layout.key and repeats(table, *layout.key)):
        table = without_cancelled(without_roll_ups(table, layout.demand), layout.demand)
    for column in layout.date:
        if not table.cells(column).null_count() and _starts_with_digits(table.cells(column)):
            continue
        table = table.without(totals_among_dates(table.text(column)), "holding totals")
        undated = table.text(column).str.contains(MISSING).fill_null(True)
        table = table.without(undated.to_numpy(), "with no date")
    if not len(table):
        raise InputError(f"{table.name} has no row with both an item and a date.")
    return table


def _starts_with_digits(cells: pl.Series) -> bool:
    """Far quicker than a search of every cell, and true of most columns of dates."""
    return cells.dtype == pl.String and "0" <= str(cells.min())[:1] <= str(cells.max())[:1] <= "9"


def _where_of_items(table: Table, other: Table) -> Table:
    """A condition on a column of a file of items, such as the supplier, picks items."""
    conditions = [
        condition
        for condition in table.options.where
        if table.find(condition.column) is None and other.find(condition.column) is not None
    ]
    conditions = [c for c in conditions if not parts_stock(other, other.require(c.column, "where"))]
    if not conditions:
        return table
    keyed = replace(table.quietly(), key=recognise(table.quietly(), set()).key)
    catalogue, owner = match_items(keyed)
    unfiltered = replace(other.quietly(), options=replace(other.options, where=()))
    rows = joined_rows(unfiltered, table.name, catalogue)[1]
    kept = np.ones(len(table), bool)
    for name, excludes in {(c.column, c.excludes) for c in conditions}:
        alike = [c for c in conditions if (c.column, c.excludes) == (name, excludes)]
        passing = meets(rows.table.text(rows.table.require(name, "where")), alike, other)
        # One supplier may be excluded and another remain.
        kept &= np.isin(owner, rows.owner[passing]) | (excludes & ~np.isin(owner, rows.owner))
    if not kept.any():
        raise InputError(f"{arg('where')} leaves no row of {table.name}.", argument="where")
    columns = listed([condition.column for condition in conditions])
    return table.without(~kept, f"by the item's {columns} in {other.name}")


def _refuse_repeated_file(source: Source) -> None:
    paths = [file.resolve() for file in source.files if isinstance(file, Path)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(
            f"{quoted(repeated[0].name)} is given twice, which would double its sales."
        )


def _check_options_apply(table: Table, layout: Layout) -> None:
    options = table.options
    if options.join and not layout.key:
        problem = f"needs item codes, and {table.name} has none. Give {arg('item')}."
        raise InputError(f"{arg('join')} {problem}", argument="join")
    if layout.date or layout.headings:
        if options.exposure is not None:
            raise InputError(
                f"{arg('exposure')} is for totals. {table.name} is a history, so each item's "
                f"exposure is its number of observed periods; {arg('demand')} picks a single "
                "column of a wide file.",
                argument="exposure",
            )
        return
    for name in ("period", "from_first_sale", "drivers"):
        if getattr(options, name):
            raise InputError(
                f"{arg(name)} needs a history, and no dates were found in {table.name}. "
                f"Give {arg('date')}; the columns are {listed(table.header)}.",
                argument=name,
            )
