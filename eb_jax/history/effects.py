"""The factors by which the calendar, drivers and categories multiply each item's demand."""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.attributes import Attribute
from eb_jax.core.precision import Array
from eb_jax.history.backfitting import backfit
from eb_jax.history.calendar import FEWEST_SELLERS, YEARLY, Calendar, usual_closures
from eb_jax.history.credibility import Shared, category_scales
from eb_jax.history.drivers import Driver, reread
from eb_jax.history.filtering import Periods
from eb_jax.history.passes import Catalogue, Plan
from eb_jax.history.residuals import MOST_FOLDS
from eb_jax.history.terms import Term, rows
from eb_jax.history.trend import Trend

_FOLDS = 6
_SHORTEST_FOLD = 7
_BLOCK = 2048
_LARGEST_LOG_FACTOR = 10.0


class Effect(NamedTuple):
    """One cycle of the calendar, one driver, or the trend.

    Attributes:
        source: The cycle's name, how the driver is read, or the trend's periods.
        coefficients: (items or 1, knots).
        spreads: Their learned standard deviation over the catalogue, each attribute and the items.
        values: A driver's encoded values, from the period `Effects.now`; else None.
    """

    source: str | Driver | Trend
    coefficients: Array
    spreads: Array
    values: Array


class Effects(NamedTuple):
    """All the effects, and what is known of the periods from `now` on.

    Attributes:
        calendar: Or None, without dates.
        now: The number of the period that is counted as 0 here.
        parts: The effects.
        attributes: The names of those between the catalogue and the items.
        typical: (items or 1,) how fast an item's categories sell, over the catalogue's usual.
        scales: (items or 1,) what makes an item's recent factors average `typical`.
        closures: By cycle or driver, at which of its knots the shop is shut.
    """

    calendar: Calendar | None
    now: int
    parts: tuple[Effect, ...]
    attributes: tuple[str, ...]
    typical: Array
    scales: Array
    closures: dict[str, Array]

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

    def factors(
        self, terms: list[Term], items: Array | slice, extra: Array = 0
    ) -> tuple[Array, Array]:
        """`Periods.factor` and `lift`: (periods or 1, items or 1). `extra` is added to the logs."""
        driven = rest = np.zeros((1, 1), np.float32)
        for part, term in zip(self.parts, terms, strict=True):
            logs = term.log_factor(rows(part.coefficients, items), items)
            if isinstance(part.source, Driver):
                driven = driven + logs
            else:
                rest = rest + logs
        logs = (driven + rest + extra).clip(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)
        return np.exp(logs) * rows(self.scales, items), 1 - np.exp(-np.maximum(driven, 0))

    def table(
        self, terms: list[Term], sales: Array, sold_out: Array | None, items: slice
    ) -> Periods:
        """Some items' (items, periods) sales and flags, as the filter takes them."""
        factor, lift = self.factors(terms, items)
        return Periods(
            sales[items].T, factor, lift, None if sold_out is None else sold_out[items].T
        )

    def is_open(self, periods: Array) -> Array:
        """Whether the shop is expected to trade in each period."""
        shut = np.zeros(len(periods), bool)
        for cycle in ("weekday", "day of year"):
            if self.calendar is not None and (at := self.closures.get(cycle)) is not None:
                shut |= at[self.calendar.position(cycle, len(at), self.now + periods)]
        for part in self.parts:
            if isinstance(part.source, Driver) and part.source.form == "labels":
                term = self._term(part, periods)
                at = self.closures[f"driver {part.source.name}"]
                shut |= at[term.knots[:, 0]] & (term.shares[:, 0] > 0)
        return ~shut

    def shut(self, sales: Array, sellers: float) -> Array:
        """On which of the next periods the shop was shut, if `sellers` items usually sell."""
        idle = ~(sales > 0).any(axis=0)
        daily = self.calendar is not None and self.calendar.days == 1
        return idle & (~self.is_open(np.arange(len(idle))) | (daily and sellers >= FEWEST_SELLERS))

    def take(self, items: Array) -> Self:
        """The effects of some items."""
        parts = []
        for source, coefficients, spreads, values in self.parts:
            if isinstance(source, Driver):
                source, values = (
                    source._replace(usual=rows(source.usual, items)),
                    rows(values, items),
                )
            parts.append(Effect(source, rows(coefficients, items), spreads, values))
        typical, scales = rows(self.typical, items), rows(self.scales, items)
        return self._replace(parts=tuple(parts), typical=typical, scales=scales)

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
                size = max(len(values), len(later))
                both = [np.broadcast_to(x, (size, x.shape[1])) for x in (values, later)]
                parts[at] = parts[at]._replace(values=np.hstack(both))
        return self._replace(parts=tuple(parts))

    def after(self, periods: int) -> Self:
        """The same effects, some periods on."""
        parts = (
            part if part.values is None else part._replace(values=part.values[:, periods:].copy())
            for part in self.parts
        )
        return self._replace(now=self.now + periods, parts=tuple(parts))


