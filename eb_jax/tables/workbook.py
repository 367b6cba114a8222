"""Take the cells of a spreadsheet workbook, as text."""

import io
import re
import zipfile
import zlib
from functools import reduce

import fastexcel
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.delimited import LINE
from eb_jax.tables.header import SEARCHED_ROWS, find_header
from eb_jax.tables.limits import check_limit
from eb_jax.tables.names import name_key
from eb_jax.tables.source import CHUNK
from eb_jax.tables.wording import listed, quoted


def sheet_cells(
    data: bytes, wanted: str | None, name: str, notes: list[str]
) -> tuple[pl.DataFrame, str]:
    """The cells of the wanted sheet, else of the first that holds a table; and its name."""
    try:
        if data.startswith(b"PK"):
            _check_extent(zipfile.ZipFile(io.BytesIO(data)), name)
        book = fastexcel.read_excel(data)
        sheets = book.sheet_names
        if wanted is not None:
            sheets = [s for s in sheets if s == wanted] or [
                s for s in sheets if name_key(s) == name_key(wanted)
            ]
            if not sheets:
                raise InputError(
                    f"{arg('sheet')}: {name} has no sheet {quoted(wanted)}, "
                    f"only {listed(book.sheet_names)}."
                )
        found = []
        for title in sheets:
            sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            cells = sheet.to_polars()
            rank = (sheet.visible == "visible", _holds_table(cells))
            found.append((rank, cells, title))
            if all(rank):
                break
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"{name} is not a workbook that can be read; it may be damaged or have a password "
            f"({str(error).splitlines()[0]})."
        ) from None
    _, cells, title = max(found, key=lambda candidate: candidate[0])
    if others := [s for s in sheets if s != title]:
        notes.append(f"Sheets of {name} not read: {listed(others)}. {arg('sheet')} chooses one.")
    cells.columns = [str(column) for column in range(cells.width)]
    position, _ = find_header(cells.head(SEARCHED_ROWS).rows())
    return cells.with_row_index(LINE, 1).slice(position), title


def _holds_table(cells: pl.DataFrame) -> bool:
    """Whether some column has two numbers, which a sheet of notes does not."""
    top = cells.head(2 * SEARCHED_ROWS)
    return any(column.str.contains(r"^\W*\d[\d.,]*\W*$").sum() > 1 for column in top)


def _check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is read into a full grid, so one stray cell far away could exhaust the memory."""
    advice = "Delete the stray cells far below or to the right of the table."
    for part in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
            continue
        rows = columns = 0
        with archive.open(part) as stream:
            tail = b""
            while chunk := stream.read(CHUNK):
                # Only three-letter columns can make the grid pass the limit by much.
                text, tail = tail + chunk, chunk[-200:]
                rows = max([rows, *map(int, re.findall(rb'<row r="(\d+)"[^>]*(?<!/)>', text))])
                for letters in set(re.findall(rb'<c r="([A-Z]{3})\d+"[^>]*(?<!/)>', text)):
                    columns = max(columns, reduce(lambda n, c: 26 * n + c - 64, letters, 0))
                check_limit(name, "cells", rows * columns, advice)
