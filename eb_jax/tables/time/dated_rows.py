"""Place each row of a log or a panel in its period."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.tables.limits import FIRST_YEAR
from eb_jax.tables.names import has_role, name_key
from eb_jax.tables.parse.dates import (
    NEVER,
    TIME,
    DateError,
    Dates,
    month_number,
    parse_dates,
    spells_date,
)
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.table import Table, distinct
from eb_jax.tables.time.periods import (
    DAY,
    DAYS_IN,
    Timeline,
    are_on,
    dated_timeline,
    fiscal_notes,
    period_numbers,
    period_starts,
    refuse_uneven,
    step_of,
)
from eb_jax.tables.time.undated import undated_timeline
from eb_jax.tables.wording import counted

_MOST_STRAYS = 12


class Placed(NamedTuple):
    timeline: Timeline
    time: np.ndarray  # per row, the rank of its date
    period: np.ndarray  # per row; outside the timeline for some of the rows that are not `past`
    past: np.ndarray  # the sales, less any rows with no quantity that come after them all
    panel: bool  # whether periods without sales have rows


def place_in_time(rows: Rows, date: list[int], quantity: np.ndarray, sales: np.ndarray) -> Placed:
    """`sales` marks the rows that are sales or returns. Only they set the timeline."""
    table, options = rows.table, rows.table.options
    written, which = distinct(text := _date_text(table, date))
    if (timeline := _undated(written, which[sales], rows.owner[sales], options.period)) is not None:
        period = timeline.index[which]
        past = _past(table, period, quantity, sales)
        labels = timeline.labels[: period[past].max() + 1]
        timeline = replace(timeline, labels=labels, complete=slice(0, len(labels)))
        return Placed(timeline, period, period, past, _is_panel(rows, period, quantity, past, True))
    every = _parsed(table, date[-1], text, written)
    table.notes.extend(fiscal_notes([written[0], *(table.header[c] for c in date)], every))
    days, ranks = np.unique(every.days, return_inverse=True)
    rank = ranks[which]
    past = _past(table, rank, quantity, sales)
    sold_on = np.bincount(rank[past], minlength=len(days)) > 0
    dates = Dates(days[sold_on], every.unit)
    own = table if past.all() else table.where(past)
    _refuse_stray_date(own, date[-1], dates.days, (np.cumsum(sold_on) - 1)[rank[past]])
    timeline, panel = _timeline(rows, dates, rank, quantity, past)
    assert timeline.starts is not None
    periods = period_numbers(timeline.starts[0], timeline.unit, days)
    periods[sold_on] = timeline.index
    return Placed(timeline, rank, periods[rank], past, panel)


def _timeline(
    rows: Rows, dates: Dates, rank: np.ndarray, quantity: np.ndarray, past: np.ndarray
) -> tuple[Timeline, bool]:
    """The periods to add up by, and whether the rows are a panel."""
    options, grid = rows.table.options, rows.table.options.grid
    step = step_of(dates, grid)
    panel = _is_panel(rows, rank, quantity, past, stepped=step is not None)
    if grid:
        timeline = dated_timeline(dates, options.period or grid.unit, step, grid)
        if step is None and not are_on(grid, np.array([dates.days[0], dates.days[-1] + DAY])):
            taken = counted(len(timeline.labels[timeline.complete]), f"whole {timeline.unit}")
            note = f"The sales from {dates.days[0]} to {dates.days[-1]} were taken as {taken}."
            rows.table.assume(note)
        return timeline, panel
    if not dates.unit and not panel and options.period not in (None, step):
        if len(dates.days) < 4:
            step = None  # a few dates can fall evenly by chance
        elif step is not None and step not in DAYS_IN:
            step = "week"  # orders that come every other week
    if step is not None or options.period is not None:
        return dated_timeline(dates, options.period, step), panel
    if panel:
        refuse_uneven(dates.days)
        return dated_timeline(dates, "day", None), panel
    timeline = dated_timeline(dates, None, None)
    rows.table.assume(f"Sales were added up by {timeline.unit}; {arg('period')} chooses another.")
    return timeline, panel


def dates_in(table: Table, date: list[int]) -> Dates:
    """Each row's day."""
    written, which = distinct(text := _date_text(table, date))
    days, unit = _parsed(table, date[-1], text, written)
    return Dates(days[which], unit)


def dates_if_any(table: Table, column: int) -> Dates:
    """NaT for a cell that is no date. A bare number is one if it is long, and else a shelf life."""
    labels = (x for x in table.labels(column) if not re.match(NEVER, x))
    dated = [x for x in labels if spells_date(x) or re.fullmatch(r"[245]\d{4}(\d{3})?", x)]
    days, unit = np.full(len(table), "NaT", "datetime64[D]"), None
    if dated:
        rows = table.holds(column, dated)
        days[rows], unit = dates_in(table.where(rows), [column])
    return Dates(days, unit)


def times_of(rows: Rows, date: list[int]) -> np.ndarray:
    """A number for each row that rises with its day, or with its period if those have no year."""
    written, which = distinct(text := _date_text(rows.table, date))
    if (timeline := _undated(written, which, rows.owner, None)) is not None:
        return timeline.index[which]
    return _parsed(rows.table, date[-1], text, written).days[which].astype(int)


