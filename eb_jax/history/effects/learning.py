"""Learn the effects of the calendar, the drivers and the categories from a history."""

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
from eb_jax.history.data.panel import launched, observed_periods
from eb_jax.history.data.terms import Term, rows
from eb_jax.history.effects.backfitting import backfit
from eb_jax.history.effects.credibility import Shared, category_scales
from eb_jax.history.effects.effects import Effect, Effects
from eb_jax.history.effects.off_season import by_year_and_knot, off_seasons
from eb_jax.history.effects.passes import Catalogue, Design
from eb_jax.history.effects.residuals import MOST_FOLDS
from eb_jax.history.hyperparameters import HYPER

_FOLDS = 6
_SHORTEST_FOLD = 7
_BLOCK = 2048
_MOST_OWN_LABELS = 64


def learn_effects(
    sales: Array,
    sold_out: Array | None,
    trade: Trade | None,
    drivers: list[tuple[Driver, Array]],
    attributes: list[Attribute],
    chosen: Array,
) -> tuple[Effects, Course | None, Array, bool]:
    """The effects; the catalogue's course; the chosen items' change out of fold; and if all settled.

    The third, in logs, gives what would have been forecast for each stretch from the rest.
    """
    (items, periods), calendar = sales.shape, None if trade is None else trade.calendar
    cycles = {} if calendar is None else calendar.cycles(periods, items)
    end = observed_periods(sales)
    parts = [
        Effect(
            driver,
            np.zeros((1, max(len(driver.labels), 1) if driver.form == "labels" else 1)),
            values,
        )
        for driver, values in drivers
    ]
    parts += [Effect(name, np.zeros((1, knots)), None) for name, knots in cycles.items()]
    if HYPER.trend and (trend := Trend.before(end, calendar)):
        parts.append(Effect(trend, np.zeros((1, 1)), None))
    one = np.ones(1, np.float32)
    effects = Effects(trade, 0, tuple(parts), tuple(each.name for each in attributes), one, one)
    terms = effects.terms(np.arange(periods))
    designs = [_design(part, term, calendar) for part, term in zip(parts, terms, strict=True)]
    seasons = [
        at for at, x in enumerate(designs) if x.by_item and x.cycle and parts[at].source in YEARLY
    ]

    longer = effects.take(np.arange(1)).terms(np.arange(periods + AHEAD))
    shared = [
        (at, each)
        for at, design in enumerate(designs)
        if design.shared
        for each in regressors(parts[at].source, longer[at], design.knots, [at] == seasons[-1:])
    ]
    shared.sort(key=lambda pair: designs[pair[0]].knots)
    daily = calendar is not None and calendar.days == 1
    rho = 0.5 ** (1 / (HYPER.daily_shock_half_life if daily else HYPER.shock_half_life))
    confirmation = HYPER.confirmation[daily]
    common = Decomposition([each for _, each in shared], periods, rho)
    levels = [attribute.groups for attribute in attributes]
    fit = backfit(Catalogue(sales, sold_out, levels), designs, common, chosen)
    coefficients = [found.estimate for found in fit.terms]
    for (at, _), beta in zip(shared, common.coefficients(), strict=True):
        coefficients[at] = coefficients[at] + beta.astype(np.float32)
    if parts and isinstance(trend := parts[-1].source, Trend):
        time = trend.time(np.arange(common.periods))
        fitted = coefficients[-1].item()
        slope = trend.sustained(fitted * time + common.level + common.swell + common.shock)
        coefficients[-1], common.level = (
            np.float32([[slope]]),
            common.level + (fitted - slope) * time,
        )
    for at, part in enumerate(parts):
        parts[at] = part._replace(coefficients=coefficients[at])
        if trade and isinstance(part.source, Driver) and part.source.form in ("labels", "flag"):
            shuts = trade.shutting(terms[at], designs[at].knots)
            parts[at] = parts[at]._replace(shuts=shuts if shuts.any() else None)
    effects = effects._replace(parts=tuple(parts))
    course = (
        Course.of(common, fit.index, rho, confirmation)
        if fit.sellers > HYPER.fewest_sellers[0]
        else None
    )
    path = 0 if course is None else course.log_factor(np.arange(periods))
    if seasons and HYPER.own_seasons:
        effects = _with_off_seasons(effects, path, designs, seasons[-1], sales, levels, chosen)
    scales, typical = _scales(effects, sales, levels)
    unseen = sum(_out_of_fold(*pair, chosen) for pair in zip(designs, fit.terms, strict=True))
    return effects._replace(scales=scales, typical=typical), course, unseen + path, fit.settled


