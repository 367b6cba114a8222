"""Learn the effects of the calendar, the drivers and the categories from a history."""

from typing import NamedTuple

import numpy as np

from eb_jax.core.attributes import Attribute
from eb_jax.core.precision import Array
from eb_jax.history.catalogue.course import Course
from eb_jax.history.catalogue.decomposition import AHEAD, Decomposition
from eb_jax.history.catalogue.regressors import regressors
from eb_jax.history.catalogue.trend import Trend
from eb_jax.history.data.calendar import YEARLY, Calendar
from eb_jax.history.data.closures import Trade
from eb_jax.history.data.drivers import Driver
from eb_jax.history.data.panel import observed_periods
from eb_jax.history.data.terms import Term
from eb_jax.history.effects.backfitting import backfit
from eb_jax.history.effects.credibility import Shared, category_scales
from eb_jax.history.effects.effects import Effect, Effects
from eb_jax.history.effects.off_season import with_off_seasons
from eb_jax.history.effects.passes import Design, SalesTable
from eb_jax.history.effects.residuals import MOST_FOLDS
from eb_jax.history.hyperparameters import HYPER

_FOLDS = 6
_SHORTEST_FOLD = 7
_BLOCK = 2048
_MOST_OWN_KNOTS = 64, 256  # in which items may differ: of labels by item, and of a shared term


class Multipliers(NamedTuple):
    """All that multiplies the items' levels.

    Attributes:
        course: None where too few items sell to tell the catalogue's changes from their own.
        unseen: (periods, chosen items) what to add to the log of the effects' factors, for the
            course and so that each fold has the effects that the other folds would have given it.
    """

    effects: Effects
    course: Course | None
    unseen: Array
    settled: bool


def learn_effects(
    panel: SalesTable,
    trade: Trade | None,
    drivers: list[tuple[Driver, Array]],
    attributes: list[Attribute],
    chosen: Array,
) -> Multipliers:
    effects = _unlearned(panel.sales, trade, drivers, attributes)
    periods, calendar = np.arange(panel.sales.shape[1]), effects.calendar
    daily = calendar is not None and calendar.days == 1
    designs = [
        _design(part, term, calendar, daily)
        for part, term in zip(effects.parts, effects.terms(periods), strict=True)
    ]
    # The finest cycle of the year in which items may differ.
    yearly = [at for at, part in enumerate(effects.parts) if part.source in YEARLY[:2]]
    season = yearly[-1] if yearly else None
    common = _decomposition(effects, designs, season, len(periods))
    fit = backfit(panel, designs, common, chosen)

    together = fit.sellers > HYPER.fewest_sellers  # else one item's fall would be a trend of all
    parts, coefficients = [], common.coefficients()
    for at, (part, design) in enumerate(zip(effects.parts, designs, strict=True)):
        part = part._replace(coefficients=np.float32(fit.terms[at].estimate + coefficients[at]))
        if isinstance(part.source, Trend):
            part = part._replace(
                coefficients=common.sustain(part.source, part.coefficients) * together
            )
        if trade and isinstance(part.source, Driver) and part.source.form in ("labels", "flag"):
            shuts = trade.shutting(design.term, design.knots)
            part = part._replace(shuts=shuts if shuts.any() else None)
        parts.append(part)
    effects = effects._replace(parts=tuple(parts))
    course, path = None, np.zeros((len(periods), 1), np.float32)
    if together:
        course = Course.of(common, fit.evidence, HYPER.confirmation[daily])
        path = course.log_factor(periods)
    if season is not None:
        effects = with_off_seasons(effects, path, designs, season, panel, chosen)
    unseen = sum(_out_of_fold(*pair, chosen) for pair in zip(designs, fit.terms, strict=True))
    parts = [x for x in effects.parts if type(x.source) is not Trend or x.coefficients.any()]
    effects = effects._replace(parts=tuple(parts))
    return Multipliers(_with_scales(effects, panel), course, unseen + path, fit.settled)