def _undated(
    written: pl.Series, which: np.ndarray, owner: np.ndarray, wanted: str | None
) -> Timeline | None:
    """The timeline of distinct labels such as Jan or W07; None for dates, such as Jan-25."""
    words = written.str.extract(r"^(\pL*)").fill_null("")
    month = {word: month_number(name_key(word)) for word in words.unique()}
    months = written.str.contains(r"^\pL+\.?$").all()
    if months:
        numbers = words.replace_strict(month, return_dtype=pl.Int64)
    elif len(set(month.values()) - {None}) > 1:
        return None
    else:
        numbers = written.str.extract(r"^\pL*[\W_]?([0-9]{1,4})$").cast(pl.Int64)
    if numbers.has_nulls() or numbers.to_numpy().min() >= FIRST_YEAR:
        return None
    rows = pl.DataFrame({"item": owner, "number": numbers.gather(which)})
    pairs = rows.select("number", next=pl.col("number").shift(-1).over("item"))
    neighbours = pairs.drop_nulls().unique().to_numpy().T
    return undated_timeline(numbers.to_numpy(), written.to_list(), months, wanted, neighbours)


def _past(table: Table, time: np.ndarray, quantity: np.ndarray, sales: np.ndarray) -> np.ndarray:
    if table.options.empty_as_zero and not table.options.drivers:
        return sales
    return sales & (time <= time[sales & ~np.isnan(quantity)].max())


def _parsed(table: Table, column: int, text: pl.Series, written: pl.Series) -> Dates:
    try:
        dates = parse_dates(written.to_list(), table.options.date_order)
    except DateError as error:
        table.refuse((text == error.text).arg_true()[0], column, error.problem)
    return _unswapped(table, written, dates)


def _unswapped(table: Table, written: pl.Series, dates: Dates) -> Dates:
    """A spreadsheet in another locale misreads 03/04/2025, and leaves 25/04/2025 as text."""
    typed = written.str.contains(r"^\d\d?[-/.]\d\d?[-/.]\d{2,4}\b").to_numpy()
    stored = written.str.contains(r"^\d{4}-\d\d-\d\d|^\d{5}$").to_numpy()
    if not typed.any() or not stored.any():
        return dates
    months = dates.days.astype("datetime64[M]")
    day = (dates.days - months).astype(int)  # from 0, like the months
    if (day[stored] >= 12).any() or (day[typed] < 12).any():
        return dates
    january = months.astype("datetime64[Y]").astype("datetime64[M]")
    swapped = period_starts(january, "month", day) + (months - january).astype(int) * DAY
    swapped = np.where(stored, swapped, dates.days)

    def strays(days: np.ndarray) -> float:
        """How far the converted dates lie from the others."""
        others = np.sort(days[typed])
        after = np.searchsorted(others, days[stored]).clip(1, len(others)) - 1
        near = others[[after, np.minimum(after + 1, len(others) - 1)]]
        return np.abs((near - days[stored]).astype(int)).min(axis=0).sum()

    # Over a whole year both readings lie among the others, but only a swap leaves this mixture.
    same = (np.unique(day[stored]).size, np.unique(months[stored] - january[stored]).size)
    if strays(swapped) >= strays(dates.days) and not (table.is_typed and min(same) > 9):
        return dates
    table.note(
        f"Swapped day and month back in {counted((swapped != dates.days).sum(), 'date')} that a "
        "spreadsheet had converted; it left those with a day past 12 as text."
    )
    return Dates(swapped, dates.unit)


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
    if len(date) == 3:
        return table.text(date[0]) + " " + table.text(date[1]) + " " + text
    name = table.header[date[-1]]
    letter = "W" if has_role(name, "week.*") else "Q" if has_role(name, "quarter.*") else ""
    return table.text(date[0]) + " " + text.str.replace(r"^(\d)", letter + "${1}")


def _is_panel(
    rows: Rows, rank: np.ndarray, quantity: np.ndarray, past: np.ndarray, stepped: bool
) -> bool:
    """Whether periods without sales have rows, as in a forecaster's panel and unlike in a log."""
    zeros = (past & (quantity == 0)).sum()
    if not stepped and zeros < past.sum() / 50:
        return False
    spans = (
        pl.DataFrame({"item": rows.owner[past], "time": rank[past]})
        .group_by("item")
        .agg(gaps=pl.max("time") - pl.min("time") + 1 - pl.col("time").n_unique())
    )
    gaps = spans["gaps"].sum()
    # Fast sellers have no zeros to list, but long runs of rows without a gap.
    return bool(zeros > gaps or (gaps == 0 and past.sum() >= 5 * len(spans)))


def _refuse_stray_date(table: Table, column: int, days: np.ndarray, rank: np.ndarray) -> None:
    """One 2052 for 2025 would put decades of zeros after every item's sales."""
    if len(days) < 3:
        return
    gaps = np.diff(days).astype(int)
    before = np.cumsum(np.bincount(rank))[:-1]
    beyond = np.minimum(before, len(rank) - before)
    outer = beyond <= max(1, len(rank) // 1000)
    outer[[0, -1]] |= beyond[[0, -1]] <= len(rank) / 10  # a whole invoice shares its date
    # So may a few dates, each mistyped in its own way. Old sales are likelier than future ones.
    dates_beyond = np.minimum(np.arange(len(gaps)), np.arange(len(gaps))[::-1]) + 1
    few = (beyond <= len(rank) / 20) & (dates_beyond <= _MOST_STRAYS)
    outer |= few & (gaps > np.where(before > len(rank) / 2, 180, 3 * 365))
    stray = outer & (gaps > max(180, 5 * gaps[~outer].max(initial=gaps.min())))
    if stray.any():
        gap = int(np.flatnonzero(stray)[gaps[stray].argmax()])
        late = before[gap] > len(rank) / 2
        problem = f"is {gaps[gap]:,} days {'after' if late else 'before'} the other sales"
        row = (rank == gap + late).argmax()
        table.refuse(row, column, f"{problem}. Correct the date, or delete the row.")
