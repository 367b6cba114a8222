"""Open a file or a frame as a table, and tidy away what is not data."""

from dataclasses import replace

import numpy as np
import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.tables.io.formats import NAMED_FORMS, open_table
from eb_jax.tables.names import ITEM, PLACE, PLAINLY_ITEM, has_role
from eb_jax.tables.options import FileOrFrame, ReadOptions
from eb_jax.tables.table import LINE, Table, as_text
from eb_jax.tables.tidy.outlines import filled_down, with_breaks_filled, with_headings_as_column
from eb_jax.tables.wording import counted

REMARK = r"(?i)^(#.*\s|```|[-=*_]{3}|\(?\d+ (rows?|records?)|page \d|end of |.*:\s)"
UNIT = (
    r"(?i)^[(\[]?(:?-+:?|\p{Sc}|%|units?|pcs|pieces|each|ea|usd|eur|gbp|days|weeks|months)[)\]]?$"
)


def read_table(
    file: FileOrFrame, options: ReadOptions, notes: list[str], may_be_empty: bool = False
) -> Table:
    table, title = open_table(file, options, notes)
    if may_be_empty and _nearly_empty(table)[0].all():
        return table.head(0)
    if table.form not in NAMED_FORMS:
        table = _without_repeated_header(_with_index_names(table), title)
    return _tidy(table)


def _with_index_names(table: Table) -> Table:
    """Under several rows of column names, pandas gives the index's names a row of their own."""
    cells = table.frame.drop(LINE).row(0) if len(table) > 1 else ()
    given = {column: cell for column, cell in enumerate(cells) if cell}
    if not given or not all(has_role(cell, *PLAINLY_ITEM, *PLACE) for cell in given.values()):
        return table
    if any(table.is_named(column, *ITEM, *PLACE) for column in given):
        return table
    header = [given.get(column, name) for column, name in enumerate(table.header)]
    return replace(table, header=header, frame=table.frame.slice(1))


def _without_repeated_header(table: Table, title: str | None) -> Table:
    """Files joined end to end, and paged reports, repeat it."""
    named = [c for c in table.columns if table.header[c]][:3]
    if all(table.header[c].isdigit() for c in named):  # an item may well sell 1, 2, 3
        named = list(table.columns)
    repeats = np.full(len(table), bool(named))
    for column in named:
        if repeats.any():
            cells = table.cells(column).str.strip_chars("\ufeff ").fill_null("")
            repeats &= (cells == table.header[column]).to_numpy()
    rest = table.without(repeats, "repeating the header")
    if not repeats.any() or title is None:
        return rest
    # Where each block has a heading and then a header, the first heading is the file's title.
    blank, lone = _nearly_empty(table)
    rows = np.flatnonzero(~blank)
    before = rows[np.searchsorted(rows, np.flatnonzero(repeats)) - 1]
    if not lone[before].all() or table.frame[before].drop(LINE).is_duplicated().any():
        return rest
    heading = table.frame[before[:1]]
    if title in heading.row(0):
        return rest
    filled = [str(c) for c in table.columns if as_text(heading[str(c)])[0]]
    first = heading.with_columns(pl.col(LINE) * 0 + 1, **{c: pl.lit(title) for c in filled})
    return replace(rest, frame=pl.concat([first, rest.frame]))


def _nearly_empty(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the rows with no filled cell, and with exactly one."""
    rows, filled = np.arange(len(table)), np.zeros(len(table), np.int8)
    for column in table.columns:
        cells = table.cells(column)
        cells = cells if len(rows) == len(table) else cells.gather(rows)
        filled[rows] += as_text(cells).is_not_null().to_numpy()
        rows = rows[filled[rows] < 2]
        if not len(rows):
            break
    return filled == 0, filled == 1


def _without_units_row(table: Table) -> Table:
    if len(table) < 2:
        return table
    first = pl.Series(table.frame.drop(LINE).head(1).cast(pl.String).row(0), dtype=pl.String)
    if not as_text(first).drop_nulls().str.contains(UNIT).all():
        return table
    return table.without(np.arange(len(table)) == 0, "giving the columns' units")


def _tidy(table: Table) -> Table:
    blank, lone = _nearly_empty(table)
    remark = np.zeros(len(table), bool)
    if len(table.header) > 1 and (rows := np.flatnonzero(lone)).size:
        few = table.frame[rows]
        text = pl.select(pl.coalesce(as_text(few[str(c)]) for c in table.columns)).to_series()
        remark[rows] = text.str.contains(REMARK).to_numpy()
        # So is a phrase that stands under the table, after a blank row.
        end = np.flatnonzero(~blank & ~lone).max(initial=0)
        apart = (rows > end) & (np.cumsum(blank)[rows] > blank[:end].sum())
        remark[rows] |= apart & text.str.contains(" ", literal=True).to_numpy()
    if blank.any():
        if inner := blank[: np.flatnonzero(~blank).max(initial=0)].sum():
            table.note(f"Skipped {counted(inner, 'blank row')} of {table.name}.")
        table = table.where(~blank)
    remarks = table.frame[LINE].filter(remark[~blank])
    table = with_headings_as_column(_without_units_row(table))  # "Item: A100" is no remark
    if len(remarks):
        remark = table.frame[LINE].is_in(remarks.implode()).to_numpy()
        table = table.without(remark, "holding only a remark")
    if not len(table):
        raise InputError(f"{table.name} has column names but no rows.")
    return filled_down(with_breaks_filled(table))
