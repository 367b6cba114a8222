"""Share a budget between items whose gain is concave once a first unit is bought.

A price on money (a Lagrange multiplier) settles almost every item and bounds the best total.
Where that leaves a gap, `exchanges` searches the items that the price left in doubt.
"""

from typing import NamedTuple

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.decisions.exchanges import Exchanges
from eb_jax.decisions.purchases import Basket, Purchases

_EXACT = 1e-7  # gaps below this share of the profit are not searched at all
_GOOD = 1e-4  # and below this one, not searched again more widely
_SEARCH_WIDTHS = (256, 1024, 4096)
_MAX_PRICE_STEPS = 200
_MAX_TOP_UPS = 8


class Allocation(NamedTuple):
    """Units of each item, their total gain, and a gain that no affordable choice exceeds."""

    units: Array
    gain: float
    bound: float


def allocate(purchases: Purchases, money: float, baseline: float) -> Allocation:
    """The most gain for `money`. Tolerances are shares of the total profit, `baseline` + gain."""
    if purchases.cost @ purchases.most <= money:
        total = purchases.most_gain.sum()
        return Allocation(purchases.most, total, total)
    price, lean, rich = _find_price(purchases, money)
    bound = price * money + np.sum(lean.gains - price * purchases.cost * lean.units)
    start = _blend(purchases, lean, rich, money)
    best = _top_up(purchases, start, money, bound - _EXACT * abs(baseline + bound))

    def within(share: float) -> bool:
        return bound - best.gains.sum() <= share * abs(baseline + best.gains.sum())

    if not within(_EXACT):
        exchanges = Exchanges(purchases, start, price, money)
        for width in _SEARCH_WIDTHS:
            tolerance = _EXACT * abs(baseline + best.gains.sum())
            best, ceiling = exchanges.search(best, width, tolerance)
            bound = min(bound, ceiling)
            best = _top_up(purchases, best, money, bound - tolerance)
            if within(_GOOD):
                break
    return Allocation(best.units, best.gains.sum(), max(bound, best.gains.sum()))


def _find_price(purchases: Purchases, money: float) -> tuple[float, Basket, Basket]:
    """The price of money at which an affordable basket and a richer one are both the best.

    Each step tries the slope of the chord between the two. An item on which they agree is
    settled, so the work shrinks with the bracket.
    """
    cost = purchases.cost
    lean = Basket(np.zeros_like(purchases.most), np.zeros_like(cost))
    rich = Basket(purchases.most.copy(), purchases.most_gain.copy())
    unsettled = np.arange(cost.size)
    for _ in range(_MAX_PRICE_STEPS):
        low, high, each = lean.take(unsettled), rich.take(unsettled), cost[unsettled]
        price = np.sum(high.gains - low.gains) / (each @ (high.units - low.units))
        price = max(price, 0.0)
        trial = purchases.best_at(price, unsettled)
        # Only rounding can take a choice outside the bracket, or leave it on the chord.
        trial = trial.where((trial.units >= low.units) & (trial.units <= high.units), low)
        extra = each @ (trial.units - low.units)
        above_chord = np.sum(trial.gains - low.gains) - price * extra
        if above_chord <= 1e-13 * high.gains.sum() or np.array_equal(trial.units, high.units):
            break
        (lean if cost @ lean.units + extra <= money else rich).put(unsettled, trial)
        unsettled = unsettled[lean.units[unsettled] < rich.units[unsettled]]
    return price, lean, rich


def _blend(purchases: Purchases, lean: Basket, rich: Basket, money: float) -> Basket:
    """Move items from the lean basket to the rich one while the money lasts: all are ties."""
    extra = purchases.cost * (rich.units - lean.units)
    return rich.where(np.cumsum(extra) <= money - purchases.cost @ lean.units, lean)


def _top_up(purchases: Purchases, basket: Basket, money: float, enough: float) -> Basket:
    """Spend what is left, each time on the one item that gains most from it."""
    basket = Basket(basket.units.copy(), basket.gains.copy())
    for _ in range(_MAX_TOP_UPS):
        spare = money - purchases.cost @ basket.units
        units = np.minimum(basket.units + spare // purchases.cost, purchases.most)
        items = np.flatnonzero(units > basket.units)
        if not items.size or basket.gains.sum() >= enough:
            break
        offers = purchases.basket(items, units[items])
        rise = offers.gains - basket.gains[items]
        if rise.max() <= 0:
            break
        basket.put(items[rise.argmax()], offers.take(rise.argmax()))
    return basket
