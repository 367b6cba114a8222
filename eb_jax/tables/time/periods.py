"""Number the days, weeks, months, quarters and years that sales fall in."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.names import FISCAL
from eb_jax.tables.options import Grid, period_of_days
from eb_jax.tables.parse.dates import Dates
from eb_jax.tables.wording import Assumption, listed, quoted

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
MONDAY = np.datetime64("1973-01-01")  # starts a week, a month, a quarter and a year
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
DAYS_IN: dict[str, int] = {"day": 1, "week": 7, "month": 30, "quarter": 91, "year": 365}
# A first or last period is incomplete when the file misses more than this share of it.
MISSING_SHARE = 0.1


@dataclass(frozen=True)
class Timeline:
    """Consecutive periods, and which of them each date of a file falls in."""

    unit: str
    labels: list[str]
    index: np.ndarray  # per date
    complete: slice  # the periods that the file covers in full
    starts: np.ndarray | None = None  # each period's first day, where there is a calendar
    end: np.datetime64 | None = None  # the day after the last that the file covers


def refuse_repeats(periods: np.ndarray, names: list[str]) -> None:
    values, counts = np.unique(periods, return_counts=True)
    if counts.max() > 1:
        same = [names[i] for i in np.flatnonzero(periods == values[counts.argmax()])]
        raise InputError(f"{listed(same)} name the same period. Keep one.")


def fiscal_notes(texts: list[str], dates: Dates) -> list[Assumption]:
    """No file says when its fiscal year starts, so its periods are taken for the calendar's."""
    note = (
        "The fiscal year of {} was taken to start in January. If it does not, due dates, holidays "
        "and the periods' names are off: name each period by its first day."
    )
    fiscal = [text for text in texts if dates.unit and re.search(FISCAL, text)]
    return [Assumption(note.format(quoted(text))) for text in fiscal[:1]]


def days_in(unit: str) -> int:
    """Roughly, for months and more. Several weeks are called, say, a "14-day period"."""
    return DAYS_IN.get(unit) or int(unit.partition("-")[0])


def period_starts(first: Any, unit: str, numbers: np.ndarray) -> np.ndarray:
    """The first days of periods, which are numbered from the one that starts on `first`."""
    if unit in MONTHS_IN:
        months = first.astype("datetime64[M]") + numbers * MONTHS_IN[unit] * MONTH
        return months.astype("datetime64[D]")
    return first + numbers * days_in(unit) * DAY


def period_numbers(first: Any, unit: str, days: np.ndarray) -> np.ndarray:
    """The inverse: which period each day falls in."""
    if unit in MONTHS_IN:
        months = days.astype("datetime64[M]") - first.astype("datetime64[M]")
        return months.astype(int) // MONTHS_IN[unit]
    return (days - first).astype(int) // days_in(unit)


def dated_timeline(
    dates: Dates, wanted: str | None, step: str | None, grid: Grid | None = None
) -> Timeline:
    """`step` is the time that each date stands for, where a file has one entry a period."""
    days = dates.days + (14 if step == "month" and _in_retail_months(dates.days) else 0) * DAY
    unit = wanted or step or _usual_period(days)
    several_weeks = unit not in DAYS_IN and unit != step and grid is None
    if step and (
        days_in(unit) < days_in(step) or (several_weeks and days_in(unit) % days_in(step))
    ):
        problem = f"the file's sales are by {step} and cannot be split."
        raise InputError(f"{arg('period', unit)}: {problem}", argument="period")
    if several_weeks:  # they end with the last complete week, so that the latest sales are used
        weeks = dated_timeline(dates, step if step not in (None, "day") else "week", step)
        assert weeks.starts is not None
        whole = np.array([weeks.complete.start, weeks.complete.stop])
        begin, origin = period_starts(weeks.starts[0], weeks.unit, whole)
    elif unit == step and (unit not in MONTHS_IN or unit == dates.unit):
        origin = days.min()  # the file's own day of the week, or its fiscal year
    else:
        origin = MONDAY if grid is None else grid.start
    first = period_starts(origin, unit, period_numbers(origin, unit, days.min()))
    index = period_numbers(first, unit, days)
    edges = period_starts(first, unit, np.arange(index.max() + 2))
    if unit == step:
        short_first = short_last = False
    elif several_weeks:
        short_first, short_last = first < begin, edges[-1] > origin
    elif step is None:
        short_first, short_last = _short_edges(np.unique(days), edges, grid is not None)
    else:
        short_first, short_last = _short_stepped_edges(days, edges, step)
    complete = slice(int(short_first), len(edges) - 1 - int(short_last))
    if complete.start >= complete.stop:
        raise InputError(
            f"The sales run from {days.min()} to {days.max()}, which holds no complete {unit}. "
            f"Give a shorter {arg('period')}.",
            argument="period",
        )
    after = edges[-1] if unit == step else period_starts(days.max(), step or "day", np.array(1))
    labels = [label(day, unit) for day in edges[:-1]]
    return Timeline(unit, labels, index, complete, edges[:-1], np.max(after))


