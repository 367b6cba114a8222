"""Search a chunk's shelves for the orders that cost least."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import Bools, Floats
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.rollout import BLOCK
from eb_jax.decisions.ordering.shelf import Shelf

_GRID = 8
_NEAR_ENOUGH = 0.02  # of a lot's size, which moves its cost by 0.02%
_SLOW = 1.5  # units a review, below which one unit more or less is a large share of the cost


class Choice(NamedTuple):
    """The outcome of a search.

    Attributes:
        packs: The best order.
        least: The fewest packs that meet the floors.
        charge: That of its lots; 0 for a top-up.
        saving: What the order saves over none; NaN where the search did not find that out.
        close: Whether it is a close call.
    """

    packs: Array
    least: Array
    charge: Array
    saving: Array
    close: Array


def best_top_up(shelf: Shelf) -> Choice:
    """The best order, where placing one costs nothing."""
    least, myopic = shelf.bounds()
    terms, free = shelf.terms, np.zeros_like(least)
    below = terms.fewest_packs - 1  # the sizes between none and the smallest order are skipped

    def packs(rank: Floats) -> Floats:
        return np.where(rank.T > 0, rank.T + below, 0).T

    low, high = (
        np.maximum(terms.rounded_up(x) / terms.pack_size - below, 0) for x in (least, myopic)
    )
    found = _minimise(lambda rank, n: shelf.total_cost(packs(rank), n, free), low, high, high > low)
    # The last unit's cost is a sum of rare shortages, over the reviews for which it lingers.
    demand = shelf.rate * shelf.clock.review
    lingers = 1 / demand.clip(1 / shelf.clock.reviews, 1)
    variance = terms.holding_cost * shelf.clock.review * terms.shortage_cost
    close = (demand < _SLOW) & (found.margin < 2.5 * np.sqrt(variance * lingers / shelf.draws))
    saving = np.where(low == 0, found.cost_at_low - found.cost, np.nan)
    return Choice(packs(found.best), packs(low), free, saving, close)


def best_lot(shelf: Shelf, charge: Floats, always: bool) -> Choice:
    """The lot that costs least for each review it lasts, and that cost, given a guess at it.

    Costs are counted beyond those of topping up freely. With steady demand this is the renewal
    ratio that the best (s, S) policy minimises; otherwise it is a heuristic.
    Unless `always`, there is no lot for an item that would not even be topped up.
    """
    terms = shelf.terms
    least, myopic = shelf.bounds()
    wanted = always | (myopic > 0)
    usual = shelf.need().clip(least, myopic)
    top_ups = terms.rounded_up(np.linspace(usual, myopic, BLOCK).round()).T
    shelf.gap = None
    baseline = shelf.costs(top_ups, BLOCK * wanted)[0].min(axis=1, keepdims=True)
    shelf.expect_lots(charge)

    def cost_a_review(packs: Floats, count: Floats) -> Floats:
        cost, reviews = shelf.costs(packs * terms.pack_size[:, None], count)
        return (terms.order_cost[:, None] + cost - baseline) / np.maximum(reviews, 1e-9)

    least = np.ceil(least / terms.pack_size)
    low = np.maximum(least, terms.fewest_packs)
    lot = terms.economic_lot(shelf.rate)
    high = np.maximum(np.ceil((myopic + 2 * lot) / terms.pack_size), low)
    found = _minimise(cost_a_review, low, high, wanted, _NEAR_ENOUGH * lot / terms.pack_size)
    charge = np.where(wanted, np.maximum(found.cost, 0), charge)
    return Choice(
        found.best * wanted, low * (least > 0), charge, np.nan * low, np.zeros(len(low), bool)
    )


class _Found(NamedTuple):
    best: Array
    cost: Array
    margin: Array  # by which it beat the next best
    cost_at_low: Array


def _minimise(
    cost: Callable[[Array, Array], Array], low: Floats, high: Floats, wanted: Bools, near: Array = 0
) -> _Found:
    """The cheapest whole numbers within bounds, on finer grids down to steps of 1 or `near`."""
    rows, places = np.arange(len(low)), np.arange(_GRID)
    found, lowest = _Found(low, 0 * low, np.full(len(low), np.inf), 0 * low), low
    while wanted.any():
        count = np.minimum(high - low + 1, _GRID)
        step = (high - low) / np.maximum(count - 1, 1)
        grid = np.minimum(low[:, None] + np.round(step[:, None] * places), high[:, None])
        costs = np.where(places < count[:, None], cost(grid, count * wanted), np.inf)
        at, ranked = costs.argmin(axis=1), np.sort(costs, axis=1)
        best = grid[rows, at]
        at_low = np.where(low == lowest, costs[:, 0], found.cost_at_low)
        new = best, ranked[:, 0], ranked[:, 1] - ranked[:, 0], at_low
        found = _Found(*np.where(wanted, new, found))
        wanted = wanted & (step > np.maximum(near, 1))
        low = np.minimum(grid[rows, np.maximum(at - 1, 0)] + 1, best)
        high = np.maximum(grid[rows, np.minimum(at + 1, _GRID - 1)] - 1, best)
    return found
