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
from eb_jax.tables.options import Source, refusal
from eb_jax.tables.parse.evidence import repeats
from eb_jax.tables.parse.numbers import MISSING
from eb_jax.tables.parse.values import columns_in
from eb_jax.tables.rows.filters import by_column, meets, where_possible, without_cancelled
from eb_jax.tables.rows.items import ItemKeys, Rows, match_items, note_lookalikes, without_non_items
from eb_jax.tables.rows.joins import dated_by, is_calendar, joined_rows, with_orders, with_suppliers
from eb_jax.tables.rows.overlap import counted_once
from eb_jax.tables.rows.states import parts_stock
from eb_jax.tables.table import Table, matching, unknown_column
from eb_jax.tables.tidy.outlines import items_across
from eb_jax.tables.tidy.read import read_table
from eb_jax.tables.tidy.stack import stacked
from eb_jax.tables.tidy.total_rows import TOTAL_FOR_A_DATE, without_roll_ups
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
        if any(t.has(name) for t in (table, *joined)):
            where.append(name)
        elif names.name_key(name) not in map(names.name_key, options.order_columns):
            unknown_column(name, "where", [table, *joined])

    given, tables = {**values, "exposure": options.exposure}, [table, *joined]
    used = [name for _, name in columns_in(given, tables)]
    used += [*labels, *options.attributes, *options.drivers, options.sold_out or ""]
    layout = _recognised(table, {c for n in used if n and (c := table.find(n)) is not None})
    _check_options_apply(table, layout)
    table = _sales_rows(replace(table, key=layout.key), layout)

    catalogue, owner = match_items(table)
    sources, own = [Rows(table, owner)], len(catalogue)
    for other in joined:
        grown, rows = joined_rows(other, table.name, catalogue)
        if all(other.has(name) for name in where):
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
    paths = [file.resolve() for file in source.files if isinstance(file, Path)]
    for path in (path for path in paths if paths.count(path) > 1):
        raise InputError(f"{quoted(path.name)} is given twice, which would double its sales.")
    table = stacked([items_across(read_table(file, options, notes)) for file in source.files])
    joined, calendars = [], []
    for side in options.join:
        other = read_table(side.file, side.options(options), notes)
        if side.item:
            joined.append(other)
        elif (lines := with_orders(table, other)) is not None:
            table = lines
            if side.where:
                problem = f"The orders of {other.name} become columns of the sales, so their"
                problem += f" {arg('where')} belongs with the sales'."
                raise InputError(problem, argument="where")
        elif is_calendar(other, table):
            table = dated_by(table, other)
            calendars.append(where_possible(other.with_options(where=())))
        else:
            joined.append(other)
    return table, with_suppliers(joined), calendars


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
    table = without_non_items(counted_once(table, layout), layout.demand)
    # In a catalogue, a status is the item's, and says nothing of its sales.
    if layout.date or table.named(names.DOCUMENT) or (layout.key and repeats(table, *layout.key)):
        table = without_cancelled(without_roll_ups(table, layout.demand), layout.demand)
    for column in layout.date:
        if not table.cells(column).null_count() and _starts_with_digits(table.cells(column)):
            continue
        table = table.without(matching(table.text(column), TOTAL_FOR_A_DATE), "holding totals")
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
    foreign = [c for c in table.options.where if not table.has(c.column)]
    groups = [(c, alike) for c, alike in by_column(other, foreign) if not parts_stock(other, c)]
    if not groups:
        return table
    keyed = replace(table.quietly(), key=recognise(table.quietly(), set()).key)
    catalogue, owner = match_items(keyed)
    rows = joined_rows(other.quietly().with_options(where=()), table.name, catalogue)[1]
    kept = np.ones(len(table), bool)
    for column, alike in groups:
        passing = meets(rows.table.text(column), alike, other)
        # One supplier may be excluded and another remain.
        unlisted = alike[0].excludes & ~np.isin(owner, rows.owner)
        kept &= np.isin(owner, rows.owner[passing]) | unlisted
    if not kept.any():
        raise refusal("where", f"leaves no row of {table.name}")
    columns = listed([condition.column for _, alike in groups for condition in alike])
    return table.without(~kept, f"by the item's {columns} in {other.name}")


def _check_options_apply(table: Table, layout: Layout) -> None:
    options = table.options
    if options.join and not layout.key:
        raise refusal("join", f"needs item codes, and {table.name} has none. Give {arg('item')}")
    history = layout.date or layout.headings
    if history and options.exposure is not None:
        raise refusal(
            "exposure",
            f"is for totals. {table.name} is a history, so each item's exposure is its number of "
            f"observed periods; {arg('demand')} picks a single column of a wide file",
        )
    for name in ("period", "from_first_sale", "drivers"):
        if getattr(options, name) and not history:
            problem = f"needs a history, and no dates were found in {table.name}"
            advice = f"Give {arg('date')}; the columns are {listed(table.header)}"
            raise refusal(name, f"{problem}. {advice}")
