"""Make each supplier's order worth nothing or at least its minimum, for the most saving.

A price on money settles most of it, for all suppliers at once. A supplier who would fall short
gets a lower price of its own, at which it just reaches the minimum. Dynamic programming then
searches the items and suppliers that are most in doubt, and so solves a small case exactly.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.cash import least_regret, sizes_to_search

_ITEMS_IN_DOUBT, _SUPPLIERS_IN_DOUBT = 24, 16
_SIZES = 48  # of one item's order
_KEPT = 512  # combinations
_CENT = 1e-9  # of a sum of money, by which rounding may miss it


class Menus(NamedTuple):
    """(items, points): orders in packs, rising, and what each saves.

    The first is the least that must be ordered; any size from the second to the last may be.
    """

    packs: Array
    saving: Array
    pack_cost: Array  # (items,)


class _Front(NamedTuple):
    """Combinations: each one's spend and saving, and the (combinations, items) packs in it."""

    spend: Array
    saving: Array
    packs: Array


def meet_minimums(menus: Menus, supplier: Ints, minimum: Floats, money: float) -> Floats:
    """Each item's order in packs. `minimum` is by supplier, and `money` may be infinite."""
    spend, rows = menus.packs * menus.pack_cost[:, None], np.arange(len(supplier))
    minimum, money = minimum * (1 - _CENT), money * (1 + 1e-12)

    def total(values: Floats) -> Array:
        return np.bincount(supplier, values, len(minimum))

    def best_at(price: Floats) -> Ints:
        return (menus.saving - price[supplier, None] * spend).argmax(axis=1)

    moved = np.diff(spend, axis=1)
    steepest = np.abs(np.diff(menus.saving, axis=1)) / np.where(moved > 0, moved, np.inf)
    limit = np.full(len(minimum), 2 * steepest.max(initial=0) + 1)
    reaching = _highest(lambda price: total(spend[rows, best_at(price)]) >= minimum, -limit, limit)
    possible = total(spend[:, -1]) >= minimum
    bound = possible & (total(menus.packs[:, 0]) > 0)  # floors and promises cannot be put off

    def respond(price: float) -> tuple[Ints, Floats, Bools]:
        at = best_at(np.minimum(price, reaching))
        surplus = total(menus.saving[rows, at] - price * spend[rows, at])
        return at, surplus, possible & (bound | (surplus > 0))

    def too_dear(price: float) -> bool:
        at, _, placed = respond(price)
        return total(spend[rows, at])[placed].sum() > money

    price = _price_of_money(too_dear, limit[0]) if too_dear(0.0) else 0.0
    at, surplus, placed = respond(price)
    packs, value = menus.packs[rows, at] * placed[supplier], total(spend[rows, at])
    order = np.argsort(supplier, kind="stable")
    members = np.split(order, np.searchsorted(supplier[order], np.arange(1, len(minimum))))

    def options(who: int) -> _Front:
        own = members[who]
        front = _orders_of(menus, own, at[own], min(price, reaching[who]), minimum[who], money)
        if bound[who]:
            return front
        nothing = 0.0, 0.0, np.zeros((1, len(own)))
        return _Front(*(np.r_[a, b] for a, b in zip(nothing, front, strict=True)))

    searched = np.flatnonzero(possible & ((reaching < 0) | np.isfinite(money)))
    if np.isinf(money):
        for who in searched.tolist():
            front = options(who)
            packs[members[who]] = front.packs[front.saving.argmax()]
        return packs
    if len(searched) > _SUPPLIERS_IN_DOUBT:  # the closest calls, and the largest for their choice
        close = np.argsort(np.abs(surplus[searched]) / (value[searched] + _CENT))
        large = np.argsort(-(value * placed)[searched])
        searched = searched[np.union1d(*(x[: _SUPPLIERS_IN_DOUBT // 2] for x in (close, large)))]
    items = np.concatenate([rows[:0], *(members[who] for who in searched)])
    packs[items] = 0
    spare = money - packs @ menus.pack_cost
    front = _combined([options(who) for who in searched.tolist()], 0, spare)
    if spare < 0 or not len(front.spend):
        raise InputError(
            "order_budget is too small for the minimums of the suppliers whose items have a "
            "service floor or are promised to customers",
            argument="order_budget",
        )
    packs[items] = front.packs[front.saving.argmax()]
    return packs


def best_menus(rivals: Sequence[Menus], money: float) -> Ints:
    """For each item, which of its menus to order from, for the most saving within a budget."""
    spend = np.hstack([menus.packs * menus.pack_cost[:, None] for menus in rivals])
    saving, rows = np.hstack([menus.saving for menus in rivals]), np.arange(len(spend))

    def best_at(price: float) -> Ints:
        return (saving - price * spend).argmax(axis=1)

    price = _price_of_money(lambda price: spend[rows, best_at(price)].sum() > money, 1e9)
    at = best_at(price)
    doubtful = least_regret(spend, saving - price * spend, at).argsort()[:_ITEMS_IN_DOUBT]
    spare = money - spend[rows, at].sum() + spend[doubtful, at[doubtful]].sum()
    points = np.arange(spend.shape[1])[:, None]
    front = _combined([_Front(spend[row], saving[row], points) for row in doubtful], 0, spare)
    if len(front.spend):
        at[doubtful] = front.packs[front.saving.argmax()]
    return at * len(rivals) // len(points)


def _price_of_money(too_dear: Callable[[float], bool], limit: float) -> float:
    """Just above the highest at which the orders still cost too much."""
    highest = _highest(lambda price: np.array([too_dear(price[0])]), np.zeros(1), np.full(1, limit))
    return float(highest[0]) * (1 + 1e-6) + 1e-9


def _highest(holds: Callable[[Floats], Bools], low: Floats, high: Floats) -> Floats:
    """Where falling conditions last hold. Prices span many scales, so it bisects their arcsinh."""
    low, high = np.arcsinh(1e6 * low), np.arcsinh(1e6 * high)
    for _ in range(32):
        middle = (low + high) / 2
        good = holds(np.sinh(middle) / 1e6)
        low, high = np.where(good, middle, low), np.where(good, high, middle)
    return np.sinh(low) / 1e6


def _orders_of(
    menus: Menus, items: Ints, at: Ints, price: float, minimum: float, money: float
) -> _Front:
    """One supplier's orders that reach its minimum. Only the items most in doubt leave `at`."""
    packs, saving, pack_cost = (part[items] for part in menus)
    spend, rows = packs * pack_cost[:, None], np.arange(len(items))
    surplus = saving - price * spend
    doubtful, settled = np.split(least_regret(spend, surplus, at).argsort(), [_ITEMS_IN_DOUBT])
    # No choice can be best that gives up more than `at` does by passing the minimum.
    slack = np.inf if np.isfinite(money) else -price * (spend[rows, at].sum() - minimum)
    fixed = settled, at[settled]
    fronts = [_Front(spend[fixed].sum()[None], saving[fixed].sum()[None], packs[fixed][None])]
    for row in doubtful:
        sizes, gain = sizes_to_search(packs[row], saving[row], _SIZES)
        near = surplus[row, at[row]] - (gain - price * sizes * pack_cost[row]) <= slack + _CENT
        fronts.append(_Front(sizes[near] * pack_cost[row], gain[near], sizes[near, None]))
    front = _combined(fronts, minimum, money)
    return front._replace(packs=front.packs[:, np.argsort(np.r_[settled, doubtful])])


def _combined(fronts: Sequence[_Front], least: float, most: float) -> _Front:
    """The unbeaten ways to take one from each, for a spend from `least` to `most`."""
    spend, saving, trail = np.zeros(1), np.zeros(1), []
    to_come = sum(front.spend.max(initial=0) for front in fronts)
    for front in fronts:
        spend = np.add.outer(spend, front.spend).ravel()
        saving = np.add.outer(saving, front.saving).ravel()
        to_come -= front.spend.max(initial=0)
        kept = np.flatnonzero((spend <= most) & (spend + max(to_come, 0) >= least))
        kept = kept[_unbeaten(spend[kept], saving[kept], least, np.isfinite(most))]
        spend, saving = spend[kept], saving[kept]
        trail.append(kept)
    parts, at = [np.zeros((len(spend), 0))], np.arange(len(spend))
    for front, kept in zip(reversed(fronts), reversed(trail), strict=True):
        at, choice = np.divmod(kept[at], max(len(front.spend), 1))
        parts.insert(0, front.packs[choice])
    return _Front(spend, saving, np.hstack(parts))


def _unbeaten(spend: Floats, saving: Floats, least: float, limited: bool) -> Ints:
    """Short of the minimum more spend is better, unless money is limited; beyond it, less is."""

    def records(order: Ints) -> Ints:
        best = np.maximum.accumulate(np.r_[-np.inf, saving[order]])[:-1]
        return order[saving[order] > best]

    order = np.lexsort((-saving, spend.round(9)))
    short, enough = order[spend[order] < least], records(order[spend[order] >= least])
    if limited:
        short = short[np.unique(spend[short].round(9), return_index=True)[1]]
    else:
        short, enough = records(short[::-1])[::-1], enough[-1:]
    kept = np.r_[short, enough]
    if len(kept) <= _KEPT:
        return kept
    # The best in each band of spend, and those at the edges, on which feasibility may rest.
    band = ((spend[kept] - spend[kept[0]]) * (_KEPT / np.ptp(spend[kept]))).astype(int)
    order = np.lexsort((-saving[kept], band))
    best = kept[order[np.unique(band[order], return_index=True)[1]]]
    return np.unique(np.r_[best, kept[0], kept[-1], enough[:1]])
