"""Tell a file's format from its content, not its name, and put its cells under their header."""

import io
from pathlib import Path

import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.core.labels import is_a
from eb_jax.tables.io.delimited import FORMS, split_cells
from eb_jax.tables.io.frames import frame_cells
from eb_jax.tables.io.header import is_data, joined_names
from eb_jax.tables.io.unpack import read_bytes, to_utf8
from eb_jax.tables.limits import check_limit
from eb_jax.tables.options import FileOrFrame, ReadOptions
from eb_jax.tables.table import RECALCULATE, UNCALCULATED, Table
from eb_jax.tables.wording import counted, listed

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
NAMED_FORMS = ("pandas", "polars", "Parquet")  # their columns have names, and no row of them


def open_table(
    file: FileOrFrame, options: ReadOptions, notes: list[str]
) -> tuple[Table, str | None]:
    """The table, and any title that stands just above its header."""
    if not isinstance(file, Path):
        form = "pandas" if is_a(file, "pandas", "DataFrame", "Series") else "polars"
        return Table("the frame", form, *frame_cells(file), options, notes), None
    name = "standard input" if str(file) == "-" else file.name
    data = read_bytes(file, name)
    if data.startswith(b"PAR1"):
        return Table(name, "Parquet", *_parquet(data, name), options, notes), None
    others: tuple[str, ...] = ()
    if data.startswith(WORKBOOK_MARKS):
        from eb_jax.tables.io.workbook import sheet_cells

        cells, sheet, others, title = sheet_cells(data, options.sheet, name, notes)
        form = f"sheet {sheet!r}"
    else:
        data = to_utf8(data, options.encoding, name, notes)
        if not data or data.isspace():
            raise InputError(f"{name} is empty.")
        cells, separator, title = split_cells(data, name)
        form = FORMS.get(separator, f"separated by {separator!r}")
    header, rows = _under_header(cells, name, notes)
    return Table(name, form, header, rows, options, notes, other_sheets=others), title


def _under_header(
    cells: pl.DataFrame, name: str, notes: list[str]
) -> tuple[list[str], pl.DataFrame]:
    if cells.is_empty():
        raise InputError(f"{name} is empty.")
    line, *names = cells.row(0)
    joined = joined_names(names, cells.row(1)[1:]) if cells.height > 2 else None
    header = [" ".join((cell or "").replace("\ufeff", "").split()) for cell in joined or names]
    if UNCALCULATED in header:
        raise InputError(f"{name}, row {line}: the name of a column {RECALCULATE}")
    if is_data(header):
        raise InputError(
            f"{name} has no row of column names: line {line} holds {listed(header, 4)}. "
            "Add one, such as item,sales."
        )
    if joined:
        notes.append(f"The columns of {name} are named by two rows.")
    if line > 1:
        notes.append(f"Skipped {counted(line - 1, 'line')} above the header of {name}.")
    return header, cells.slice(2 if joined else 1)


def _parquet(data: bytes, name: str) -> tuple[list[str], pl.DataFrame]:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        schema, rows = scan.collect_schema(), scan.select(pl.len()).collect().item()
        check_limit(name, "rows", rows)
        check_limit(name, "cells", rows * len(schema))
        return frame_cells(scan)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from None
