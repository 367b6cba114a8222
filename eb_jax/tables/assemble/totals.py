"""Files with one count for each item."""

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.tables.detect.layout import Layout
from eb_jax.tables.parse.dates import spells_date
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.rows.quantities import rounded, units_sold
from eb_jax.tables.wording import counted


def from_totals(rows: Rows, layout: Layout, exposure: np.ndarray, own: int) -> np.ndarray:
    """Each item's units sold. Fills in `exposure` for the items that have none."""
    table = rows.table
    units, sales = units_sold(rows, layout)
    units = np.where(sales, units, 0)
    empty = np.isnan(units) & (exposure[rows.owner] > 0)
    if empty.any() and not table.options.empty_as_zero:
        advice = f"Fill it in, or give {arg('empty_as_zero', True)} if it means no sales."
        if table.key and spells_date(table.text(table.key[0])[int(empty.argmax())] or ""):
            advice = "If it is the heading of a day's sales, put the dates in a column."
        table.refuse(empty.argmax(), layout.demand[0], f"gives no count. {advice}")
    if empty.any():
        table.note(f"Read {counted(empty.sum(), 'empty cell')} as no sales.")
    counts = np.bincount(rows.owner, np.nan_to_num(units), len(exposure))
    column, negative = (layout.demand or [0])[0], (units < 0) & (counts[rows.owner] < 0)
    table.refuse_any(negative, column, "is negative; units sold cannot be.")
    table.tally((units < 0).sum(), "row", "of returns taken off the item's sales")
    # A report that lists no item without sales has left such items out, rather than not met them.
    if (counts[:own] == 0).any() and not table.options.empty_as_zero:
        exposure[own:] = 0
    unknown = np.isnan(exposure) & (counts == 0)
    exposure[unknown] = 0
    table.tally(unknown.sum(), "item", "with no exposure taken as new")
    if (bad := ~(exposure > 0) & (counts > 0) | (exposure < 0)).any():
        given = "empty" if np.isnan(exposure[bad][0]) else f"{exposure[bad][0]:g}"
        problem = f"was sold, but its {arg('exposure')} is {given}."
        table.refuse_any(rows.owner == bad.argmax(), column, problem)
    return rounded(counts[:, None], table.notes)[:, 0]
