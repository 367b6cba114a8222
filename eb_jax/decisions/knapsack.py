"""Share a budget between items whose gain is concave once a first unit is bought.

A price on money (a Lagrange multiplier) settles almost every item and bounds the best total.
See Everett (1963), "Generalized Lagrange multiplier method for solving problems of optimum
allocation of resources". Where that leaves a gap, `exchanges` searches the items left in doubt.
"""

import itertools

import numpy as np

from eb_jax.core.loops import choose
from eb_jax.decisions.exchanges import Exchanges
from eb_jax.decisions.purchases import Basket, Purchases

_EXACT = 1e-7  # gaps below this share of the profit are not searched at all
_GOOD = 1e-4  # and below this one, not searched again more widely
_SEARCH_WIDTHS = (256, 2048)
_MAX_PRICE_STEPS = 200
_MAX_TOP_UPS = 8
_SAMPLE = 8192


def allocate(purchases: Purchases, money: float, baseline: float) -> tuple[Basket, float]:
    """The basket with the most gain for `money`, and a gain that none exceeds.

    Tolerances are shares of the total profit, which is `baseline` plus the gain.
    """
    if purchases.cost @ purchases.most <= money:
        return Basket(purchases.most, purchases.most_gain), purchases.most_gain.sum()
    price, lean, rich = _find_price(purchases, money)
    bound = price * money + np.sum(lean.gains - price * purchases.cost * lean.units)
    start = _blend(purchases, lean, rich, money)
    best = _top_up(purchases, start, money, bound - _EXACT * abs(baseline + bound))

    def within(share: float) -> bool:
        return bound - best.gains.sum() <= share * abs(baseline + best.gains.sum())

    if not within(_EXACT):
        exchanges = Exchanges(purchases, start, price, money)
        for width, lumps_first in itertools.product(_SEARCH_WIDTHS, (True, False)):
            tolerance = _EXACT * abs(baseline + best.gains.sum())
            best, ceiling = exchanges.search(best, width, lumps_first, tolerance)
            bound = min(bound, ceiling)
            if not within(_EXACT):
                best = _top_up(purchases, _rebalance(purchases, best, money), money, bound)
            if within(_GOOD):
                break
    return best, bound


def _find_price(purchases: Purchases, money: float) -> tuple[float, Basket, Basket]:
    """The price of money at which two baskets are both the best: `lean` fits, and `rich` does not.

    Each step tries the slope of the chord between the two. An item on which they agree is
    settled, so the work shrinks with the bracket.
    """
    cost = purchases.cost
    lean = Basket(np.zeros_like(purchases.most), np.zeros_like(cost))
    rich = Basket(purchases.most, purchases.most_gain).copy()
    unsettled = np.arange(cost.size)
    guesses = _guess_prices(purchases, money)
    too_low, enough = 0.0, np.inf
    for _ in range(_MAX_PRICE_STEPS):
        low, high, each = lean.take(unsettled), rich.take(unsettled), cost[unsettled]
        slope = np.sum(high.gains - low.gains) / (each @ (high.units - low.units))
        guesses = [guess for guess in guesses if too_low < guess < enough]
        price = guesses[0] if guesses else max(slope, 0.0)
        trial = purchases.best_at(price, unsettled)
        # Only rounding can take a choice outside the bracket, or leave it on the chord.
        trial = choose((trial.units >= low.units) & (trial.units <= high.units), trial, low)
        extra = each @ (trial.units - low.units)
        on_chord = np.sum(trial.gains - low.gains) - slope * extra <= 1e-13 * high.gains.sum()
        if not guesses and (on_chord or np.array_equal(trial.units, high.units)):
            break
        if cost @ lean.units + extra <= money:
            enough = price
            lean.put(unsettled, trial)
        else:
            too_low = price
            rich.put(unsettled, trial)
        unsettled = unsettled[lean.units[unsettled] < rich.units[unsettled]]
        if not unsettled.size:
            break
    return price, lean, rich


def _guess_prices(purchases: Purchases, money: float) -> list[float]:
    """Prices likely to lie just either side of the right one, from a sample of a long list."""
    if purchases.cost.size < 8 * _SAMPLE:
        return []
    sample = purchases.take(np.random.default_rng(0).choice(purchases.cost.size, _SAMPLE))
    share = money / (purchases.cost @ purchases.most)
    margin = 0.05 * np.sqrt(share * (1 - share)) + 4 / _SAMPLE
    full = sample.cost @ sample.most
    return [_find_price(sample, s * full)[0] for s in (share + margin, share - margin) if 0 < s < 1]


def _blend(purchases: Purchases, lean: Basket, rich: Basket, money: float) -> Basket:
    """Move items from the lean basket to the rich one while the money lasts: all are ties."""
    extra = purchases.cost * (rich.units - lean.units)
    return choose(np.cumsum(extra) <= money - purchases.cost @ lean.units, rich, lean)


def _rebalance(purchases: Purchases, basket: Basket, money: float) -> Basket:
    """The same items in better amounts: with their first units paid for, the rest is concave."""
    items = np.flatnonzero((basket.units > 0) & (purchases.most > 1))
    first, chosen = purchases.basket(items, np.ones(items.size)), purchases.take(items)
    rest = chosen._replace(
        start=chosen.start + 1,
        start_profit=chosen.start_profit + first.gains,
        most=chosen.most - 1,
        most_gain=chosen.most_gain - first.gains,
    )
    left = money - purchases.cost @ basket.units + rest.cost @ (basket.units[items] - 1)
    if not 0 < left < rest.cost @ rest.most:
        return basket
    more = _top_up(rest, _blend(rest, *_find_price(rest, left)[1:], left), left, np.inf)
    better = basket.copy()
    better.put(items, Basket(more.units + 1, more.gains + first.gains))
    return better if better.gains.sum() > basket.gains.sum() else basket


def _top_up(purchases: Purchases, basket: Basket, money: float, enough: float) -> Basket:
    """Spend what is left, each time on the one item that gains most from it."""
    basket = basket.copy()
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
