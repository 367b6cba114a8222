"""When the shop was shut, and so when it will be. A closure says nothing about demand."""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.errors import warn
from eb_jax.core.precision import Array
from eb_jax.history.data.calendar import YEAR, Calendar
from eb_jax.history.data.terms import Term

_FEWEST_SELLERS = 8  # where this many items usually sell, a period without any is no accident
_NEARBY = 7  # periods of trade on each side of a gap
# In days. A longer gap is a season or, at the end of a history, the end of the trade.
_LONGEST_CLOSURE, _LONGEST_UNFINISHED = 70, 35
_RECENT_WEEKS, _NEW_HABIT = 8, 4
_RECENT_YEARS = 4


def before_opening(sales: Array) -> Array:
    """The periods of an (items, periods) table before the shop's first sale.

    There are none in a very small shop, nor if it has been silent for half as long since, as one
    with an off-season is.
    """
    sellers = np.count_nonzero(sales > 0, axis=0)
    trading = np.flatnonzero(sellers)
    before = np.cumsum(sellers) == 0
    if not trading.size or sellers[trading[:_NEARBY]].mean() < _FEWEST_SELLERS:
        return np.zeros_like(before)
    silence = np.diff(trading, append=len(sellers)).max() - 1
    return before & (2 * silence < trading[0])


class Trade(NamedTuple):
    """The record of a shop's opening.

    Attributes:
        calendar: Of its periods.
        sellers: (periods,) how many items sold; NaN where none was observed.
    """

    calendar: Calendar
    sellers: Array

    @classmethod
    def of(cls, calendar: Calendar, sales: Array) -> Self:
        """From an (items, periods) table."""
        sellers = np.where(np.isnan(sales).all(axis=0), np.nan, np.count_nonzero(sales > 0, axis=0))
        return cls(calendar, sellers)

    def after(self, sales: Array) -> Self:
        return self._replace(sellers=np.r_[self.sellers, self.of(self.calendar, sales).sellers])

    def closed(self) -> Array:
        """The periods in which nothing sold because the shop was shut."""
        zero, trading = self.sellers == 0, self.sellers > 0
        if not zero.any() or not trading.any():
            return np.zeros(len(zero), bool)
        totals, before = np.r_[0, np.cumsum(self.sellers[trading])], np.cumsum(trading)
        first, last = (np.clip(before + side, 0, trading.sum()) for side in (-_NEARBY, _NEARBY))
        usual = (totals[last] - totals[first]) / (last - first)
        longest = np.where(last > before, _LONGEST_CLOSURE, _LONGEST_UNFINISHED)
        brief = self.gaps() * YEAR / self.calendar.per_year <= longest + 0.5
        closed = zero & brief & (usual >= _FEWEST_SELLERS)
        if self.calendar.days != 1:
            return closed & ~self._yearly(zero)
        # In a small shop it takes the same weekday, week after week, to show it.
        weekday, mean = np.arange(len(zero)) % 7, np.nanmean(self.sellers)
        never = np.bincount(weekday, trading) == 0
        return closed | (zero & (never & (mean * np.bincount(weekday) >= _FEWEST_SELLERS))[weekday])

    def warn_if_still_shut(self) -> None:
        """Sales that end in zeros may as well be an export that ran past the last sale."""
        gap = int(self.gaps()[-1])
        if gap * YEAR / self.calendar.per_year >= 7 and self.closed()[-1]:
            warn(
                f"nothing sold in the last {gap} period{'s' * (gap > 1)}, so the shop is taken to "
                "have been shut, and to reopen now"
            )

    def gaps(self) -> Array:
        """For each period without a sale, the length of its run of such periods; else 0."""
        idle = ~(self.sellers > 0)
        run = np.cumsum(~idle)
        return np.bincount(run, idle)[run] * idle

    def evidence(self) -> Array:
        """For each period, that the shop was shut: 1, or half where a few days have no record."""
        missing = np.isnan(self.sellers) & (self.gaps() < 7) & (self.calendar.days == 1)
        return self.closed() + missing / 2

    def habits(self) -> dict[str, Array]:
        """The weekdays on which the shop is mostly shut, and the dates on which it always is."""
        if self.calendar.days != 1:
            return {}
        periods, shut = np.arange(len(self.sellers)), self.closed() | np.isnan(self.sellers)
        weekday, weekly = self.calendar.position("weekday", 7, periods), np.zeros(7, bool)
        telling = self.gaps() < 7  # a whole week off says nothing about any day of it
        for day in range(7):
            if len(lately := shut[telling & (weekday == day)][-_RECENT_WEEKS:]) > 1:
                mostly = lately.mean() > 0.5 and lately[-2:].any()
                weekly[day] = mostly or lately[-_NEW_HABIT:].all()
        # A date that fell on a closed Sunday says nothing about that date.
        kept = periods[~weekly[weekday] & (periods >= len(periods) - _RECENT_YEARS * 366)]
        date = self.calendar.position("day of year", 366, kept)
        times = np.bincount(date, minlength=366)
        yearly = (times > 1) & (np.bincount(date, shut[kept], 366) == times)
        return {"weekday": weekly, "day of year": yearly}

    def usually_shut(self, periods: Array) -> Array:
        """Whether `habits` close the shop in each of some periods."""
        shut = np.zeros(len(periods), bool)
        for cycle, at in self.habits().items():
            shut |= at[self.calendar.position(cycle, len(at), periods)]
        return shut

    def shutting(self, event: Term, knots: int) -> Array:
        """The knots of a term at which the shop has always been shut, and not just by habit."""
        knot, applies = event.knots[:, 0], event.applies()
        evidence = self.evidence()
        unusual = evidence * ~self.usually_shut(np.arange(len(evidence)))
        traded = np.bincount(knot, applies & (self.sellers >= 0) & (evidence == 0), knots)
        return (traded == 0) & (np.bincount(knot, applies * unusual, knots) >= 1)

    def _yearly(self, zero: Array) -> Array:
        """Whether nothing sold a year earlier or later either. That is left to the seasons."""
        year, slack = round(self.calendar.per_year), int(self.calendar.days > 0)
        at = np.flatnonzero(zero)
        apart = [at + side * year + miss for side in (-1, 1) for miss in range(-slack, slack + 1)]
        return np.isin(np.arange(len(zero)), apart)
