"""Add matched rows up into the arrays of a `Sales`."""

from dataclasses import replace
from typing import Any

import numpy as np

from eb_jax.tables import names
from eb_jax.tables.assemble.columns import attribute_per_item, holders, kept_per_item, per_item
from eb_jax.tables.assemble.drivers import driver, sold_out, sold_out_flags
from eb_jax.tables.assemble.history import SalesHistory, from_dated_rows, from_wide
from eb_jax.tables.assemble.over_time import cells_of, values_of
from eb_jax.tables.assemble.totals import from_totals
from eb_jax.tables.detect.layout import Layout
from eb_jax.tables.parse.values import Value
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.rows.matching import Matched
from eb_jax.tables.table import Table
from eb_jax.tables.time.periods import period_starts
from eb_jax.tables.wording import counted, quoted


def assemble(matched: Matched, price: Value | None = None) -> dict[str, Any]:
    """The fields of a `Sales`. Rows of a log whose `price` is zero are gifts, not sales."""
    notes = list(matched.sources[0].table.notes)
    sources = [rows.noting(notes) for rows in matched.sources]
    layout, own, items = matched.layout, matched.own, len(matched.catalogue)
    table, options = sources[0].table, sources[0].table.options
    if not layout.date and len(table) > own:
        first = matched.catalogue.codes[int(np.bincount(sources[0].owner).argmax())]
        repeats = counted(len(table) - own, "row")
        notes.append(f"Added up {repeats} repeating an item, such as {quoted(first)}.")
    history = None
    if layout.date:
        history, time = from_dated_rows(sources[0], layout, own, price)
        sources[0] = replace(sources[0], time=time)
    elif layout.headings:
        history = from_wide(sources[0], layout, own)
        if totals := table.named(rf"({names.TOTAL}|ytd)\w*|\w*total"):
            notes.append(f"Left out the totals in {table.listed(totals)}.")
    sources = [rows.counted_on(history and history.end) for rows in sources]
    fields = _totals(sources, layout, own, items) if history is None else _history(history, items)
    fields |= _over_time(matched, sources, history, fields["units"])
    if items > own:
        sold = fields["exposure"][own:].any()
        notes.append(
            f"{counted(items - own, 'item')} found only in "
            f"{' or '.join(rows.table.name for rows in sources[1:])} taken as "
            f"{'having sold nothing' if sold else 'new, with no sales record'}."
        )
    return fields | {
        "items": matched.catalogue.codes.to_numpy(),
        "attributes": {n: attribute_per_item(n, sources, items) for n in options.attributes},
        "_kept": dict(kept_per_item(name, sources, items) for name in options.keep),
        "_catalogue": matched.catalogue,
        "_options": options,
        "_paths": matched.source.paths,
        "_sources": sources,
        "_matched": matched,
        "reading": _describe(table, layout, history, own),
        "notes": list(dict.fromkeys(notes)),
    }


def _exposure(table: Table) -> Any:
    named = [table.header[column] for column in table.named("exposure")]
    return next(value for value in (table.options.exposure, *named, 1.0) if value is not None)


def _totals(sources: list[Rows], layout: Layout, own: int, items: int) -> dict[str, Any]:
    exposure = per_item({"exposure": _exposure(sources[0].table)}, sources, items)["exposure"]
    counts = from_totals(sources[0], layout, exposure, own).astype(np.int64)
    return {"units": counts, "counts": counts, "exposure": exposure}


def _history(history: SalesHistory, items: int) -> dict[str, Any]:
    units = history.units
    if items > len(units):
        units = np.vstack([units, np.full((items - len(units), units.shape[1]), history.absent)])
    return {
        "units": units,
        "counts": np.nansum(units, axis=1).astype(np.int64),
        "exposure": np.isfinite(units).sum(axis=1).astype(float),
        "period": history.unit,
        "periods": history.labels,
        "dates": history.dates,
        "_absent": history.absent,
        "_end": history.end,
    }


def _over_time(
    matched: Matched, sources: list[Rows], history: SalesHistory | None, units: np.ndarray
) -> dict[str, Any]:
    """The drivers and the sold-out flags."""
    options, notes = sources[0].table.options, sources[0].table.notes
    if history is None:
        if options.sold_out is None:
            return {}
        rows, column = holders(options.sold_out, sources, "sold_out")[-1]
        marked = sold_out_flags(options.sold_out, values_of(rows.table, column), notes)
        return {"sold_out": np.bincount(rows.owner[marked], minlength=len(units)) > 0}
    where = sources, matched.calendars, matched.layout, history
    found = {
        name: driver(name, cells_of(name, "drivers", *where), units, history.sparse, notes)
        for name in options.drivers
    }
    span = max((values.shape[-1] for values in found.values()), default=units.shape[1])
    for name, values in found.items():
        blank = "" if values.dtype == object else np.nan
        rest = np.full((*values.shape[:-1], span - values.shape[-1]), blank, values.dtype)
        found[name] = np.concatenate([values, rest], axis=-1) if rest.size else values
    fields: dict[str, Any] = {"drivers": found}
    if planned := span - units.shape[1]:
        notes.append(f"Drivers are known for {counted(planned, history.unit)} after the sales.")
    if history.dates is not None:
        fields["_planned_dates"] = period_starts(history.dates[0], history.unit, np.arange(span))
    if name := options.sold_out or "":
        fields["sold_out"] = sold_out(name, cells_of(name, "sold_out", *where), units.shape, notes)
    return fields


def _describe(table: Table, layout: Layout, history: SalesHistory | None, items: int) -> str:
    def name(columns: Any) -> str:
        return " and ".join(table.quoted(column) for column in columns)

    roles = [f"item {name(layout.key)}" if layout.key else "items numbered by row"]
    if not layout.headings:
        roles.append(f"demand {name(layout.demand)}" if layout.demand else "one unit a row")
    if layout.date:
        roles.append(f"date {name(layout.date)}")
    size = counted(items, "item")
    if history is None:
        kind = "totals"
        roles += [f"exposure {quoted(e)}" for e in [_exposure(table)] if isinstance(e, str)]
    else:
        kind = "a wide history" if layout.headings else f"a long history of {len(table):,} rows"
        labels = history.labels
        size += f" x {counted(len(labels), history.unit)}, {labels[0]} to {labels[-1]}"
    return f"Read {table.name} ({table.form}) as {kind}: {size}; {', '.join(roles)}."
