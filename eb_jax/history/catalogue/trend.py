"""The catalogue's growth: one slope over the recent past, which dies away ahead.

The damping is Gardner and McKenzie's (1985).
"""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.data.calendar import Calendar
from eb_jax.history.data.terms import Term

_STRETCHES = 4
_SHORTEST_STRETCH = 3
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

    def term(self, periods: Array) -> Term:
        """Level before the first stretch, and ahead no more than a stretch and a half's growth."""
        time = np.maximum(periods - (self.end - 1), 1 - _STRETCHES * self.stretch)
        limit = 1.5 * self.stretch
        damped = np.where(time > 0, -limit * np.expm1(-np.abs(time) / limit), time)
        return Term.times(damped[None].astype(np.float32))