def _design(part: Effect, term: Term, calendar: Calendar | None) -> Design:
    periods, knots = len(term.knots), part.coefficients.shape[1]
    age = np.arange(periods)[::-1]
    half_life = HYPER.local_half_life[bool(calendar and calendar.days == 1)]
    cycle = isinstance(part.source, str)
    fold = age * np.clip(periods // _SHORTEST_FOLD, 1, _FOLDS) // periods
    if calendar and cycle and part.source in YEARLY:
        fold = np.minimum(age // calendar.per_year, MOST_FOLDS - 1).astype(int)
        half_life = calendar.per_year * HYPER.season_level if part.source == "month" else half_life
    by_item = knots <= (_MOST_OWN_LABELS if not term.shared else 256) and not isinstance(
        part.source, Trend
    )
    years = (
        1
        if cycle and part.source in YEARLY
        else periods / (fold.max() + 1) / (calendar.per_year if calendar else 12)
    )
    return Design(
        term, knots, fold, half_life, cycle, term.shared, by_item, HYPER.effect_memory**years
    )


def _with_off_seasons(
    effects: Effects,
    path: Array,
    designs: list[Design],
    at: int,
    sales: Array,
    levels: list[Array],
    chosen: Array,
) -> Effects:
    """With `off_seasons` added to the part `at`."""
    parts, terms, design = list(effects.parts), [design.term for design in designs], designs[at]

    common = [x._replace(coefficients=x.coefficients.mean(axis=0, keepdims=True)) for x in parts]
    catalogue, season = effects._replace(parts=tuple(common)), parts[at].coefficients

    def sums(items: Array) -> Array:
        units = sales[items]
        exposure = catalogue.factors(terms, items, path)[0].T * np.ones_like(units)
        exposure *= launched(units) & ~np.isnan(units)
        units = np.nan_to_num(units)
        units *= units.sum(axis=1, keepdims=True) / (np.sum(units**2, axis=1, keepdims=True) + 1e-9)
        return np.array(
            [by_year_and_knot(x, design.term, design.fold, design.knots) for x in (units, exposure)]
        )

    def seasons(items: Array) -> Array:
        blocks = [sums(items[start : start + _BLOCK]) for start in range(0, len(items), _BLOCK)]
        units, exposure = np.concatenate(blocks, axis=1)
        own = np.broadcast_to(rows(season - common[at].coefficients, items), units[:, 0].shape)
        return off_seasons(units, exposure, [groups[items] for groups in levels], own)

    # A large catalogue is visited only if its sample has any.
    found = seasons(chosen)
    if found.any():
        found = found if len(chosen) == len(sales) else seasons(np.arange(len(sales)))
        parts[at] = parts[at]._replace(coefficients=parts[at].coefficients + found)
    return effects._replace(parts=tuple(parts))


def _out_of_fold(design: Design, shared: Shared, chosen: Array) -> Array:
    if shared.unseen is None:
        return 0
    term, first = design.term, design.fold * design.knots
    codes = None if term.codes is None else np.where(term.codes < 0, -1, first + term.codes)
    term = term._replace(knots=first[:, None] + term.knots, codes=codes)
    return term.log_factor(shared.unseen.reshape(len(shared.unseen), -1), chosen)


def _scales(effects: Effects, sales: Array, levels: list[Array]) -> tuple[Array, Array]:
    """`scales` and `typical`, from the last stretch: a new item joins today's catalogue."""
    end = observed_periods(sales)
    span = max(round(effects.calendar.per_year) if effects.calendar else end // 3, 12)
    recent = np.arange(max(end - span, 0), end)
    effects = effects._replace(
        parts=tuple(x for x in effects.parts if not isinstance(x.source, Trend))
    )
    terms = effects.terms(recent)
    mean, exposure, units = np.empty((3, len(sales)), np.float32)
    for at in range(0, len(sales), _BLOCK):
        some = slice(at, at + _BLOCK)
        factors, sold = effects.factors(terms, some)[0].T, sales[some, recent[0] : end]
        mean[some], units[some] = factors.mean(axis=1), np.nansum(sold, axis=1)
        exposure[some] = np.sum(~np.isnan(sold) * factors, axis=1) / mean[some]
    typical = category_scales(units, exposure, levels)
    return typical / mean, typical
