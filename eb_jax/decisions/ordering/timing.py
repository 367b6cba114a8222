"""Fit times that are not whole periods to a search that runs in whole steps.

Each item gets steps of its own. A review interval is a whole number of them, each at most a period
long, and the first is cut short so that one begins just as today's order arrives. A period's
demand falls at random within it, and so is split between steps binomially.
"""

from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.forecasts import Forecast
from eb_jax.decisions.ordering.intervals import Clock
from eb_jax.decisions.ordering.terms import Terms

_EXACT = 1e-9
_NEVER = -1e30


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
    bounds, ahead = np.searchsorted(due.item, np.arange(len(step) + 1)), int(np.ceil(start))

    def paths(items: Ints, steps: int, draws: int) -> tuple[Array, Array | None]:
        drawn = forecast.paths(items, steps + ahead, draws)
        demand = np.array(drawn[:, :steps], np.float32)
        early = np.full(demand.shape, _NEVER, np.float32) if late.any() else None
        for row in np.flatnonzero(uneven[items]):
            item = items[row]
            own = np.arange(bounds[item], bounds[item + 1])
            inside = own[late[own]]
            edges = (origin[item] + step[item] * np.arange(steps + 1)).clip(0)
            so_far = _demand_by(drawn[row], start + np.r_[edges, due.wait[inside]])
            demand[row] = np.diff(so_far[: steps + 1], axis=0)
            for delivery, by_then in zip(inside, so_far[steps + 1 :], strict=True):
                assert early is not None
                k = at[delivery]
                before = due.units[own[(own < delivery) & (at[own] == k)]].sum()
                early[row, k] = np.maximum(early[row, k], by_then - so_far[k] - before)
        return demand, early

    exact_up_to = np.where(uneven, 0, forecast.exact_up_to)
    return forecast._replace(
        mean=forecast.mean * step, exact_up_to=exact_up_to, stepped=paths
    ), stepped


def _demand_by(path: Array, times: Floats) -> Floats:
    """(times, draws): an item's demand up to each time, from its (periods, draws)."""
    times, which = np.unique(times.round(9), return_inverse=True)
    period = times.astype(int)
    part = times - period
    so_far = np.r_[np.zeros_like(path[:1], float), path.cumsum(axis=0, dtype=float)]
    found, cuts = so_far[period], np.flatnonzero(part > 0)
    # The same seed for every item, so that none depends on the others asked for.
    rng, rank = np.random.default_rng(0), cuts - np.searchsorted(period, period[cuts])
    for turn in np.unique(rank):
        cut = cuts[rank == turn]
        base, done = (found[cut - 1], part[cut - 1]) if turn else (found[cut], 0)
        rest = (so_far[period[cut] + 1] - base).astype(np.int64)
        found[cut] = base + rng.binomial(rest, ((part[cut] - done) / (1 - done))[:, None])
    return found[which]
