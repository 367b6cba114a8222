"""Share a cash budget between orders, for the most saving in expected cost.

As in `knapsack`, a price on money settles most items, and `beam` searches the rest. But savings are
simulated at a few sizes of order, so each item's best choice is read off a list.
"""

from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.precision import Array
from eb_jax.decisions import beam
from eb_jax.decisions.budget import Budget

_IN_DOUBT = 200  # items whose choices are searched, once a price on money has settled the rest
_MENU_SIZE = 64
_SEARCH_WIDTH = 1024


class Curves(NamedTuple):
    """(items, points): orders in packs, and what each saves over the first.

    The first is the least that must be ordered, and the last is the best with no budget. Any
    number of packs from the second to the last may be ordered.
    """

    packs: Array
    saving: Array


def within_cash(curves: Curves, pack_size: Array, cost: Array, budget: Budget) -> Array:
    """The orders, in units, that save most while `cost * order` stays within the budget."""
    least, best = (curves.packs[:, at] * pack_size for at in (0, -1))
    if budget.covers(cost, best):
        return best
    needed = budget.committed(cost, least)
    # A plan that spends the whole budget can come out a rounding error either side of it.
    for slack in (1e-12, -1e-12):
        money = max(budget.amount * (1 + slack) - needed, 0.0)
        order = _allocate(curves, cost * pack_size, money) * pack_size
        if budget.covers_as_written(cost, order):
            break
    return order


def _allocate(curves: Curves, pack_cost: Floats, money: float) -> Floats:
    packs, saving = curves
    spend, rows = pack_cost[:, None] * (packs - packs[:, :1]), np.arange(len(packs))

    def choice_at(price: float) -> Array:
        return (saving - price * spend).argmax(axis=1)

    too_low, price = 0.0, np.max(saving / np.where(spend > 0, spend, np.inf), initial=0.0) * 2
    for _ in range(60):
        middle = (too_low + price) / 2
        if spend[rows, choice_at(middle)].sum() <= money:
            price = middle
        else:
            too_low = middle
    at = choice_at(price)
    chosen, spare = packs[rows, at], money - spend[rows, at].sum()

    regret = least_regret(spend, saving - price * spend, at)
    regret[spend[:, 1] > money] = np.inf
    doubtful = np.argsort(regret, kind="stable")[: min(_IN_DOUBT, np.isfinite(regret).sum())]
    if not doubtful.size:
        return chosen
    choices, menus = [], []
    for i in doubtful:
        favoured = chosen[i], chosen[i] + spare // pack_cost[i]
        sizes, gain = sizes_to_search(packs[i], saving[i], _MENU_SIZE, *favoured)
        choices.append(sizes)
        menus.append(beam.Menu(pack_cost[i] * (sizes - sizes[0]), gain))
    money = spare + spend[doubtful, at[doubtful]].sum()
    record = saving[doubtful, at[doubtful]].sum()
    found, _ = beam.search(menus, money, record, 1e-9 * abs(record), _SEARCH_WIDTH)
    if found is not None:
        chosen[doubtful] = [some[choice] for some, choice in zip(choices, found, strict=True)]
    return chosen


def least_regret(spend: Floats, surplus: Floats, at: Ints) -> Floats:
    """What each item gives up by leaving `at`, for each unit of money moved; NaN if it cannot."""
    own = np.arange(len(at)), at, None
    moved = np.abs(spend - spend[own])
    return np.fmin.reduce((surplus[own] - surplus) / np.where(moved > 0, moved, np.nan), 1)


def sizes_to_search(
    packs: Floats, saving: Floats, points: int, *favoured: float
) -> tuple[Floats, Floats]:
    """One item's orders and savings: all of them, or else a grid and the `favoured` ones."""
    grid = np.linspace(packs[1], packs[-1], points).round()
    sizes = np.unique(np.r_[packs, grid, np.clip(favoured, packs[1], packs[-1])])
    known, first = np.unique(packs, return_index=True)
    return sizes, np.interp(sizes, known, saving[first])
