"""The factors by which the calendar, drivers and categories multiply each item's demand."""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.trend import Trend
from eb_jax.history.data.calendar import Calendar
from eb_jax.history.data.closures import Trade
from eb_jax.history.data.drivers import Driver, side_by_side
from eb_jax.history.data.reading_drivers import reread
from eb_jax.history.data.terms import Term, rows
from eb_jax.history.filter.filtering import Periods
from eb_jax.history.hyperparameters import HYPER

_LARGEST_LOG_FACTOR = 10.0


class Effect(NamedTuple):
    """One cycle of the calendar, one driver, or the trend.

    Attributes:
        source: The cycle's name, how the driver is read, or the trend's periods.
        coefficients: (items or 1, knots).
        values: A driver's encoded values, from the period `Effects.now`; else None.
        shuts: (knots,) those of an event at which the shop is shut; else None.
    """

    source: str | Driver | Trend
    coefficients: Array
    values: Array
    shuts: Array | None = None


class Effects(NamedTuple):
    """All the effects, and what is known of the periods from `now` on.

    Attributes:
        trade: The calendar and the closures; None without dates.
        now: The number of the period that is counted as 0 here.
        parts: The effects.
        attributes: The names of those between the catalogue and the items.
        typical: (items or 1,) how fast an item's categories sell, over the catalogue's usual.
        scales: (items or 1,) what makes an item's recent factors average `typical`.
    """

    trade: Trade | None
    now: int
    parts: tuple[Effect, ...]
    attributes: tuple[str, ...]
    typical: Array
    scales: Array

    @property
    def calendar(self) -> Calendar | None:
        return None if self.trade is None else self.trade.calendar

    def terms(self, periods: Array) -> list[Term]:
        """Each part's term over some periods."""
        return [self._term(part, periods) for part in self.parts]

    def _term(self, part: Effect, periods: Array) -> Term:
        if isinstance(part.source, Driver):
            return part.source.term(part.values, periods)
        if isinstance(part.source, Trend):
            return part.source.term(self.now + periods)
        assert self.calendar is not None
        knots = part.coefficients.shape[1]
        return Term.at(self.calendar.position(part.source, knots, self.now + periods), knots)

    def _logs(self, terms: list[Term], items: Array | slice) -> tuple[Array, Array, Array]:
        """(periods or 1, items or 1) the sums over the drivers, the cycles and the trend."""
        sums = dict.fromkeys((Driver, str, Trend), np.zeros((1, 1), np.float32))
        for part, term in zip(self.parts, terms, strict=True):
            logs = term.log_factor(rows(part.coefficients, items), items)
            sums[type(part.source)] = sums[type(part.source)] + logs
        return sums[Driver], sums[str], sums[Trend]

    def factors(
        self, terms: list[Term], items: Array | slice, extra: Array = 0
    ) -> tuple[Array, Array]:
        """`Periods.factor` and `lift`: (periods or 1, items or 1). `extra` is added to the logs."""
        return self._factors(*self._logs(terms, items), extra, items)

    def _factors(
        self, driven: Array, cycles: Array, trend: Array, extra: Array, items: Array | slice
    ) -> tuple[Array, Array]:
        logs = (driven + (cycles + (trend + extra))).clip(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)
        return np.exp(logs) * rows(self.scales, items), 1 - np.exp(-np.maximum(driven, 0))

    def table(
        self,
        terms: list[Term],
        sales: Array,
        sold_out: Array | None,
        items: Array | slice,
        extra: Array,
    ) -> Periods:
        """Some items' (items, periods) sales and flags, as the filter takes them.

        Far out of season, or on an item's closing day, neither silence nor a stray sale is a sign
        of its level. Such periods count as not observed.
        """
        driven, cycles, trend = self._logs(terms, items)
        units, out = sales[items].T, cycles + np.minimum(driven, 0) < np.log(HYPER.out_of_season)
        units = np.where(out, np.nan, units) if out.any() else units
        flags = None if sold_out is None else sold_out[items].T & ~out
        return Periods(units, *self._factors(driven, cycles, trend, extra, items), flags)

    def is_open(self, periods: Array) -> Array:
        """Whether the shop is expected to trade in each period."""
        if self.trade is None:
            return np.ones(len(periods), bool)
        shut = self.trade.usually_shut(self.now + periods)
        for part in self.parts:
            if part.shuts is not None:
                term = self._term(part, periods)
                shut |= part.shuts[term.knots[:, 0]] & term.applies()
        return ~shut

    def recording(self, sales: Array) -> tuple[Self, Array]:
        """With the next (items, periods) on the record of trade; and in which the shop was shut."""
        idle = ~(sales > 0).any(axis=0)
        if self.trade is None:
            return self, np.zeros_like(idle)
        trade, expected = self.trade.after(sales), ~self.is_open(np.arange(len(idle)))
        return self._replace(trade=trade), trade.closed()[-len(idle) :] | (idle & expected)

    def take(self, items: Array) -> Self:
        """The effects of some items."""
        parts = []
        for part in self.parts:
            if isinstance(part.source, Driver):
                part = part._replace(
                    source=part.source.take(items), values=rows(part.values, items)
                )
            parts.append(part._replace(coefficients=rows(part.coefficients, items)))
        typical, scales = rows(self.typical, items), rows(self.scales, items)
        return self._replace(parts=tuple(parts), typical=typical, scales=scales)

    def by_item(self) -> set[str]:
        """The names of the drivers that differ by item."""
        drivers = ((part.source, part.values) for part in self.parts)
        return {
            each.name for each, values in drivers if isinstance(each, Driver) and len(values) > 1
        }

    def replanned(self, tables: dict[str, Array]) -> Self:
        """With new values, from `now` on, for some of the drivers."""
        parts = list(self.parts)
        for name, table in tables.items():
            named = {
                at: part.source
                for at, part in enumerate(parts)
                if isinstance(part.source, Driver) and part.source.name == name
            }
            for at, values in zip(named, reread(name, list(named.values()), table), strict=True):
                later = parts[at].values[:, values.shape[1] :]
                parts[at] = parts[at]._replace(values=side_by_side(values, later))
        return self._replace(parts=tuple(parts))

    def after(self, periods: int) -> Self:
        """The same effects, some periods on."""
        parts = list(self.parts)
        for at, part in enumerate(parts):
            if isinstance(part.source, Driver):
                source = part.source.after(part.values, periods)
                parts[at] = part._replace(source=source, values=part.values[:, periods:].copy())
        return self._replace(now=self.now + periods, parts=tuple(parts))
