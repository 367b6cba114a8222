"""Fit times that are not whole periods to a search that runs in whole steps.

Each item gets steps of its own. A review interval is a whole number of them, each at most a period
long, and the first is cut short so that one begins just as today's order arrives. A period's
demand falls at random within it, and so is split between steps binomially.
"""

import functools
from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.forecasts import Forecast
from eb_jax.decisions.ordering.intervals import Clock
from eb_jax.decisions.ordering.terms import Terms

_EXACT = 1e-9
_NEVER = -1e30
_PARTS, _UNITS, _COLUMNS = 364, 48, 728  # of the table of arrivals within a period


class Deliveries(NamedTuple):
    """Units already ordered, sorted by item and then by `wait`, in periods from the stock count."""

    item: Array
    wait: Array
    units: Array

    def by(self, item: Ints, time: Floats) -> Floats:
        """For each of some items, which may repeat, the units that come before its time."""
        span = max(self.wait.max(initial=0), time.max()) + 1
        keys, running = self.item * span + self.wait, np.r_[0, self.units.cumsum()]
        first, last = (np.searchsorted(keys, item * span + t) for t in (0, time))
        return running[last] - running[first]


def sums_before(group: Ints, values: Floats) -> Floats:
    """For each value, the sum of those before it in its group. `group` is sorted."""
    running = values.cumsum() - values
    return running - running[np.searchsorted(group, group)]


def step_length(terms: Terms) -> Floats:
    return terms.review / np.ceil(terms.review - _EXACT)


def in_steps(
    forecast: Forecast, terms: Terms, due: Deliveries, start: float
) -> tuple[Forecast, Terms]:
    """From terms in periods, for stock counted `start` periods into the forecast."""
    step = step_length(terms)
    lead_steps = np.ceil(terms.lead_time / step - _EXACT).clip(0) + 0.0
    origin = terms.lead_time - lead_steps * step  # where the first step would start, uncut
    stepped = terms._replace(
        lead_time=lead_steps,
        review=np.round(terms.review / step),
        holding_cost=terms.holding_cost * step,
        shortage_cost=terms.shortage_cost * np.where(terms.backorders, step, 1),
    )
    place = (due.wait - origin[due.item]) / step[due.item]
    # Those that come after all that is simulated count only towards the position.
    at = np.minimum(np.floor(place + _EXACT), Clock.of(stepped).periods[due.item]).astype(int)
    owing = np.flatnonzero((terms.owed > 0) & (terms.backorders == 0))
    arriving = np.zeros((len(step), int(np.r_[at, lead_steps[owing], -1].max()) + 1))
    np.add.at(arriving, (due.item, at), due.units)
    # Where other customers do not wait, those who were promised are served from today's order.
    arriving[owing, lead_steps[owing].astype(int)] -= terms.owed[owing]
    stepped = stepped._replace(arriving=arriving)

    late = (place - at > _EXACT) & (due.wait > 0) & (at < (lead_steps + stepped.review)[due.item])
    uneven = (origin < -_EXACT) | (step < 1) | (start > 0)
    uneven[due.item[late]] = True
    if not uneven.any():
        return forecast, stepped
    before = sums_before(due.item * (at.max(initial=0) + 1) + at, due.units)  # in the same step

    def paths(items: Ints, steps: int, draws: int) -> tuple[Array, Array | None]:
        drawn = forecast.paths(items, steps + int(np.ceil(start)), draws)
        edges = (origin[items, None] + step[items, None] * np.arange(steps + 1)).clip(0)
        rows, so_far = np.arange(len(items)), np.zeros((len(items), drawn.shape[1] + 1, draws), "f")
        for period in range(drawn.shape[1]):  # quicker than cumsum along a middle axis
            np.add(so_far[:, period], drawn[:, period], out=so_far[:, period + 1])
        by_edge = _demand_by(so_far, rows[:, None], start + edges)
        if not late.any():
            return np.diff(by_edge, axis=1), None
        first, last = (np.searchsorted(late_item, items, side) for side in ("left", "right"))
        early = np.full((len(items), steps, draws), _NEVER, np.float32)
        for turn in range((last - first).max()):
            row = rows[first + turn < last]
            own = inside[first[row] + turn]
            since = _demand_by(so_far, row, start + due.wait[own]) - by_edge[row, at[own]]
            early[row, at[own]] = np.maximum(early[row, at[own]], since - before[own, None])
        return np.diff(by_edge, axis=1), early

    inside, late_item = np.flatnonzero(late), due.item[late]
    exact_up_to = np.where(uneven, 0, forecast.exact_up_to)
    mean = forecast.mean * step
    return forecast._replace(mean=mean, exact_up_to=exact_up_to, stepped=paths), stepped


def _demand_by(so_far: Array, row: Ints, times: Floats) -> Array:
    """(*times.shape, draws) demand up to each time, from its totals at the ends of periods."""
    period, part = np.divmod(np.round(times * _PARTS).astype(np.int32), _PARTS)
    base = so_far[row, period]
    whole = so_far[row, np.minimum(period + 1, so_far.shape[1] - 1)] - base
    # Each path and period has its own column of the table, the same for every item.
    columns = (np.arange(base.shape[-1]) + 397 * np.arange(so_far.shape[1])[:, None]) % _COLUMNS
    cell = np.minimum(whole, _UNITS).astype(np.int32)
    cell += (part * (_UNITS + 1))[..., None]
    cell *= _COLUMNS
    cell += columns.astype(np.int32)[period]
    come = _arrivals().take(cell).astype(np.float32)
    if (many := np.nonzero(whole > _UNITS))[0].size:  # scaled to the right mean and variance
        share, scale = part[many[:-1]] / _PARTS, np.sqrt(whole[many] / _UNITS)
        come[many] = np.round(whole[many] * share + scale * (come[many] - _UNITS * share))
    return base + come


@functools.cache
def _arrivals() -> Array:
    """(parts, units + 1, columns), flat: how many of some units come by each part of a period."""
    strata = np.tile(np.arange(_COLUMNS) % _PARTS, (_UNITS, 1))
    when = np.random.default_rng(0).permuted(strata, axis=1)
    when = np.r_[np.full((1, _COLUMNS), _PARTS), when]
    return (when < np.arange(_PARTS)[:, None, None]).cumsum(axis=1, dtype=np.uint8).ravel()
