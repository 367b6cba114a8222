"""A file's rows under its column names, whatever the format."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, SupportsFloat, SupportsInt

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.core.labels import as_code
from eb_jax.tables.names import has_role, name_key
from eb_jax.tables.options import Condition, ReadOptions
from eb_jax.tables.wording import Assumption, counted, listed, quoted

LINE = "line"
# Stands in a workbook's cell whose formula has no saved value.
UNCALCULATED = "=(not calculated)"
RECALCULATE = (
    "is a formula that was never calculated. Open the workbook in a spreadsheet program, "
    "recalculate and save it."
)


@dataclass(frozen=True)
class Table:
    """Columns are known by position, since the names in a file may repeat or be empty."""

    name: str
    form: str  # how the file was saved, in words
    header: list[str]
    frame: pl.DataFrame  # LINE, and the columns "0", "1", ...
    options: ReadOptions
    notes: list[str] = field(default_factory=list)  # shared by all the tables of one reading
    key: tuple[int, ...] = ()  # the item's columns; once known, errors name the item too
    parts: tuple[tuple[str, int], ...] = ()  # of several files: each one's name and lines before it
    other_sheets: tuple[str, ...] = ()  # of a workbook whose sheet the user did not choose

    def __len__(self) -> int:
        return self.frame.height

    @property
    def columns(self) -> range:
        return range(len(self.header))

    @property
    def beside_key(self) -> list[int]:
        return [c for c in self.columns if c not in self.key]

    def cells(self, column: int) -> pl.Series:
        """A column as stored: text, or Parquet's own type."""
        return self.frame.get_column(str(column))

    def text(self, column: int) -> pl.Series:
        """A column as trimmed text, null where empty."""
        return as_text(self.cells(column))

    def sampled(self, column: int) -> pl.Series:
        """Texts from all over a column: enough to tell what it holds."""
        return as_text(self.cells(column).gather_every(1 + len(self) // 1000))

    def labels(self, column: int) -> list[str]:
        return labels_of(self.cells(column))

    def holds(self, column: int, labels: Sequence[str]) -> np.ndarray:
        return self.text(column).is_in(list(labels)).fill_null(False).to_numpy()

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """Those for all files, and this one's own."""
        return self.options.where + (self.options.side.where if self.options.side else ())

    def is_filtered_by(self, column: int, choosing: bool = False) -> bool:
        """Whether the user has picked rows by a column; if `choosing`, by naming those to keep."""
        conditions = (c for c in self.conditions if not (choosing and c.excludes))
        return any(self.find(condition.column) == column for condition in conditions)

    def quietly(self) -> "Table":
        """The same table, for a trial whose notes nobody should see."""
        return replace(self, notes=[])

    def head(self, rows: int) -> "Table":
        return replace(self, frame=self.frame.head(rows))

    def where(self, rows: np.ndarray) -> "Table":
        return replace(self, frame=self.frame.filter(pl.Series(rows)))

    def with_options(self, **changes: Any) -> "Table":
        return replace(self, options=replace(self.options, **changes))

    def with_column(self, column: int | str, cells: pl.Series) -> "Table":
        """Replace the column at a position, or add one under a name."""
        header = self.header
        if isinstance(column, str):
            header, column = [*header, column], len(header)
        return replace(self, header=header, frame=self.frame.with_columns(cells.alias(str(column))))

    @property
    def is_typed(self) -> bool:
        """Whether numbers were stored as numbers, rather than written by some locale's rules."""
        return self.form.startswith(("sheet", "Parquet", "pandas", "polars"))

    def find(self, name: str) -> int | None:
        """The column of that name; case, spaces and punctuation matter only to break a tie."""
        exact = [c for c in self.columns if self.header[c] == name.strip()]
        key = name_key(name)
        matches = exact or [c for c in self.columns if key and name_key(self.header[c]) == key]
        if len(matches) > 1:
            raise InputError(f"{self.name} has {len(matches)} columns named {quoted(name)}.")
        return matches[0] if matches else None

    def has(self, name: str) -> bool:
        return self.find(name) is not None

    def require(self, name: str, argument: str) -> int:
        column = self.find(name)
        return unknown_column(name, argument, [self]) if column is None else column

    def is_named(self, column: int, *patterns: str) -> bool:
        return has_role(self.header[column], *patterns)

    def named(self, *patterns: str, among: Sequence[int] | None = None) -> list[int]:
        """The columns whose names match the first of the patterns that any name matches."""
        return next(filter(None, (self.named_any(p, among=among) for p in patterns)), [])

    def named_any(self, *patterns: str, among: Sequence[int] | None = None) -> list[int]:
        columns = self.columns if among is None else among
        return [c for c in columns if self.is_named(c, *patterns)]

    def ranked(self, *patterns: str, among: Sequence[int]) -> list[int]:
        """The columns whose names match any of the patterns, those of an earlier one first."""
        return list(dict.fromkeys(c for p in patterns for c in self.named_any(p, among=among)))

    def not_named(self, *patterns: str, among: Sequence[int]) -> list[int]:
        return [c for c in among if not self.is_named(c, *patterns)]

    def quoted(self, column: int) -> str:
        """A column's name, for a message."""
        return quoted(self.header[column])

    def listed(self, columns: Iterable[int], most: int = 8) -> str:
        return listed([self.header[column] for column in columns], most)

    def whose(self, column: int, labels: Sequence[str], most: int = 4) -> str:
        return f"whose {self.quoted(column)} is {listed(labels, most)}"

    def note(self, text: str) -> None:
        self.notes.append(text)

    def tally(self, number: SupportsFloat, noun: str, fate: str) -> None:
        """Note what became of so many rows, cells or items, unless there are none."""
        if number:
            self.note(f"{counted(number, noun)} {fate}.")

    def assume(self, text: str) -> None:
        self.notes.append(Assumption(text))

    def line(self, row: SupportsInt) -> str:
        unit, number = "row" if self.is_typed else "line", self.frame[LINE][int(row)]
        if not self.parts:
            return f"{unit} {number}"
        name, above = next(part for part in reversed(self.parts) if part[1] < number)
        return f"{unit} {number - above} of {name}"

    def require_calculated(self, column: int) -> None:
        if self.form.startswith("sheet") and self.cells(column).dtype == pl.String:
            self.refuse_any(self.cells(column) == UNCALCULATED, column, RECALCULATE)

    def refuse_any(self, rows: np.ndarray | pl.Series, column: int, problem: str) -> None:
        """Refuse the first row of a mask, if it has any."""
        if rows.any():
            self.refuse(pl.Series(rows).arg_true()[0], column, problem)

    def refuse(self, row: SupportsInt, column: int, problem: str) -> NoReturn:
        """Raise an error that says where a cell is, what it holds and what is wrong with it."""
        row = int(row)
        place = f"{self.name}, {self.line(row)}, column {self.quoted(column)}"
        if self.key and self.cells(self.key[0])[row] != UNCALCULATED:
            place += f", item {quoted(as_code(tuple(self.cells(c)[row] for c in self.key)))}"
        cell = as_text(self.cells(column).slice(row, 1))[0]
        if cell == UNCALCULATED:
            cell, problem = None, RECALCULATE
        raise InputError(f"{place}: {'the cell' if cell is None else quoted(cell)} {problem}")

    def without(self, rows: np.ndarray, reason: str) -> "Table":
        """Drop the rows of a mask, and say so."""
        if not rows.any():
            return self
        first = "first on " * (int(rows.sum()) > 1) + self.line(rows.argmax())
        self.note(f"Left out {counted(rows.sum(), 'row')} of {self.name} {reason} ({first}).")
        return self.where(~rows)


def as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_float():  # pandas saves whole numbers as floats where some are missing
        cells = cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    text = cells.cast(pl.String).str.strip_chars()
    return pl.select(pl.when(text != "").then(text)).to_series()


def labels_of(cells: pl.Series) -> list[str]:
    """The distinct texts, in order of first appearance."""
    texts = as_text(cells.unique(maintain_order=True))
    return texts.drop_nulls().unique(maintain_order=True).to_list()


def matching(text: pl.Series, pattern: str) -> np.ndarray:
    return text.str.contains(pattern).fill_null(False).to_numpy()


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


def unknown_column(name: str, argument: str, tables: Sequence[Table]) -> NoReturn:
    names = list(dict.fromkeys(n for table in tables for n in table.header if n))
    keys = {name_key(n): n for n in names}
    key = name_key(name)
    close = difflib.get_close_matches(key, keys) + [k for k in keys if key and key in k]
    nearest = [keys[k] for k in dict.fromkeys(close)]
    words_first = sorted(names, key=lambda n: bool(re.search(r"\d", n)))
    advice = f"Nearest: {listed(nearest, 5)}" if nearest else f"Columns: {listed(words_first, 12)}"
    files = " or ".join(table.name for table in tables)
    problem = f"is no column {quoted(name)} in {files}. {advice}."
    subject = f"{arg(argument)}: there" if argument else "There"
    raise InputError(f"{subject} {problem}", argument=argument or None)
