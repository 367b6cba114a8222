"""Place each row of a log or a panel in its period."""

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.tables.dates import TIME, DateError, month_number, parse_dates
from eb_jax.tables.items import Rows
from eb_jax.tables.limits import FIRST_YEAR
from eb_jax.tables.names import has_role, name_key
from eb_jax.tables.periods import Timeline, dated_timeline, regular_step, undated_timeline
from eb_jax.tables.table import Table, distinct


def place_in_time(
    rows: Rows, date: list[int], quantity: np.ndarray
) -> tuple[Timeline, np.ndarray, np.ndarray, bool]:
    """The timeline; per row, the rank of its date and its period; and whether zeros are listed."""
    table, options = rows.table, rows.table.options
    text = _date_text(table, date)
    written, which = distinct(text)
    spellings = written.to_list()
    months = written.str.contains(r"^\pL+\.?$").all()
    numbers = (
        pl.Series([month_number(name_key(name)) for name in spellings], dtype=pl.Int64)
        if months
        else written.str.extract(r"^\pL*[\W_]?([0-9]{1,4})$").cast(pl.Int64)
    )
    if not numbers.has_nulls() and numbers.to_numpy().min() < FIRST_YEAR:
        timeline = undated_timeline(numbers.to_numpy(), spellings, months, options.period)
        period = timeline.index[which]
        return timeline, period, period, _is_panel(rows.owner, period, quantity, stepped=True)
    try:
        dates = parse_dates(spellings, options.date_order)
    except DateError as error:
        table.refuse((text == error.text).arg_true()[0], date[-1], error.problem)
    days, rank = np.unique(dates.days, return_inverse=True)
    rank = rank[which]
    _refuse_stray_date(table, date[-1], days, rank)
    step = regular_step(dates)
    panel = _is_panel(rows.owner, rank, quantity, stepped=step is not None)
    if not dates.unit and not panel and len(days) < 4 and options.period not in (None, step):
        step = None  # a few dates can fall evenly by chance
    wanted = options.period or ("day" if panel and step is None else None)
    timeline = dated_timeline(dates, wanted, step)
    if wanted is None and step is None:
        table.notes.append(
            f"Sales were added up by {timeline.unit}; {arg('period')} chooses another."
        )
    return timeline, rank, timeline.index[which], panel


def _date_text(table: Table, date: list[int]) -> pl.Series:
    cells = table.cells(date[-1])
    if cells.dtype == pl.Datetime:
        return cells.dt.date().cast(pl.String)
    # Dropping the time here leaves a few thousand distinct dates to parse, not millions.
    text = table.text(date[-1])
    if text.str.contains(r"^\d{4}-\d\d-\d\d(?:[ T]\d\d:|$)").all():
        return text.str.head(10)
    if text.str.contains(r"^1\d{9}(\d{3}|\.\d+)?$").all():
        return pl.from_epoch(text.str.head(10).cast(pl.Int64)).dt.date().cast(pl.String)
    text = text.str.replace(TIME, " ").str.replace(r"^(\d{5})[.,]\d+$", "${1}")
    if len(date) == 1:
        return text
    name = table.header[date[-1]]
    letter = "W" if has_role(name, "week.*") else "Q" if has_role(name, "quarter.*") else ""
    return table.text(date[0]) + " " + text.str.replace(r"^(\d)", letter + "${1}")


def _is_panel(owner: np.ndarray, rank: np.ndarray, quantity: np.ndarray, stepped: bool) -> bool:
    """Whether periods without sales have rows, as in a forecaster's panel and unlike in a log."""
    zeros = (quantity == 0).sum()
    if not stepped and zeros < len(quantity) / 50:
        return False
    spans = (
        pl.DataFrame({"item": owner, "time": rank})
        .group_by("item")
        .agg(gaps=pl.max("time") - pl.min("time") + 1 - pl.col("time").n_unique())
    )
    gaps = spans["gaps"].sum()
    # Fast sellers have no zeros to list, but long runs of rows without a gap.
    return bool(zeros > gaps or (gaps == 0 and len(quantity) >= 5 * len(spans)))


def _refuse_stray_date(table: Table, column: int, days: np.ndarray, rank: np.ndarray) -> None:
    """One 2052 for 2025 would put decades of zeros after every item's sales."""
    if len(days) < 3:
        return
    gaps = np.diff(days).astype(int)
    before = np.cumsum(np.bincount(rank))[:-1]
    beyond = np.minimum(before, len(rank) - before)
    outer = beyond <= max(1, len(rank) // 1000)
    outer[[0, -1]] |= beyond[[0, -1]] <= len(rank) / 10  # a whole invoice shares its date
    stray = outer & (gaps > max(180, 5 * gaps[~outer].max(initial=gaps.min())))
    if stray.any():
        gap = int(np.flatnonzero(stray)[gaps[stray].argmax()])
        late = before[gap] > len(rank) / 2
        table.refuse(
            (rank == gap + late).argmax(),
            column,
            f"is {gaps[gap]:,} days {'after' if late else 'before'} the other sales. "
            "Correct the date, or delete the row.",
        )
