"""Take the columns of a pandas or polars frame, without pyarrow."""

import json
import re
from typing import Any

import numpy as np
import polars as pl

from eb_jax.core.labels import is_a
from eb_jax.tables.parse.dates import month_number
from eb_jax.tables.table import LINE, as_text

_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_TICKS = {"D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}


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


def label_text(label: Any) -> str:
    """Spelled as a file would have it, so that one parser reads them all."""
    if is_a(label, "pandas", "Period") and re.match(r"\d*[MQYA]", label.freqstr):
        return period_text(label.ordinal, label.freqstr)
    return str(label).removesuffix(" 00:00:00")


def period_text(ordinal: int, frequency: str) -> str:
    """A pandas Period, from how it is stored. A fiscal one is given by its first and last day.

    >>> period_text(204, "Q-DEC"), period_text(204, "Q-MAR")
    ('2021Q1', '2020-04-01/2020-06-30')
    """
    step, _, end = frequency.partition("-")
    kind = step.lstrip("0123456789")
    count = int(step.removesuffix(kind) or 1)
    if kind in _TICKS:
        return str(np.datetime64(ordinal, _TICKS[kind]))  # type: ignore[call-overload]
    if kind == "W":
        day = 7 * ordinal - 10 + _WEEK_ENDS.index(end or "SUN")
        return f"{np.datetime64(day, 'D')}/{np.datetime64(day + 7 * count - 1, 'D')}"
    if kind not in _MONTHS_IN:
        return f"period {ordinal} of frequency {frequency}"
    early = 12 - (month_number(end.lower()) or 12)
    month = np.datetime64(ordinal * _MONTHS_IN[kind] - early, "M")
    if not early and count == 1:
        year = 1970 + ordinal * _MONTHS_IN[kind] // 12
        return str({"M": month, "Q": f"{year}Q{ordinal % 4 + 1}"}.get(kind, year))
    after = month + np.timedelta64(count * _MONTHS_IN[kind], "M")
    return f"{month}-01/{after - np.timedelta64(1, 'D')}"
