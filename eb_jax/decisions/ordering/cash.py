"""Share a cash budget between orders, for the most saving in expected cost.

As in `knapsack`, a price on money settles most items, and `beam` searches the rest. But savings are
simulated at a few sizes of order, so each item's best choice is read off a list.
"""

from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import Floats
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

    # Those in doubt give up least, for each unit of money, by a change either way.
    surplus = saving - price * spend
    moved = np.abs(spend - spend[rows, at, None])
    lost = surplus[rows, at, None] - surplus
    regret = np.divide(lost, moved, out=np.full(lost.shape, np.inf), where=moved > 0)
    regret = np.where(spend[:, 1:2] > money, np.inf, regret).min(axis=1)
    doubtful = np.argsort(regret, kind="stable")[: min(_IN_DOUBT, np.isfinite(regret).sum())]
    if not doubtful.size:
        return chosen
    choices = [_choices(packs[i], chosen[i], chosen[i] + spare // pack_cost[i]) for i in doubtful]
    menus = [
        beam.Menu(pack_cost[i] * (some - some[0]), _between(packs[i], saving[i], some))
        for i, some in zip(doubtful, choices, strict=True)
    ]
    money = spare + spend[doubtful, at[doubtful]].sum()
    record = saving[doubtful, at[doubtful]].sum()
    found, _ = beam.search(menus, money, record, 1e-9 * abs(record), _SEARCH_WIDTH)
    if found is not None:
        chosen[doubtful] = [some[choice] for some, choice in zip(choices, found, strict=True)]
    return chosen


def _choices(packs: Floats, *favoured: float) -> Floats:
    """The orders to search for one item: all of them, or else a grid and the `favoured` ones."""
    grid = np.linspace(packs[1], packs[-1], _MENU_SIZE).round()
    return np.unique(np.r_[packs, grid, np.clip(favoured, packs[1], packs[-1])])


def _between(packs: Floats, saving: Floats, wanted: Floats) -> Floats:
    known, first = np.unique(packs, return_index=True)
    return np.interp(wanted, known, saving[first])
