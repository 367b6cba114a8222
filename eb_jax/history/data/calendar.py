"""Where each period falls in the week, the month and the year."""

from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import ArrayLike
from eb_jax.core.checks import as_days
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array

YEAR = 365.25
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
MONTHS = tuple(name[:3] for name in MONTH_NAMES)
YEARLY = ("month", "week of year", "day of year")
_LEAP_YEAR = np.arange("2000-01-01", "2001-01-01", dtype="datetime64[D]")


class Calendar(NamedTuple):
    """Even periods, each of some days or else of some months. `first` counts days from 1970."""

    first: int
    days: int
    months: int

    @property
    def per_year(self) -> float:
        return YEAR / self.days if self.days else 12 / self.months

    @property
    def unit(self) -> str:
        """What a planner calls one period."""
        days, months = (
            {1: "day", 7: "week", 14: "fortnight"},
            {1: "month", 3: "quarter", 12: "year"},
        )
        return days.get(self.days) or months.get(self.months, "period")

    def dates(self, periods: Array) -> Array:
        """The first day of each period, numbered from 0."""
        first = np.datetime64(self.first, "D")
        if self.days:
            return first + periods * self.days
        return (first.astype("datetime64[M]") + periods * self.months).astype("datetime64[D]")

    def cycles(self, periods: int, items: int) -> dict[str, int]:
        """The cycles that a history of this size can show, and the number of knots in each."""
        knots = {}
        if self.days == 1 and periods >= 14:
            knots["weekday"] = 7
        if 1 <= self.days <= 7 and periods * self.days >= 90:
            knots["time of month"] = 31 if self.days == 1 else 4
        # Only an overlap of years tells a season from growth, and a few items need a whole one.
        if self.per_year >= 2 and periods >= int(self.per_year * (7 / 6 if items >= 10 else 2)):
            knots["month"] = min(12, round(self.per_year))
            if self.per_year > 25:
                knots["week of year"] = min(52, round(self.per_year))
            if self.days == 1:
                knots["day of year"] = 366
        return knots

    def position(self, cycle: str, knots: int, periods: Array) -> Array:
        """Where periods fall in a cycle: a knot's number, or a fraction of the way to the next."""
        dates = self.dates(periods)
        if cycle == "weekday":
            return (dates.astype(int) + 3) % 7
        month, year = dates.astype("datetime64[M]"), dates.astype("datetime64[Y]")
        if self.months:
            return month.astype(int) % 12 * knots // 12
        day = (dates - month).astype(int)
        if cycle == "day of year":
            return np.searchsorted(_LEAP_YEAR, _LEAP_YEAR[0].astype("M8[M]") + (month - year)) + day
        if cycle == "time of month":
            return day if self.days == 1 else ((day + self.days / 2) * 12 / YEAR * knots) % knots
        return (((dates - year).astype(int) + self.days / 2) / YEAR * knots - 0.5) % knots


def knot_names(cycle: str, knots: int) -> list[str]:
    """What a planner calls each knot of a cycle."""
    if cycle == "weekday":
        return list(WEEKDAYS)
    if cycle == "month":
        return [MONTHS[knot * 12 // knots] for knot in range(knots)]
    if cycle == "time of month":
        return [f"day {1 + knot * 31 // knots}" for knot in range(knots)]
    days = _LEAP_YEAR[((np.arange(knots) + 0.5) * 366 / knots).astype(int)].tolist()
    return [f"{day.day} {MONTHS[day.month - 1]}" for day in days]


def as_calendar(dates: ArrayLike | None, periods: int) -> Calendar | None:
    """The calendar of even dates, which may run past the sales; None if there are under two.

    >>> as_calendar(["2025-01-31", "2025-02-28", "2025-03-31"], 2).dates(np.array([3]))
    array(['2025-04-01'], dtype='datetime64[D]')
    """
    if dates is None:
        return None
    if (days := as_days(dates)) is None:
        problem = "dates must be datetime64 values, dates, or text such as 2025-03-14, none missing"
        raise InputError(problem, argument="dates")
    if days.ndim != 1 or len(days) < periods:
        raise InputError(
            f"dates must have an entry for each of the {periods:,} periods, but it has shape "
            f"{days.shape}",
            argument="dates",
        )
    if len(days) < 2:
        return None
    steps = np.diff(days).astype(int)
    if (steps <= 0).any():
        at = int(np.argmax(steps <= 0))
        problem = f"dates must rise by at least a day, but {days[at]} is followed by {days[at + 1]}"
        raise InputError(problem, argument="dates")
    in_months = np.diff(days.astype("datetime64[M]")).astype(int)
    first = int(days[0].astype(int))
    if (steps == steps[0]).all() and steps[0] % 7 == 0:
        return Calendar(first, int(steps[0]), 0)
    if (in_months == in_months[0]).all() and steps.min() >= 28 * in_months[0] > 0:
        return Calendar(first, 0, int(in_months[0]))
    if (steps == steps[0]).all():
        return Calendar(first, int(steps[0]), 0)
    by_month = np.median(steps) > 28
    gaps = in_months if by_month else steps
    at = int(np.argmax(gaps != np.bincount(gaps).argmax()))
    raise InputError(
        f"dates must be evenly spaced, but {days[at]} is followed by {days[at + 1]}; give every "
        "period a date, with sales of NaN where the shop was shut or the record is missing",
        argument="dates",
    )
