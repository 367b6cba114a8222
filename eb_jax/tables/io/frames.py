"""Take the columns of a pandas or polars frame, without pyarrow."""

import json
from typing import Any

import numpy as np
import polars as pl

from eb_jax.core.labels import is_a
from eb_jax.tables.parse.labels import label_text, period_text
from eb_jax.tables.table import LINE, as_text


def frame_cells(frame: Any) -> tuple[list[str], pl.DataFrame]:
    """The column names, and the columns as a `Table` holds them. A pandas index comes first."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        frame = frame.lazy().collect()
        kept = (c for c in map(_without_extension, frame) if not c.dtype.is_nested())
        named = [(c.name, c) for c in kept if c.dtype not in (pl.Binary, pl.Duration, pl.Object)]
    else:
        frame = frame.to_frame(frame.name or "units") if is_a(frame, "pandas", "Series") else frame
        named = [*index_columns(frame)]
        named += [(n, from_pandas(frame.iloc[:, c])) for c, n in enumerate(column_names(frame))]
    cells = pl.DataFrame({str(c): plain(column) for c, (_, column) in enumerate(named)})
    return [name.strip() for name, _ in named], cells.with_row_index(LINE, 1)


def texts_of(labels: Any) -> list[str]:
    """A column or an index of any library as text, with "" for what is missing."""
    if isinstance(labels, pl.Series):
        return as_text(plain(_without_extension(labels))).fill_null("").to_list()
    if hasattr(labels, "factorize"):
        return as_text(from_pandas(labels)).fill_null("").to_list()
    if (array := np.asarray(labels)).dtype.kind == "M":
        array = array.astype("datetime64[D]")
    return list(map(label_text, array))


def _without_extension(column: pl.Series) -> pl.Series:
    """pandas writes a Period to Parquet as a number, under a type that gives its frequency."""
    if not hasattr(kind := column.dtype, "ext_name"):
        return column
    column = column.ext.storage()
    if kind.ext_name() != "pandas.period":
        return column
    frequency = json.loads(kind.ext_metadata())["freq"]  # type: ignore[attr-defined]
    texts = {ordinal: period_text(ordinal, frequency) for ordinal in column.drop_nulls().unique()}
    return column.replace_strict(texts, default=None, return_dtype=pl.String)


def plain(column: pl.Series) -> pl.Series:
    """Numbers and times stay as they are; anything else becomes text."""
    kept = column.dtype.is_numeric() or column.dtype == pl.Datetime
    return column if kept else column.cast(pl.String)


def column_names(frame: Any) -> list[str]:
    """Of a pandas frame. A level of names that never varies, as `pivot` leaves, is dropped."""
    columns = frame.columns
    levels = [columns.get_level_values(level) for level in range(columns.nlevels)]
    levels = [level for level in levels if len(set(level) - {""}) > 1] or levels[-1:]
    parts = zip(*levels, strict=True)
    names = [" ".join(map(label_text, name)) for name in parts]
    tops = columns.get_level_values(0)
    return [name.strip() or str(top) for name, top in zip(names, tops, strict=True)]


def index_columns(frame: Any) -> list[tuple[str, pl.Series]]:
    """The levels of a pandas index, unless it only numbers the rows."""
    index = frame.index
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        has_text = any(kind.kind not in "biuf" for kind in frame.dtypes)
        if has_text or np.array_equal(index, np.arange(len(index))):
            return []
    return [
        ("" if name is None else str(name), from_pandas(index.get_level_values(level)))
        for level, name in enumerate(index.names)
    ]


def from_pandas(column: Any) -> pl.Series:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    positions, values = column.factorize()  # a missing value is at -1
    return pl.Series([*map(label_text, values), None], dtype=pl.String).gather(positions)
