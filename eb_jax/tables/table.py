"""A file's rows under its column names, whatever the format."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn, SupportsInt

import numpy as np
import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.tables.delimited import LINE
from eb_jax.tables.names import has_role, name_key
from eb_jax.tables.options import ReadOptions
from eb_jax.tables.wording import counted, listed, quoted


@dataclass(frozen=True)
class Table:
    """Columns are known by position, since the names in a file may repeat or be empty."""

    name: str
    form: str  # how the file was saved, in words
    header: list[str]
    frame: pl.DataFrame  # LINE, and the columns "0", "1", ...
    options: ReadOptions
    notes: list[str] = field(default_factory=list)  # shared by all the tables of one reading
    item: int | None = None  # once known, errors name the item as well as the line

    def __len__(self) -> int:
        return self.frame.height

    @property
    def columns(self) -> range:
        return range(len(self.header))

    def cells(self, column: int) -> pl.Series:
        """A column as stored: text, or Parquet's own type."""
        return self.frame.get_column(str(column))

    def text(self, column: int) -> pl.Series:
        """A column as trimmed text, null where empty."""
        return as_text(self.cells(column))

    def sample(self) -> "Table":
        """Rows from all over the table: enough to tell what a column holds."""
        return replace(self, frame=self.frame.gather_every(1 + len(self) // 1000), notes=[])

    def find(self, name: str) -> int | None:
        """The column of that name; case, spaces and punctuation matter only to break a tie."""
        exact = [c for c in self.columns if self.header[c] == name.strip()]
        key = name_key(name)
        matches = exact or [c for c in self.columns if key and name_key(self.header[c]) == key]
        if len(matches) > 1:
            raise InputError(f"{self.name} has {len(matches)} columns named {quoted(name)}.")
        return matches[0] if matches else None

    def require(self, name: str, flag: str) -> int:
        column = self.find(name)
        return unknown_column(name, flag, [self]) if column is None else column

    def named(self, *patterns: str) -> list[int]:
        """The columns whose names match the first of the patterns that any name matches."""
        matches = ([c for c in self.columns if has_role(self.header[c], p)] for p in patterns)
        return next(filter(None, matches), [])

    def line(self, row: SupportsInt) -> str:
        unit = "row" if self.form.startswith(("sheet", "Parquet")) else "line"
        return f"{unit} {self.frame.get_column(LINE)[int(row)]}"

    def refuse(self, row: SupportsInt, column: int, problem: str) -> NoReturn:
        """Raise an error that says where a cell is, what it holds and what is wrong with it."""
        row = int(row)
        place = f"{self.name}, {self.line(row)}, column {quoted(self.header[column])}"
        if self.item is not None:
            place += f", item {quoted(self.cells(self.item)[row])}"
        cell = as_text(self.cells(column).slice(row, 1))[0]
        raise InputError(f"{place}: {'the cell' if cell is None else quoted(cell)} {problem}")

    def without(self, rows: np.ndarray, reason: str) -> "Table":
        """Drop the rows of a mask, and say so."""
        if not rows.any():
            return self
        first = self.line(int(rows.argmax()))
        self.notes.append(
            f"Left out {counted(rows.sum(), 'row')} of {self.name} {reason} "
            f"({first if rows.sum() == 1 else 'first on ' + first})."
        )
        return replace(self, frame=self.frame.filter(pl.Series(~rows)))


def as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_float():  # pandas saves whole numbers as floats where some are missing
        cells = cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    text = cells.cast(pl.String).str.strip_chars()
    return pl.select(pl.when(text != "").then(text)).to_series()


def distinct(cells: pl.Series) -> tuple[pl.Series, np.ndarray]:
    """The distinct values in order of first appearance, and each cell's position among them.

    >>> values, position = distinct(pl.Series(["b", "a", "b"]))
    >>> values.to_list(), position.tolist()
    (['b', 'a'], [0, 1, 0])
    """
    rows = cells.to_frame("cell").with_row_index("row")
    first = rows.select(pl.min("row").over("cell")).to_series().to_numpy()
    is_first = first == np.arange(len(first))
    return cells.filter(is_first), (np.cumsum(is_first) - 1)[first]


def unknown_column(name: str, flag: str, tables: Sequence[Table]) -> NoReturn:
    names = list(dict.fromkeys(n for table in tables for n in table.header if n))
    keys = {name_key(n): n for n in names}
    key = name_key(name)
    close = difflib.get_close_matches(key, keys) + [k for k in keys if key and key in k]
    nearest = [keys[k] for k in dict.fromkeys(close)]
    words_first = sorted(names, key=lambda n: bool(re.search(r"\d", n)))
    advice = f"Nearest: {listed(nearest, 5)}" if nearest else f"Columns: {listed(words_first, 12)}"
    files = " or ".join(table.name for table in tables)
    raise InputError(f"{flag}: there is no column {quoted(name)} in {files}. {advice}.")
