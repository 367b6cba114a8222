"""Choose among an item's offers and price breaks, for the least expected cost, price included.

Buying by an offer for good costs, a period,

    standing = price x rate + order cost x orders + the holding and shortage cost of its stock

The last is that of an (r, Q) policy over lead time and review (Hadley and Whitin, 1963, "Analysis
of inventory systems"), where Q is the offer's pack, minimum or economic lot.
Today's stock may not last until the offer with the least standing cost can deliver, so each costs

    the shortage before it delivers + (standing - least standing) x the periods that it must cover

Demand is taken to be negative binomial with the forecast's mean and variance. Simulating every
offer would multiply the time of the search, which then runs for the chosen one alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.batching import take
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.forecasts import Forecast
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.decisions.ordering.timing import Deliveries

_KNOTS = 6  # horizons at which the forecast is asked
_HALVINGS = 8


class Offers(NamedTuple):
    """Ways to buy, sorted by item."""

    item: Array
    supplier: Array  # numbered from 0
    price: Array
    usable: Array
    terms: Terms  # in periods and parts of one

    def least(self, values: Floats) -> Ints:
        """Each item's offer with the least value; of equals, the cheapest and then the first."""
        order = np.lexsort((self.price, values, ~self.usable, self.item))
        return order[np.flatnonzero(np.diff(self.item, prepend=-1))]


class _Total(NamedTuple):
    mean: Array
    variance: Array

    def _tail(self, least: Floats, power: int) -> Floats:
        """E[D (D - 1) ... ; D >= least], with `power` factors."""
        mean = self.mean + 1e-12
        chance = mean / np.maximum(self.variance, mean * (1 + 1e-4))
        size = mean * chance / (1 - chance)
        share = special.betainc((least - power).clip(1), size + power, 1 - chance)
        return mean**power * (1 + (power == 2) / size) * np.where(least > power, share, 1)

    def beyond(self, stock: Floats) -> Floats:
        """The demand that is expected beyond a whole stock."""
        stock = np.maximum(stock, 0)
        return np.maximum(self._tail(stock, 1) - stock * self._tail(stock, 0), 0)

    def beyond_all(self, stock: Floats) -> Floats:
        """`beyond`, added up over this stock and every larger one."""
        cross = (1 - stock) * (2 * self._tail(stock, 1) - stock * self._tail(stock, 0))
        return (self._tail(stock, 2) + cross) / 2

    def cycle_cost(self, level: Floats, span: Floats, holding: Floats, shortage: Floats) -> Floats:
        """A period's least cost, with positions spread evenly over a `span` near `level`."""
        low, high = np.maximum(level - span, -1), level.copy()
        for _ in range(_HALVINGS):
            at = np.flatnonzero(high - low > 1)
            some, middle = take(self, at), (low[at] + high[at] + 1) // 2
            saved = (some.beyond(middle) - some.beyond(middle + span[at])) / span[at]
            rises = (holding + shortage)[at] * saved <= holding[at]
            low[at], high[at] = np.where(rises, low[at], middle), np.where(rises, middle, high[at])
        short = (self.beyond_all(high) - self.beyond_all(high + span)).clip(0) / span
        return holding * (high + (span - 1) / 2 - self.mean) + (holding + shortage) * short

    def quantile(self, chance: Floats) -> Floats:
        """That of a gamma with the same moments, which is near enough where costs are flat."""
        scale = (self.variance + 1e-12) / (self.mean + 1e-12)
        return np.round(scale * special.gammaincinv(self.mean / scale + 1e-12, chance))


def choose(
    forecast: Forecast, offers: Offers, due: Deliveries, start: float, scarcity: float = 0.0
) -> Ints:
    """An offer for each item that has any. `scarcity` is what money saves elsewhere in a budget."""
    item, terms = offers.item, offers.terms
    own = np.unique(item, return_inverse=True)[1]
    if len(item) == own[-1] + 1:
        return np.arange(len(item))
    lead_time, review, holding = terms.lead_time, terms.review, terms.holding_cost
    longest = np.full(len(item), (lead_time + review).max())
    horizons = lead_time, lead_time + review, longest, 2 * longest
    before, through, far, farther = _totals(forecast, item, start, *horizons)
    rate = np.maximum(through.mean / (lead_time + review), 1e-9)
    rate = rate[offers.least(-lead_time)][own]  # one for all of an item's offers

    shortage = terms.shortage_cost / np.where(terms.backorders, 1, review)
    floor = np.maximum(terms.min_service, terms.min_fill_rate)
    shortage = np.maximum(shortage, holding * floor / (1 - floor))  # what the floor implies
    level = through.quantile(np.minimum(shortage / (shortage + holding + 1e-300), 1 - 1e-9))
    lot = np.maximum(terms.least_order, terms.rounded_up(terms.economic_lot(rate)))
    span = np.maximum(terms.pack_size, np.round(lot - rate * review / 2))
    placing = terms.order_cost * np.minimum(rate / lot, 1 / review)
    standing = offers.price * rate + placing + through.cycle_cost(level, span, holding, shortage)
    # A lot lasts for 1 / rate, whose mean grows with the rate's squared coefficient of variation.
    rise = farther.variance / (farther.mean + 1e-12) - far.variance / (far.mean + 1e-12)
    standing += holding * (span - 1) / 2 * np.clip(rise / (farther.mean - far.mean + 1e-12), 0, 1)
    fits = terms.most_packs > 0
    usual = offers.least(np.where(fits, standing, np.inf))[own]

    stock = terms.on_hand - terms.owed * (1 - terms.backorders)
    short = before.beyond(stock + due.by(item, lead_time))
    # What is owed costs for every period that it waits.
    waiting = short * (1 + np.minimum(short / rate, lead_time)) / 2 - stock.clip(max=0) * lead_time
    short = np.where(terms.backorders, waiting, short * review)
    covered = np.maximum(review + (lead_time[usual] - lead_time).clip(0), lot / rate)
    cost = shortage * short + (standing - standing[usual]) * covered
    cost += scarcity * offers.price * np.maximum(terms.least_order, rate * review)
    # A quicker offer that would bring nothing today can still fill the gap at a later review.
    needless = (lead_time < lead_time[usual]) & (stock + due.by(item, lead_time + review) >= level)
    return offers.least(np.where(fits & ~needless, cost, np.inf))


def _totals(forecast: Forecast, item: Ints, start: float, *horizons: Floats) -> list[_Total]:
    """Interpolated between a few whole horizons: the mean, and the variance over the mean."""
    assert forecast.moments is not None
    knots = np.unique([np.floor(horizons), np.ceil(horizons)]).clip(1)
    if len(knots) > _KNOTS:
        knots = np.geomspace(knots[0], knots[-1], _KNOTS).round()
    knots = np.unique(knots).astype(int)
    asked = np.array([forecast.moments(knot, start) for knot in knots.tolist()])
    means = np.r_[0 * asked[:1, 0], asked[:, 0]]
    ratios = np.r_[np.ones_like(means[:1]), asked[:, 1] / (asked[:, 0] + 1e-300)]
    found = []
    for horizon in horizons:
        place = np.interp(horizon, np.r_[0, knots], np.arange(len(knots) + 1))
        low = np.minimum(place.astype(int), len(knots) - 1)
        mean, ratio = (
            x[low, item] + (place - low) * (x[low + 1, item] - x[low, item])
            for x in (means, ratios)
        )
        found.append(_Total(mean, mean * ratio))
    return found
