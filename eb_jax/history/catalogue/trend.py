"""The catalogue's growth: one slope over the recent past, which dies away ahead.

The damping is Gardner and McKenzie's (1985).
"""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.data.calendar import Calendar
from eb_jax.history.data.terms import Term
from eb_jax.history.hyperparameters import HYPER

_STRETCHES = 4
_SHORTEST_STRETCH = 3
_NEGLIGIBLE = 0.003  # in logs, over a stretch
_YEARS, _UNDATED_PERIODS = 3, 48


class Trend(NamedTuple):
    """The periods from which it is learned: `_STRETCHES` of this length, before `end`."""

    stretch: int
    end: int

    @classmethod
    def before(cls, end: int, calendar: Calendar | None) -> Self | None:
        """None if the periods are too few."""
        span = _UNDATED_PERIODS if calendar is None else max(round(_YEARS * calendar.per_year), 12)
        stretch = int(min(end, span)) // _STRETCHES
        return cls(stretch, int(end)) if stretch >= _SHORTEST_STRETCH else None

    def sustained(self, path: Array) -> float:
        """The slope that has kept up through a (periods,) path, so that one step or spell has none.

        It is the median of those between eight runs of periods, shrunk by their disagreement.
        """
        recent = path[self.end - _STRETCHES * self.stretch : self.end]
        runs = np.array_split(np.c_[np.arange(len(recent)), recent], 2 * _STRETCHES)
        time, level = np.diff([run.mean(axis=0) for run in runs], axis=0).T
        slopes = level / time
        slope, error = (
            np.median(slopes),
            HYPER.trend_error * np.median(np.abs(slopes - np.median(slopes))),
        )
        slope *= max(1 - error**2 / (slope**2 + 1e-20), 0)
        slope *= abs(slope) * self.stretch > _NEGLIGIBLE
        lately = 2 * level[-3:].sum() / time[-3:].sum()
        return float(np.clip(slope, min(lately, 0), max(lately, 0)))

    def term(self, periods: Array) -> Term:
        return Term.times(self.time(periods)[None].astype(np.float32))

    def time(self, periods: Array) -> Array:
        """Level before the first stretch, and ahead no more than a stretch and a half's growth."""
        time = np.maximum(periods - (self.end - 1), 1 - _STRETCHES * self.stretch)
        limit = 1.5 * self.stretch
        return np.where(time > 0, -limit * np.expm1(-np.abs(time) / limit), time)
