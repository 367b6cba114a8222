"""Several sales files must have the same columns, and count each sale once."""

import numpy as np
import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.tables.detect.layout import Layout
from eb_jax.tables.table import LINE, Table


def counted_once(table: Table, layout: Layout) -> Table:
    """Exports of overlapping dates hold the same sales twice; two shops' files do not."""
    if not table.parts:
        return table
    files = np.searchsorted([above for _, above in table.parts], table.frame[LINE].to_numpy()) - 1
    _check_files_agree(table, layout, files)
    rows = pl.DataFrame({"file": files, "row": table.frame.drop(LINE).hash_rows()})
    rows = rows.with_columns(date=table.cells(layout.date[-1]) if layout.date else 0)
    file = pl.col("file")
    copied, shared = (file > file.min().over(column) for column in ("row", "date"))
    overlap = copied & (copied.sum() >= 0.9 * shared.sum()).over("file")
    return table.without(rows.select(overlap).to_series().to_numpy(), "repeating an earlier file")


def _check_files_agree(table: Table, layout: Layout, file: np.ndarray) -> None:
    """Otherwise a file's sales would vanish, or be added to another year's."""

    def holders(column: int) -> np.ndarray:
        filled = table.cells(column).is_not_null().to_numpy()
        return np.bincount(file[filled], minlength=len(table.parts)) > 0

    needed = [[column] for column in (*layout.key, *layout.date)]
    for columns in filter(None, [*needed, layout.demand]):
        lacking = ~np.any([holders(column) for column in columns], axis=0)
        if (lacking := lacking & np.isin(np.arange(len(lacking)), file)).any():
            raise InputError(
                f"{table.parts[lacking.argmax()][0]} has nothing under "
                f"{table.listed(columns, 3)}. Sales files that are read "
                "together need the same columns; a file of prices or stock is joined instead."
            )
    for column, heading in layout.headings.items():
        if heading.kind != "date" and holders(column).sum() > 1:
            raise InputError(
                f"Several of the files have a column {table.quoted(column)}, which names "
                "no year, so their periods cannot be put in order. Write the years in the names."
            )
    if not layout.date and not layout.headings:
        table.note("The files' totals were added up, and count as one span of time.")
