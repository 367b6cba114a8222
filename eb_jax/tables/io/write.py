"""Write a table as CSV, TSV, xlsx or Parquet, so that no text in it can run as a formula."""

import io
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import polars as pl

from eb_jax.core.audience import audience
from eb_jax.core.errors import InputError
from eb_jax.core.files import atomic_write
from eb_jax.tables.options import refusal
from eb_jax.tables.wording import quoted

Sheets = Mapping[str, pl.DataFrame]  # for a workbook, after the main one

SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
PAGE_SUFFIXES = (".html", ".htm")
XLSX_ROWS, XLSX_CHARACTERS = 1_048_575, 32_767
FORMULA = r"^[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]"
# A spreadsheet may split a line at any of these separators, whichever the file uses.
INNER_FORMULA = r"""([,;\t\r\n]"*)([=+\-@\uff1d\uff0b\uff0d\uff20])"""
SIGNED_NUMBER = r"^[-+][0-9]+(\.[0-9]+)?$"


def check_output(
    argument: str, path: Path, others: Iterable[Path], suffixes: Iterable[str] = SUFFIXES
) -> None:
    """Refuse, before any work is done, a path that is another file of the run or is unusable."""
    if inputs := [other for other in others if _same_file(path, other)]:
        problem = f"{path} would overwrite {inputs[0]}, which this run also uses"
    elif path.is_dir():
        problem = f"{path} is a folder. Give a file name"
    elif path.suffix.lower() not in suffixes:
        problem = f"{path} must end in one of {', '.join(suffixes)}"
    elif not path.parent.is_dir():
        problem = f"the folder {path.parent} does not exist"
    elif not os.access(path.parent, os.W_OK):
        problem = f"the folder {path.parent} cannot be written to"
    else:
        return
    raise refusal(argument, f": {problem}")


def check_fits(table: pl.DataFrame, path: Path) -> None:
    """A spreadsheet would cut what it cannot hold."""
    if path.suffix.lower() != ".xlsx":
        return
    advice = "Write CSV or Parquet."
    if table.height > XLSX_ROWS:
        raise InputError(f"A sheet holds {XLSX_ROWS:,} rows, not {table.height:,}. {advice}")
    for column in table.select(pl.col(pl.String)):
        for text in column.filter(column.str.len_chars() > XLSX_CHARACTERS).head(1):
            raise InputError(
                f"A cell of a sheet holds {XLSX_CHARACTERS:,} characters, but {quoted(text)} under "
                f"{quoted(column.name)} has {len(text):,}. {advice}"
            )


def as_frame(columns: Mapping[str, Any]) -> pl.DataFrame:
    """A result's `table()`. A column with nothing in it is text."""
    return pl.DataFrame(dict(columns)).with_columns(pl.col(pl.Null).cast(pl.String))


def save(
    columns: Mapping[str, Any],
    path: str | os.PathLike[str],
    inputs: Iterable[Path],
    sheets: Sheets | None = None,
) -> None:
    """Write a result's `table()`, but never over a file that it was made from."""
    check_output("path", Path(path), inputs)
    with audience().writing(Path(path)):
        write_table(as_frame(columns), Path(path), sheets)


def write_table(table: pl.DataFrame, path: Path, sheets: Sheets | None = None) -> None:
    """The format follows the extension. The file appears whole or not at all."""
    suffix = path.suffix.lower()
    check_fits(table, path)
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        if suffix == ".parquet":
            table.write_parquet(file)
        elif suffix == ".xlsx":
            file.write(_workbook([("plan", table), *(sheets or {}).items()]))
        else:
            write_csv(table, file, "\t" if suffix == ".tsv" else ",")


def write_csv(table: pl.DataFrame, file: IO[bytes], separator: str = ",") -> None:
    """Text that a spreadsheet would evaluate gets a leading apostrophe."""
    number = pl.col(pl.Float64)
    safe = table.with_columns(
        _inert(pl.col(pl.String)).name.keep(),
        # Tiny numbers, such as p-values, keep their digits. Adding 0 turns -0.0 into 0.0.
        pl.when(number.abs() < 1e-4).then(number).otherwise(number.round(9)) + 0.0,
    )
    # Kept columns bring their names from the input.
    safe.columns = pl.select(_inert(pl.lit(pl.Series(safe.columns)))).to_series().to_list()
    # In slices through Python, so that a closed pipe or a full disk is an ordinary OSError.
    for start in range(0, max(safe.height, 1), 100_000):
        rows = safe.slice(start, 100_000)
        rest = rows.write_csv(separator=separator, include_header=start == 0).encode()
        while rest:  # an unbuffered stream may take only part
            rest = rest[file.write(rest) :]
    file.flush()


def _inert(text: pl.Expr) -> pl.Expr:
    runs = text.str.contains(FORMULA) & ~text.str.contains(SIGNED_NUMBER)
    text = text.str.replace_all(INNER_FORMULA, "${1}'${2}")
    return pl.when(runs).then("'" + text).otherwise(text)


def _workbook(tables: list[tuple[str, pl.DataFrame]]) -> bytes:
    import xlsxwriter

    content, taken = io.BytesIO(), {"history"}  # a name that Excel keeps for itself
    literal = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    # Saving memory keeps a file open for each sheet.
    with xlsxwriter.Workbook(content, {"constant_memory": len(tables) < 100, **literal}) as book:
        text, decimals = (book.add_format({"num_format": form}) for form in ("@", "0.000"))
        bold = book.add_format({"bold": True})
        for title, table in tables:
            sheet = book.add_worksheet(_sheet_name(title, taken))
            # The library takes {=...} for an array formula whatever its settings.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            for position, (name, kind) in enumerate(table.schema.items()):
                form = text if kind == pl.String else decimals if kind.is_float() else None
                sheet.set_column(position, position, max(14, len(name) + 3), form)
            sheet.write_row(0, 0, table.columns, bold)
            for position, row in enumerate(table.iter_rows(), 1):
                sheet.write_row(position, 0, row)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, table.height, table.width - 1)
    return content.getvalue()


def _sheet_name(title: str, taken: set[str]) -> str:
    """One that a workbook allows, and does not have yet.

    >>> _sheet_name("A/S [Nord]", {"a s nord"})
    'A S Nord 2'
    """
    stem = " ".join(re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", title).split())
    name, number = stem[:31].strip("' ") or "sheet", 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem[:25]} {number}".strip("' ")
    taken.add(name.casefold())
    return name


def _same_file(path: Path, other: Path) -> bool:
    try:
        # Standard input may be redirected from the very file to be written.
        return os.path.samestat(path.stat(), os.fstat(0) if str(other) == "-" else other.stat())
    except OSError:
        return path.resolve() == other.resolve()
