"""From a sales file, and any files joined to it, to arrays with one entry an item."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.history import History, from_dated_rows, from_wide
from eb_jax.tables.items import Rows, join_column, match_items, note_lookalikes, without_non_items
from eb_jax.tables.layout import Layout, items_across, recognise
from eb_jax.tables.numbers import MISSING, read_counts
from eb_jax.tables.options import ReadOptions
from eb_jax.tables.read import read_table
from eb_jax.tables.table import Table
from eb_jax.tables.values import Value, labels_per_item, parse_value, per_item
from eb_jax.tables.wording import counted, listed, quoted


@dataclass(frozen=True)
class Sales:
    """Items are in the order of the input, followed by those found only in a joined file."""

    items: pl.Series  # (items,) the codes, as text
    counts: np.ndarray  # (items,) units sold in all
    exposure: np.ndarray  # (items,) the time over which they were sold; 0 for a new item
    history: History | None  # None for a file of totals
    values: dict[str, np.ndarray]  # flag -> (items,), NaN where the files have none
    groups: pl.Series | None  # (items,) labels, null where there is none
    reading: str  # one line on how the file was read
    notes: list[str]  # everything that was left out, merged or assumed, with counts


def read_sales(
    path: Path,
    options: ReadOptions | None = None,
    values: Mapping[str, str] | None = None,
    group: str | None = None,
) -> Sales:
    """Read totals, a wide history, a panel or a transaction log.

    `values` maps flags such as "--revenue" to a number, a column or `0.2*column`.
    """
    options = options or ReadOptions()
    notes: list[str] = []
    table = read_table(path, options, notes)
    table = items_across(table) or table
    joined = [read_table(other, replace(options, sheet=None), notes) for other in options.join]
    texts = dict(values or {})
    if options.exposure is not None:
        texts["--exposure"] = options.exposure
    parsed = {flag: parse_value(flag, text, [table, *joined]) for flag, text in texts.items()}
    named = [value.column for value in parsed.values()] + [group]
    layout = recognise(table, {c for n in named if n and (c := table.find(n)) is not None})
    _check_flags_apply(table, layout)

    table = without_non_items(replace(table, item=layout.item), layout.demand)
    for column in layout.date:
        undated = table.text(column).str.contains(MISSING).fill_null(True)
        table = table.without(undated.to_numpy(), "with no date")
    if not len(table):
        raise InputError(f"{table.name} has no row with both an item and a date.")
    codes, owner = match_items(table)
    rows, own = Rows(table, owner), len(codes)
    history = None
    if layout.date:
        price = parsed.get("--revenue", Value("", 0)).column
        history, time = from_dated_rows(rows, layout, own, table.find(price) if price else None)
        rows = replace(rows, time=time)
    else:
        if len(table) > own:
            first = codes[int(np.bincount(owner).argmax())]
            notes.append(
                f"Added up {counted(len(table) - own, 'row')} repeating an item, "
                f"such as {quoted(first)}."
            )
        if layout.headings:
            history = from_wide(rows, layout, own)
            _note_total_columns(table)
        elif "--exposure" not in parsed and (found := table.named(*names.EXPOSURE)):
            parsed["--exposure"] = Value("--exposure", 1.0, table.header[found[0]])

    sources = [rows]
    for other in joined:
        other = without_non_items(replace(other, item=join_column(other, table, codes)), [])
        codes, owner = match_items(other, codes)
        sources.append(Rows(other, owner))
    note_lookalikes(codes, own, notes)
    arrays = per_item(parsed.values(), sources, len(codes))
    if history is None:
        exposure = arrays.pop("--exposure", np.ones(len(codes)))
        counts = _totals(rows, layout, exposure, own)
    else:
        if len(codes) > own:
            extra = np.full((len(codes) - own, len(history.labels)), history.absent)
            history = history._replace(units=np.vstack([history.units, extra]))
        counts = np.nansum(history.units, axis=1)
        exposure = np.isfinite(history.units).sum(axis=1).astype(float)
    if len(codes) > own:
        taken = "having sold nothing" if exposure[own:].any() else "new, with no sales record"
        notes.append(
            f"{counted(len(codes) - own, 'item')} found only in "
            f"{' or '.join(other.name for other in joined)} taken as {taken}."
        )
    groups = None if group is None else labels_per_item(group, "--group", sources, len(codes))
    reading = _describe(table, layout, history, own, parsed.get("--exposure"))
    return Sales(codes, counts, exposure, history, arrays, groups, reading, [*dict.fromkeys(notes)])


def _check_flags_apply(table: Table, layout: Layout) -> None:
    options = table.options
    if layout.date or layout.headings:
        if options.exposure is not None:
            raise InputError(
                f"--exposure is for totals. {table.name} is a history, so each item's exposure "
                "is its number of observed periods; --demand picks a single column of a wide file."
            )
    elif options.period or options.from_first_sale:
        flag = "--period" if options.period else "--from-first-sale"
        raise InputError(
            f"{flag} needs a history, and no dates were found in {table.name}. Give --date; "
            f"the columns are {listed(table.header)}."
        )


def _note_total_columns(table: Table) -> None:
    totals = table.named(rf"({names.TOTAL}|ytd)\w*|\w*total")
    if totals:
        table.notes.append(f"Left out the totals in {listed([table.header[c] for c in totals])}.")


def _totals(rows: Rows, layout: Layout, exposure: np.ndarray, own: int) -> np.ndarray:
    """Each item's units sold. Fills in `exposure` for the items that have none."""
    table = rows.table
    units = read_counts(table, layout.demand)[:, 0] if layout.demand else np.ones(len(table))
    empty = np.isnan(units) & (exposure[rows.owner] > 0)
    if empty.any() and not table.options.empty_as_zero:
        table.refuse(
            empty.argmax(),
            layout.demand[0],
            "gives no count. Fill it in, or give --empty-as-zero if it means no sales.",
        )
    if empty.any():
        table.notes.append(f"Read {counted(empty.sum(), 'empty cell')} as no sales.")
    counts = np.bincount(rows.owner, np.nan_to_num(units), len(exposure))
    if (negative := (units < 0) & (counts[rows.owner] < 0)).any():
        table.refuse(negative.argmax(), layout.demand[0], "is negative; units sold cannot be.")
    if (returns := (units < 0).sum()) > 0:
        table.notes.append(f"{counted(returns, 'row')} of returns taken off the item's sales.")
    # A report that lists no item without sales has left such items out, rather than not met them.
    if (counts[:own] == 0).any() and not table.options.empty_as_zero:
        exposure[own:] = 0
    if (unknown := np.isnan(exposure) & (counts == 0)).any():
        exposure[unknown] = 0
        table.notes.append(f"{counted(unknown.sum(), 'item')} with no exposure taken as new.")
    if (bad := ~(exposure > 0) & (counts > 0) | (exposure < 0)).any():
        row = (rows.owner == bad.argmax()).argmax()
        given = "empty" if np.isnan(exposure[bad][0]) else f"{exposure[bad][0]:g}"
        table.refuse(row, (layout.demand or [0])[0], f"was sold, but its --exposure is {given}.")
    return counts


def _describe(
    table: Table, layout: Layout, history: History | None, items: int, exposure: Value | None
) -> str:
    def name(columns: list[int]) -> str:
        return " and ".join(quoted(table.header[column]) for column in columns)

    roles = ["items numbered by row" if layout.item is None else f"item {name([layout.item])}"]
    if not layout.headings:
        roles.append(f"demand {name(layout.demand)}" if layout.demand else "one unit a row")
    if layout.date:
        roles.append(f"date {name(layout.date)}")
    if exposure and exposure.column:
        roles.append(f"exposure {quoted(exposure.column)}")
    size = counted(items, "item")
    if history is None:
        kind = "totals"
    else:
        kind = "a wide history" if layout.headings else f"a long history of {len(table):,} rows"
        labels = history.labels
        size += f" x {counted(len(labels), history.unit)}, {labels[0]} to {labels[-1]}"
    return f"Read {table.name} ({table.form}) as {kind}: {size}; {', '.join(roles)}."