def regular_step(dates: Dates) -> str | None:
    """The step of dates that all start, end or share a day of their week, month or more."""
    days = np.unique(dates.days)
    if len(days) < 2 or dates.unit not in (None, "week"):
        return dates.unit
    months, steps = days.astype("datetime64[M]"), np.diff(days).astype(int)
    day_of_month = days - months
    month_ends = ((days + DAY).astype("datetime64[M]") != months).all()
    if not dates.unit and (month_ends or (day_of_month == day_of_month[0]).all()):
        apart = np.gcd.reduce(np.diff(months).astype(int))
        return "year" if apart % 12 == 0 else "quarter" if apart % 3 == 0 else "month"
    if _in_retail_months(days):
        return "month"
    if (steps % 7 == 0).all():
        apart = np.gcd.reduce(steps)
        usual = (steps == apart).sum() > max(1, len(steps) / 2)
        return period_of_days(int(apart)) if usual else "week"
    one_a_month = len(days) > 5 and (np.diff(months).astype(int) == 1).all()
    return "month" if one_a_month else None


def grid_of(days: np.ndarray | None) -> Grid | None:
    """The periods that some dates stand for, one each, if they are of a length that files have."""
    if days is None or len(days) < 3 or (apart := int(np.diff(days).min().astype(int))) < 1:
        return None
    unit = regular_step(Dates(days, None)) or period_of_days(apart)
    consecutive = (np.diff(period_numbers(days[0], unit, days)) == 1).all()
    return Grid(days[0], unit) if consecutive else None


def are_on(grid: Grid, days: np.ndarray) -> bool:
    """Whether each day starts a period, or each ends a period of months."""
    numbers = period_numbers(grid.start, grid.unit, days)
    starts, ends = (period_starts(grid.start, grid.unit, numbers + later) for later in (0, 1))
    return bool((days == starts).all() or (grid.unit in MONTHS_IN and (days + DAY == ends).all()))


def step_of(dates: Dates, grid: Grid | None) -> str | None:
    """One date cannot show its step, nor two that it is several weeks; a grid can."""
    step = regular_step(dates)
    if grid is None or not (step is None or (step == "week" and grid.unit != "day")):
        return step
    return grid.unit if are_on(grid, dates.days) else step


def calendar_starts(days: np.ndarray) -> np.ndarray:
    """The first days that a file with these dates for its periods would be given."""
    dates = Dates(days, None)
    timeline = dated_timeline(dates, None, regular_step(dates) or "day")
    assert timeline.starts is not None
    return timeline.starts[timeline.index]


def refuse_uneven(days: np.ndarray) -> None:
    """For dates with no regular step: read as days, a week's sales would pass for one day's."""
    days = np.unique(days)
    steps = np.diff(days).astype(int)
    if len(steps) < 3 or (usual := np.sort(steps)[(len(steps) - 1) // 2]) < DAYS_IN["week"]:
        return
    at, unit = np.abs(steps - usual).argmax(), "week" if usual < 28 else "month"
    if (odd := np.flatnonzero(steps % 7)).size and usual % 7 == 0:
        at = odd[0]
    raise InputError(
        f"The dates are not evenly spaced: they are about {usual} days apart, but {days[at]} is "
        f"followed by {days[at + 1]}. Correct them, or give {arg('period', unit)} to add them up "
        f"by the calendar, or {arg('period', 'day')} if each stands for one day.",
        argument="period",
    )


def _in_retail_months(days: np.ndarray) -> bool:
    """A 4-4-5 calendar, whose months start within days of the true ones, before or after."""
    days = np.unique(days)
    months = np.diff((days + 14 * DAY).astype("datetime64[M]")).astype(int)
    return set(np.diff(days).astype(int)) == {28, 35} and len(days) > 3 and (months == 1).all()


def _usual_period(days: np.ndarray) -> str:
    span = (days.max() - days.min()).astype(int)
    return "month" if span >= 175 else "week" if span >= 26 else "day"


def label(first_day: np.datetime64, unit: str) -> str:
    text = str(first_day)
    if (int(text[5:7]) - 1) % MONTHS_IN.get(unit, 1):  # a fiscal period goes by its first month
        return text[:7]
    if unit == "quarter":
        return f"{text[:4]}-Q{int(text[5:7]) // 3 + 1}"
    return text[: {"year": 4, "month": 7}.get(unit, 10)]


def _short_edges(days: np.ndarray, edges: np.ndarray, continues: bool) -> tuple[bool, bool]:
    """Whether a log starts well after its first period does, and ends well before its last.

    Days of the week with no sale anywhere, and quiet spells usual in this log, are not missing.
    """
    weekdays = np.bincount((days.astype(int) + 3) % 7, minlength=7) > 0
    open_days = weekdays if len(days) >= 10 else np.ones(7, bool)
    quiet = np.busday_count(days[:-1] + DAY, days[1:], open_days)
    usual = np.quantile(quiet, 0.95) if len(quiet) else 0
    if continues and len(days) < 10:  # too few to show that the shop shuts at weekends
        usual = max(usual, 2)
    missing = np.busday_count([edges[0], days[-1] + DAY], [days[0], edges[-1]], open_days)
    length = np.busday_count(edges[[0, -2]], edges[[1, -1]], open_days)
    first, last = missing > np.maximum(usual, MISSING_SHARE * length)
    return bool(first), bool(last)


def _short_stepped_edges(days: np.ndarray, edges: np.ndarray, step: str) -> tuple[bool, bool]:
    """The same for dates that each stand for a step, such as the months of a quarter."""
    margin = max(1, 370 // days_in(step))
    origin = MONDAY if step in MONTHS_IN else days.min()
    start, end = period_numbers(origin, step, np.array([days.min(), days.max()]))
    grid = period_starts(origin, step, np.arange(start - margin, end + margin + 1))
    held = np.diff(np.searchsorted(grid, edges))
    inside = np.diff(np.searchsorted(grid[margin:-margin], edges))
    first, last = (inside < (1 - MISSING_SHARE) * held)[[0, -1]]
    return bool(first), bool(last)