def learn_effects(
    sales: Array,
    sold_out: Array | None,
    calendar: Calendar | None,
    closed: Array,
    drivers: list[tuple[Driver, Array]],
    attributes: list[Attribute],
    chosen: Array,
) -> tuple[Effects, tuple[Array, Array], bool]:
    """The effects; the chosen items' `factors` out of fold; and if all settled.

    The second are what would have been forecast for each stretch of the history from the rest.
    """
    items, periods = sales.shape
    cycles = {} if calendar is None else calendar.cycles(periods, items)
    parts = [Effect(driver, None, None, values) for driver, values in drivers]
    parts += [Effect(name, np.zeros((1, knots)), None, None) for name, knots in cycles.items()]
    names = tuple(attribute.name for attribute in attributes)
    closures = usual_closures(calendar, closed) if calendar and closed.any() else {}
    one = np.ones(1, np.float32)
    effects = Effects(calendar, 0, tuple(parts), names, one, one, closures)
    terms = effects.terms(np.arange(periods))
    plans = [_plan(part, term, calendar) for part, term in zip(parts, terms, strict=True)]
    levels = [attribute.groups for attribute in attributes]
    year = round(calendar.per_year) if calendar and "month" in cycles else 0
    found, settled = backfit(Catalogue(sales, sold_out, levels), plans, year, chosen)
    for at, (part, shared) in enumerate(zip(parts, found, strict=True)):
        parts[at] = part._replace(
            coefficients=shared.estimate, spreads=np.sqrt(shared.variances[:, -1])
        )
        if isinstance(part.source, Driver) and part.source.form == "labels":
            term, knots = terms[at], len(part.source.labels)
            traded = np.bincount(term.knots[:, 0], term.shares[:, 0] * ~closed, knots)
            closures[f"driver {part.source.name}"] = traded == 0
    effects = effects._replace(parts=tuple(parts))
    if parts or levels:
        scales, typical = _scales(effects, sales, levels)
        effects = effects._replace(scales=scales, typical=typical)
    unseen = sum(_out_of_fold(*pair, chosen) for pair in zip(plans, found, strict=True))
    return effects, effects.factors(terms, chosen, unseen), settled


def _plan(part: Effect, term: Term, calendar: Calendar | None) -> Plan:
    periods = len(term.knots)
    age = np.arange(periods)[::-1]
    if isinstance(part.source, Driver):
        knots = len(part.source.labels) if part.source.form == "labels" else 1
    else:
        knots = part.coefficients.shape[1]
    half_life = 14.0 if calendar and calendar.days == 1 else 6.0
    cycle = isinstance(part.source, str)
    if calendar is None or not cycle or part.source not in YEARLY:
        fold = age * np.clip(periods // _SHORTEST_FOLD, 1, _FOLDS) // periods
        return Plan(term, knots, fold, half_life, cycle)
    year = np.minimum(age // calendar.per_year, MOST_FOLDS - 1).astype(int)
    if part.source == "month":
        half_life = calendar.per_year / 2
    return Plan(term, knots, year, half_life, cycle, by_item=part.source != "day of year")


def _out_of_fold(plan: Plan, shared: Shared, chosen: Array) -> Array:
    term = plan.term._replace(knots=plan.fold[:, None] * plan.knots + plan.term.knots)
    return term.log_factor(shared.unseen.reshape(len(shared.unseen), -1), chosen)


def _scales(effects: Effects, sales: Array, levels: list[Array]) -> tuple[Array, Array]:
    """`scales` and `typical`, from the last stretch: a new item joins today's catalogue."""
    end = np.flatnonzero(~np.isnan(sales).all(axis=0))[-1] + 1
    span = max(round(effects.calendar.per_year) if effects.calendar else end // 3, 12)
    recent = np.arange(max(end - span, 0), end)
    terms = effects.terms(recent)
    mean, exposure, units = np.empty((3, len(sales)), np.float32)
    for at in range(0, len(sales), _BLOCK):
        some = slice(at, at + _BLOCK)
        factors, sold = effects.factors(terms, some)[0].T, sales[some, recent[0] : end]
        mean[some], units[some] = factors.mean(axis=1), np.nansum(sold, axis=1)
        exposure[some] = np.sum(~np.isnan(sold) * factors, axis=1) / mean[some]
    typical = category_scales(units, exposure, levels)
    return typical / mean, typical
