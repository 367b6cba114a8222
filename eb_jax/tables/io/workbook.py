"""Take the cells of a spreadsheet workbook, as text."""

import io
import zipfile
import zlib
from typing import NamedTuple

import fastexcel
import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.io.header import SEARCHED_ROWS, find_header, is_period, title_of
from eb_jax.tables.io.sheet_xml import Marks, check_extent, marks_of
from eb_jax.tables.options import refusal
from eb_jax.tables.table import LINE, UNCALCULATED
from eb_jax.tables.wording import counted, listed, quoted

NUMBER = r"^\W*\d[\d.,]*\W*$"


class Sheet(NamedTuple):
    cells: pl.DataFrame  # from the header row down
    name: str
    others: tuple[str, ...]
    title: str | None  # what stands just above the header


def sheet_cells(data: bytes, wanted: str | None, name: str, notes: list[str]) -> Sheet:
    """The wanted sheet, else the first with sales."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive is not None:
            check_extent(archive, name)
        book = fastexcel.read_excel(data)
        sheets, found = _sheets(book.sheet_names, wanted, name), []
        for title in sheets:
            sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            cells = sheet.to_polars()
            rank = (sheet.visible == "visible", *_promise(cells))
            left = min((column.absolute_index for column in sheet.available_columns()), default=0)
            found.append((rank, cells, title, left))
            if all(rank):
                break
        _, cells, title, left = max(found, key=lambda candidate: candidate[0])
        marks = Marks(set(), set()) if archive is None else marks_of(archive, title)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"{name} is not a workbook that can be read; it may be damaged or have a password "
            f"({str(error).splitlines()[0]})."
        ) from None
    if others := [s for s in sheets if s != title]:
        notes.append(f"Sheets of {name} not read: {listed(others)}. {arg('sheet')} chooses one.")
    cells.columns = [str(column) for column in range(cells.width)]
    cells = _with_uncalculated(cells, marks, left)
    position, _ = find_header(cells.head(SEARCHED_ROWS).rows())
    cells, filled = _unmerged(cells, marks, left, position)
    if filled:
        notes.append(f"Filled merged cells of {name} down into {counted(filled, 'cell')}.")
    above = title_of(cells.head(position).rows())
    return Sheet(cells.with_row_index(LINE, 1).slice(position), title, tuple(others), above)


def _sheets(titles: list[str], wanted: str | None, name: str) -> list[str]:
    if wanted is None:
        return titles
    loosely = [title for title in titles if names.name_key(title) == names.name_key(wanted)]
    if not (found := [title for title in titles if title == wanted] or loosely):
        raise refusal("sheet", f": {name} has no sheet {quoted(wanted)}, only {listed(titles)}")
    return found


def _promise(cells: pl.DataFrame) -> tuple[bool, bool]:
    """Whether a sheet has a column of numbers, as notes do not; and one that could be of sales."""
    top = cells.head(2 * SEARCHED_ROWS)
    if top.is_empty():
        return False, False
    position, _ = find_header(top.rows())
    numeric = sales = False
    for column in top:
        name, below = column[position] or "", column[position + 1 :].drop_nulls()
        numeric |= column.str.contains(NUMBER).sum() > 1
        whole = len(below) > 1 and below.str.contains(r"^-?\d+$").all()
        other = names.has_role(name, names.NOT_DEMAND, *names.ITEM, *names.NOT_A_COUNT)
        sales |= (whole and not other) or names.has_role(name, *names.DEMAND) or is_period(name)
    return numeric or sales, sales


def _with_uncalculated(cells: pl.DataFrame, marks: Marks, left: int) -> pl.DataFrame:
    """Marked rather than refused, since the column may never be used."""
    rows: dict[int, list[int]] = {}
    for column, row in marks.uncalculated:
        if 0 <= column - left < cells.width and row < cells.height:
            rows.setdefault(column - left, []).append(row)
    return cells.with_columns(
        cells[str(c)].scatter(sorted(r), UNCALCULATED) for c, r in rows.items()
    )


def _unmerged(
    cells: pl.DataFrame, marks: Marks, left: int, header: int
) -> tuple[pl.DataFrame, int]:
    """A merged label belongs to all of its rows. A merged amount is counted once."""
    sources: dict[str, np.ndarray] = {}
    for column, first, last in marks.merged:
        if 0 <= column - left < cells.width and header < first < min(last, cells.height):
            source = sources.setdefault(str(column - left), np.arange(cells.height))
            source[first : last + 1] = first
    filled = 0
    for place, source in sources.items():
        before = cells[place]
        numbers = before[header + 1 :].drop_nulls().str.contains(NUMBER).all()
        if not numbers or place == "0" or names.has_role(before[header] or "", *names.LABEL):
            cells = cells.with_columns(before.gather(source))
            filled += before.null_count() - cells[place].null_count()
    return cells, filled