def _unlearned(
    sales: Array,
    trade: Trade | None,
    drivers: list[tuple[Driver, Array]],
    attributes: list[Attribute],
) -> Effects:
    """The effects that these sales can show, with coefficients of 0."""
    calendar = None if trade is None else trade.calendar
    sources: list = [(driver, driver.knots, values) for driver, values in drivers]
    if calendar is not None:
        sources += [(*cycle, None) for cycle in calendar.cycles(*sales.shape[::-1]).items()]
    if trend := Trend.before(observed_periods(sales), calendar):
        sources.append((trend, 1, None))
    parts = tuple(Effect(source, np.zeros((1, knots)), values) for source, knots, values in sources)
    one = np.ones(1, np.float32)
    return Effects(trade, 0, parts, tuple(each.name for each in attributes), one, one)


def _design(part: Effect, term: Term, calendar: Calendar | None, daily: bool) -> Design:
    periods, knots = len(term.knots), part.coefficients.shape[1]
    age, year = np.arange(periods)[::-1], calendar.per_year if calendar else 12
    if part.source in YEARLY:
        fold, years = np.minimum(age // year, MOST_FOLDS - 1).astype(int), 1.0
    else:
        folds = int(np.clip(periods // _SHORTEST_FOLD, 1, _FOLDS))
        fold, years = age * folds // periods, periods / folds / year
    return Design(
        term=term,
        knots=knots,
        fold=fold,
        half_life=year / 2 if part.source == "month" else HYPER.local_half_life[daily],
        cycle=isinstance(part.source, str),
        shared=(shared := term.shared),
        by_item=knots <= _MOST_OWN_KNOTS[shared] and not isinstance(part.source, Trend),
        memory=HYPER.effect_memory**years,
    )


def _decomposition(
    effects: Effects, designs: list[Design], season: int | None, periods: int
) -> Decomposition:
    """Of the catalogue's index, with the terms that all items share."""
    terms = effects.take(np.arange(1)).terms(np.arange(periods + AHEAD))
    shared = [
        regressor
        for at, (part, design) in enumerate(zip(effects.parts, designs, strict=True))
        if design.shared
        for regressor in regressors(at, part.source, terms[at], design.knots, at == season)
    ]
    return Decomposition(shared, periods)


def _out_of_fold(design: Design, shared: Shared, chosen: Array) -> Array:
    if shared.unseen is None:
        return 0
    term, first = design.term, design.fold * design.knots
    codes = None if term.codes is None else np.where(term.codes < 0, -1, first + term.codes)
    term = term._replace(knots=first[:, None] + term.knots, codes=codes)
    return term.log_factor(shared.unseen.reshape(len(shared.unseen), -1), chosen)


def _with_scales(effects: Effects, panel: SalesTable) -> Effects:
    """`scales` and `typical` are of the last stretch: a new item joins today's catalogue."""
    sales, end = panel.sales, observed_periods(panel.sales)
    span = max(round(effects.calendar.per_year) if effects.calendar else end // 3, 12)
    recent = np.arange(max(end - span, 0), end)
    flat = effects._replace(parts=tuple(x for x in effects.parts if type(x.source) is not Trend))
    if not flat.parts and not panel.levels:
        return effects
    terms = flat.terms(recent)
    mean, exposure, units = np.empty((3, len(sales)), np.float32)
    for at in range(0, len(sales), _BLOCK):
        some = slice(at, at + _BLOCK)
        factors, sold = flat.factors(terms, some)[0].T, sales[some, recent[0] : end]
        mean[some], units[some] = factors.mean(axis=1), np.nansum(sold, axis=1)
        exposure[some] = np.sum(~np.isnan(sold) * factors, axis=1) / mean[some]
    typical = category_scales(units, exposure, panel.levels)
    return effects._replace(scales=typical / mean, typical=typical)
