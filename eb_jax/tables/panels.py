"""A frame that was passed in place of an array of items x periods: heed what its labels say."""

import re
from typing import Any

import numpy as np
import polars as pl

from eb_jax.core.arrays import Panel
from eb_jax.core.errors import warn
from eb_jax.core.labels import is_a
from eb_jax.tables import names
from eb_jax.tables.detect import headings
from eb_jax.tables.detect.headings import PeriodColumns, families, longest
from eb_jax.tables.io.frames import frame_cells, index_columns
from eb_jax.tables.options import Grid, ReadOptions
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.numbers import holds_numbers
from eb_jax.tables.rows.items import joined_codes
from eb_jax.tables.table import Table, distinct
from eb_jax.tables.time.wide import wide_timeline


def read_panel(frame: Any, grid: Grid | None = None, of_labels: bool = False) -> Panel | None:
    """None for a frame with a row for each item and date, which `read_sales` must add up.

    With `of_labels` its cells may be text, such as the names of events.
    """
    if is_a(frame, "pandas", "Series"):
        return None
    header, cells = frame_cells(frame)
    cells = cells.with_columns(_flags(cells))
    table = Table("the frame", "pandas", header, cells, ReadOptions(grid=grid))
    levels = len(index_columns(frame)) if is_a(frame, "pandas", "DataFrame") else 0
    if not len(table) or len(header) == levels:
        return Panel(frame)
    if not (of_labels and (texts := _text_columns(table, levels))):
        return _panel(frame, table, levels)
    # Each label is given a number, and the numbers are laid out as sales would be.
    words, codes = distinct(pl.concat([pl.Series([""]), *map(table.text, texts)]).fill_null(""))
    numbers = codes[1:].astype(float).reshape(len(texts), -1)
    if is_a(frame, "pandas", "DataFrame") and len(texts) == frame.shape[1]:
        # Only beside numbers is an unnamed index of whole numbers taken for the items.
        panel = read_panel(type(frame)(numbers.T, frame.index, frame.columns), grid)
    else:
        for column, part in zip(texts, numbers, strict=True):
            table = table.with_column(column, pl.Series(part))
        panel = _panel(frame, table, levels)
    return panel and panel._replace(units=words.to_numpy()[np.nan_to_num(panel.units).astype(int)])


def along(labels: list[str], cells: np.ndarray, grid: Grid | None) -> Panel | None:
    """Cells whose columns have these labels; None unless all of those name periods."""
    table, family = _as_header(labels, grid)
    return _in_order(table, family, cells, None) if 0 < len(family) == len(labels) else None


def _text_columns(table: Table, levels: int) -> list[int]:
    """The columns that name neither items nor dates, if none of them holds numbers."""
    free = [c for c in table.columns[levels:] if not _is_key(table.header[c])]
    free = sorted(set(free) - set(evidence.date_columns(table, set(free[1:]))))
    return [] if any(holds_numbers(table, c) for c in free) else free


def _panel(frame: Any, table: Table, levels: int) -> Panel | None:
    labels = [c for c in table.columns if c < levels or _is_label(table, c)]
    numbers = [c for c in table.columns if c not in labels]
    if not numbers:  # for the usual error about a cell that is no number
        return Panel(frame)
    if is_a(getattr(frame, "index", None), "pandas", "DatetimeIndex", "PeriodIndex"):
        family, dated = PeriodColumns(), [0]  # whatever the columns are called
    else:
        family = headings.period_columns(table, None, set(labels))
        if len(numbers) == 1:  # a single period
            family = longest(f for f in families(table, numbers) if f.are_dates())
        dated = evidence.date_columns(table, family)
    # Items are often numbered like periods, but a catalogue's own dates come after its codes.
    if dated and (not family or (dated == [0] and set(labels) <= {0} and not family.are_dates())):
        if set(labels) - set(dated) or len(dated) > 1 or table.text(dated[0]).is_duplicated().any():
            return None
        return _transposed(table, dated[0], [c for c in numbers if c not in dated])
    if family and not labels and 0 not in family and not evidence.repeats(table, 0):
        labels = [0] if table.cells(0).dtype.is_integer() else []
    codes = _codes(table, labels, levels)
    if not family or _only_counts_columns(family, numbers):
        return Panel(_block(table, numbers), codes)
    panel = _in_order(table, family, _block(table, list(family)), codes)
    return panel._replace(unused=headings.unused_periods(table, {*labels, *family}))


def _flags(cells: pl.DataFrame) -> list[pl.Series]:
    """The columns of true and false, as numbers."""
    texts = (column.str.to_lowercase() for column in cells.select(pl.col(pl.String)))
    return [(t == "true").cast(pl.Int8) for t in texts if t.is_in(["true", "false"]).all()]


def _is_key(name: str) -> bool:
    usual = names.has_role(name, *names.ITEM, *names.PLACE, "index|unnamed0|level0")
    return usual or re.search(r"([\W_]id|Id|ID)$", name) is not None


def _is_label(table: Table, column: int) -> bool:
    typed = table.cells(column).dtype.is_numeric()
    return _is_key(table.header[column]) or (not typed and evidence.holds_words(table, column))


def _only_counts_columns(family: PeriodColumns, numbers: list[int]) -> bool:
    """pandas numbers unnamed columns, and keeps the numbers when a user reverses them."""
    plain = family.kind == "number" and family.stem in ("", "column")
    return plain and len(family) == len(numbers) and min(map(int, family.periods)) >= 0


def _codes(table: Table, labels: list[int], levels: int) -> np.ndarray | None:
    named = table.named(*names.ITEM)[:1]
    key = list(range(levels)) if levels and (table.header[0] or not named) else named or labels[:1]
    if key and evidence.repeats(table, *key):
        key = sorted({*key, *table.named(*names.PLACE)})
    return joined_codes([table.text(c).fill_null("") for c in key]).to_numpy() if key else None


def _block(table: Table, columns: list[int]) -> np.ndarray:
    for column in columns:
        unread = table.cells(column).cast(pl.Float64, strict=False).is_null()
        table.refuse_any(unread & table.text(column).is_not_null(), column, "is not a number.")
    return table.frame.select(pl.col(map(str, columns)).cast(pl.Float64, strict=False)).to_numpy()


def _in_order(
    table: Table, family: PeriodColumns, cells: np.ndarray, codes: np.ndarray | None
) -> Panel:
    """Oldest first, with NaN for a period that has no column."""
    timeline = wide_timeline(table, family)
    for note in table.notes:  # which a panel cannot carry
        warn(note)
    text = cells.dtype.kind == "U"
    shape = len(cells), len(timeline.labels)
    units = np.full(shape, "" if text else np.nan, cells.dtype if text else float)
    units[:, timeline.index] = cells
    reordered = bool((np.diff(timeline.index) < 0).any())
    return Panel(units, codes, timeline.starts, timeline.labels, reordered)


def _transposed(table: Table, date: int, items: list[int]) -> Panel:
    codes = np.array([table.header[c] for c in items], object)
    cells = _block(table, items).T
    across, family = _as_header(table.text(date).fill_null("").to_list(), table.options.grid)
    if odd := set(across.columns) - set(family):
        table.refuse(min(odd), date, "is not a date like the others.")
    return _in_order(across, family, cells, codes)


def _as_header(labels: list[str], grid: Grid | None) -> tuple[Table, PeriodColumns]:
    """A table with these column names, and the most of them that name periods alike."""
    table = Table("the frame", "pandas", labels, pl.DataFrame(), ReadOptions(grid=grid))
    return table, longest(families(table, table.columns))
