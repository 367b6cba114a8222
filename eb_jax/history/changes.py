"""The jumps, launches and ends that were found, as a table and in a planner's words."""

from typing import NamedTuple

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.trend import Trend
from eb_jax.history.data.calendar import MONTH_NAMES, Calendar
from eb_jax.history.data.terms import rows
from eb_jax.history.filter.detection import (
    CONFIRMATION,
    END,
    JUMP,
    LAUNCH,
    SMALLEST_JUMP,
    WHAT,
    Glance,
    standing,
)
from eb_jax.history.forecaster import Forecaster

CATALOGUE = -1
_NEWS_PERIODS, _NEWS_DAYS = 13, 183  # a change is news for the longer of these


class Changes(NamedTuple):
    """(changes,) by period. `item` is a position or `CATALOGUE`; `what` is one in `WHAT`."""

    item: Array
    period: Array
    what: Array
    before: Array
    after: Array

    def take(self, some: Array) -> "Changes":
        return Changes(*(column[some] for column in self))

    def latest(self) -> Array:
        """The rows that are their item's last."""
        return len(self.item) - 1 - np.unique(self.item[::-1], return_index=True)[1]


def find_changes(model: Forecaster) -> Changes:
    """With levels in units a period, at the average of the seasons and drivers."""
    calendar, now, glance = model.effects.calendar, model.effects.now, Glance.at(model.state.belief)
    what, age, *levels = standing(model.state.suspect, glance, model.state.counts.sales)
    pending = np.c_[np.arange(model.size), now - 1 - age, what, *levels][what > 0]
    found = np.r_[model.changes, pending]
    found = found[np.argsort(found[:, 1], kind="stable")]
    items = Changes(*found[:, :3].T.astype(int), *found[:, 3:].T)
    fresh = items.latest()  # today's level is the best guide to where a recent change led
    fresh = fresh[(items.what[fresh] != END) & _is_recent(items.period[fresh], calendar, now)]
    fresh = fresh[glance.ended[items.item[fresh]] < 0.5]
    items.after[fresh] = glance.level[items.item[fresh]]
    # Each side is taken with the catalogue as it then was, so that an item which merely stayed
    # while others moved has not changed.
    early, late = ((items.period + x).clip(0, now - 1) for x in (-CONFIRMATION, CONFIRMATION))
    late[fresh] = now - 1
    before = items.before * _scale(model, items.item, early)
    after = items.after * _scale(model, items.item, late)
    ratio = np.where(items.after > items.before, after / (before + 1e-9), before / (after + 1e-9))
    items = items._replace(before=before, after=after)
    items = items.take((items.what != JUMP) | (ratio > SMALLEST_JUMP))
    if model.course is None:
        return items
    period, before, after = model.course.jumps()
    everyone, last = np.arange(model.size), np.full(model.size, now - 1)
    total = (glance.level * (1 - glance.ended)) @ _scale(model, everyone, last)
    total *= _scale(model, 0 * period, period, False) / _scale(model, everyone[:1], last[:1], False)
    total /= np.exp(model.course.level[-1])
    whole = Changes(
        0 * period + CATALOGUE,
        period,
        0 * period + JUMP,
        total * np.exp(before),
        total * np.exp(after),
    )
    both = Changes(*map(np.concatenate, zip(whole, items, strict=True)))
    return both.take(np.argsort(both.period, kind="stable"))


def _scale(model: Forecaster, items: Array, periods: Array, level: bool = True) -> Array:
    """What turns an item's level in a period into units."""
    logs = np.zeros(len(items))
    if level and model.course is not None:
        logs += model.course.level[periods]
    for source, coefficients, *_ in model.effects.parts:
        if isinstance(source, Trend):
            logs += rows(coefficients, items)[:, 0] * source.time(periods)
    return np.exp(logs) * rows(model.effects.typical, items)


def news(changes: Changes, calendar: Calendar | None, now: int) -> Changes:
    """Each item's last change, if it is an end or was recent."""
    latest = changes.take(changes.latest())
    return latest.take((latest.what == END) | _is_recent(latest.period, calendar, now))


def _is_recent(periods: Array, calendar: Calendar | None, now: int) -> Array:
    days = calendar.days if calendar else 0
    return periods >= now - max(_NEWS_PERIODS, _NEWS_DAYS / days if days else 0)


def in_words(changes: Changes, calendar: Calendar | None, now: int) -> list[str]:
    """A phrase for each change.

    >>> weeks = Calendar(int(np.datetime64("2025-01-06").astype(int)), 7, 0)
    >>> in_words(Changes(*np.array([[0], [9], [JUMP], [40], [6]])), weeks, now=20)
    ['fell from 40 to 6 a week in March']
    """
    unit = "period" if calendar is None else calendar.unit
    phrases = []
    for _, period, what, before, after in zip(*changes, strict=True):
        when, was, became = _when(period, calendar, now), _rate(before), _rate(after)
        if what == JUMP:
            phrases.append(
                f"{'fell' if after < before else 'rose'} from {was} to {became} a {unit} {when}"
            )
        elif what == END:
            phrases.append(f"stopped selling {when}, from {was} a {unit}")
        else:
            verb = "began" if what == LAUNCH else "went back to"
            phrases.append(f"{verb} selling {when}, at {became} a {unit}")
    return phrases


def _when(period: int, calendar: Calendar | None, now: int) -> str:
    if calendar is None:
        return "in the last period" if period == now - 1 else f"{now - period:,} periods ago"
    day, today = calendar.dates(np.array([period, now])).tolist()
    month = MONTH_NAMES[day.month - 1] + f" {day.year}" * ((today - day).days > 300)
    return f"on {day.day} {month}" if calendar.days == 1 else f"in {month}"


def _rate(units: float) -> str:
    """To two figures, which is all that a level is known to."""
    return (
        np.format_float_positional(units, 2 - (units < 1), fractional=False, trim="-")
        if units < 1000
        else f"{float(f'{units:.2g}'):,.0f}"
    )


def table(changes: Changes, calendar: Calendar | None, codes: Array | None) -> dict[str, Array]:
    items = changes.item.tolist() if codes is None else codes[changes.item].tolist()
    return {
        "item": [None if at == CATALOGUE else x for at, x in zip(changes.item, items, strict=True)],
        "period": changes.period if calendar is None else calendar.dates(changes.period),
        "what": WHAT[changes.what].tolist(),
        "before": changes.before,
        "after": changes.after,
    }
