"""Improve on the basket that a price of money picks, by dynamic programming.

Call an item's gain less `price` times its spend its surplus. Any affordable basket gains the
Lagrangian bound, less the surplus that its items give up, less `price` times the money unspent.
So only changes that give up little can help. They are tried item by item, keeping the
combinations that no cheaper one beats (Pisinger's expanding core, for multiple choices).
"""

from typing import NamedTuple

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.decisions.purchases import Basket, Purchases

_MAX_ITEMS = 2000
_MAX_COPIES = 64  # of one item that go before the other items, so that ties crowd nothing out
_WORK_PER_WIDTH = 8000  # combinations tried in one search, for each that it may keep


class _Outlook(NamedTuple):
    """The least that changing an item, or any of several, gives up."""

    loss: Array
    rate_up: Array  # for each unit of money more
    rate_down: Array  # for each unit of money less


class Exchanges:
    """Searches around `start`, in which every item has its greatest surplus at `price`."""

    def __init__(self, purchases: Purchases, start: Basket, price: float, money: float) -> None:
        self.purchases, self.start, self.price = purchases, start, price
        self.spare = money - purchases.cost @ start.units
        self.peak = start.units.copy()
        cost, bought = purchases.cost, start.units > 0

        up, down = np.full((2, cost.size), np.inf)
        if (idle := np.flatnonzero(~bought)).size:
            self.peak[idle] = np.maximum(purchases.peak_at(price, idle).units, 1)
        more = np.flatnonzero(start.units < purchases.most)
        up[more] = self._loss(more, purchases.basket(more, self.peak[more] + bought[more]))
        fewer = np.flatnonzero(bought)
        down[fewer] = self._loss(fewer, purchases.basket(fewer, start.units[fewer] - 1))
        drop = np.where(bought, np.maximum(start.gains - price * cost * start.units, 0), np.inf)
        self.outlook = _Outlook(
            loss=np.minimum.reduce([up, down, drop]),
            rate_up=up / (cost * np.where(bought, 1, purchases.most)),
            rate_down=np.minimum(down, drop / np.maximum(start.units, 1)) / cost,
        )

    def search(self, best: Basket, width: int, tolerance: float) -> tuple[Basket, float]:
        """A basket no worse than `best`, and a bound, keeping `width` combinations at a time."""
        origin = self.start.gains.sum()
        record = best.gains.sum() - origin
        gap = self.price * self.spare - record
        order = self._order(np.flatnonzero(self.outlook.loss < gap))
        # Entry k describes the items from the k-th on, which are still as in `start`.
        later = [np.minimum.accumulate(np.r_[np.inf, x[order][::-1]])[::-1] for x in self.outlook]
        held = (self.purchases.cost * self.start.units)[order]
        refundable = np.cumsum(np.r_[0.0, held[::-1]])[::-1]

        def promise(k: int, spend: Array, gain: Array) -> Array:
            """The most that each combination could gain by changing items from the k-th on."""
            loss, rate_up, rate_down = (x[k] for x in later)
            spare = self.spare - spend
            rate = np.where(spare > 0, min(rate_up, self.price), min(rate_down, 1e100))
            ceiling = gain + self.price * spare - np.maximum(loss, rate * np.abs(spare))
            return np.where(spare + refundable[k] * (1 + 1e-12) >= 0, ceiling, -np.inf)

        spend, gain = np.zeros((2, 1))
        trail: list[tuple[int, Basket, Array]] = []
        found, error, work, done = None, 0.0, 0, 0
        menus = self._menus(order[:_MAX_ITEMS], best, gap, width // 16)
        for item, (menu, loss, coarseness) in zip(order, menus, strict=False):
            if not spend.size or work > _WORK_PER_WIDTH * width:
                break
            done += 1
            gap = self.price * self.spare - record
            if self.outlook.loss[item] >= gap:
                continue
            menu = menu.take((loss < gap) | (menu.units == self.start.units[item]))
            extra = self.purchases.cost[item] * (menu.units - self.start.units[item])
            spend = np.add.outer(extra, spend).ravel()
            gain = np.add.outer(menu.gains - self.start.gains[item], gain).ravel()
            work += spend.size
            affordable = np.where(spend <= self.spare, gain, -np.inf)
            if affordable.max() > record:
                record, found = affordable.max(), (len(trail), int(affordable.argmax()))
            kept = np.flatnonzero(promise(done, spend, gain) > record + tolerance)
            chosen, thinning = _frontier(spend[kept], gain[kept], self.price, width)
            kept = kept[chosen]
            trail.append((item, menu, kept))
            spend, gain, error = spend[kept], gain[kept], error + thinning + coarseness
        ceiling = promise(done, spend, gain).max(initial=record + tolerance) + error
        return (best if found is None else self._retrace(trail, *found)), origin + ceiling

    def _loss(self, items: Array, new: Basket) -> Array:
        """The surplus given up by changing from `start` to `new`."""
        old = self.start.take(items)
        charge = self.price * self.purchases.cost[items] * (new.units - old.units)
        return np.maximum(charge - (new.gains - old.gains), 0.0)

    def _order(self, items: Array) -> Array:
        """Cheapest changes first, taking turns between those that spend and those that save."""
        turn = np.full(items.size, np.inf)
        for rates in (self.outlook.rate_up[items], self.outlook.rate_down[items]):
            order = np.lexsort((self.purchases.cost[items], rates))
            order = order[np.isfinite(rates[order])]
            position = np.arange(order.size)
            new = (np.diff(rates[order], prepend=-1) != 0) | (
                np.diff(self.purchases.cost[items[order]], prepend=-1) != 0
            )
            early = position - np.maximum.accumulate(position * new) < _MAX_COPIES
            place = np.where(early, np.cumsum(early), items.size + position)
            turn[order] = np.minimum(turn[order], place)
        return items[np.argsort(turn, kind="stable")]

    def _menus(
        self, items: Array, best: Basket, gap: float, size: int
    ) -> list[tuple[Basket, Array, float]]:
        """Each item's choices, their losses, and the most gained by a choice that is left out."""
        low = self._last_within(items, np.zeros(items.size), gap)
        high = self._last_within(items, self.purchases.most[items] + 1, gap)
        choices = []
        for item, first, last in zip(items, low, high, strict=True):
            if last - first < 3 * size:
                units = np.arange(first, last + 1)
            else:  # too many to list: a grid, finer near the choices that are known to be good
                offsets = np.geomspace(1, last - first, size // 2).round()
                near = np.add.outer(
                    [self.peak[item], best.units[item]], np.r_[0, offsets, -offsets]
                )
                grid = np.linspace(first, last, size).round()
                units = np.unique(np.r_[grid, near.ravel()].clip(first, last))
            choices.append(np.r_[0.0, units])
        lengths = np.array([units.size for units in choices], int)
        owners = np.repeat(items, lengths)
        listed = self.purchases.basket(owners, np.concatenate([np.zeros(0), *choices]))
        losses = self._loss(owners, listed)
        menus = []
        for end, length in zip(np.cumsum(lengths), lengths, strict=True):
            menu, loss = listed.take(slice(end - length, end)), losses[end - length : end].copy()
            skips = np.diff(menu.units[1:]) > 1
            if skips.any():  # a listed choice stands in for those above it, so must not be pruned
                loss[1:] = 0.0
            menus.append((menu, loss, np.diff(menu.gains[1:])[skips].max(initial=0.0)))
        return menus

    def _last_within(self, items: Array, outside: Array, gap: float) -> Array:
        """The furthest units from the peak, short of `outside`, that lose less than `gap`."""
        inside = self.peak[items]
        while (unsure := np.flatnonzero(np.abs(outside - inside) > 1)).size:
            middle = (inside[unsure] + outside[unsure]) // 2
            close = self._loss(items[unsure], self.purchases.basket(items[unsure], middle)) < gap
            inside[unsure[close]], outside[unsure[~close]] = middle[close], middle[~close]
        return inside

    def _retrace(self, trail: list[tuple[int, Basket, Array]], step: int, at: int) -> Basket:
        """The basket behind combination `at` of the given step."""
        basket = Basket(self.start.units.copy(), self.start.gains.copy())
        for k in range(step, -1, -1):
            item, menu, _ = trail[k]
            parents = trail[k - 1][2] if k else np.zeros(1, int)
            choice, parent = divmod(at, parents.size)
            basket.put(item, menu.take(choice))
            at = parents[parent]
        return basket


def _frontier(spend: Array, gain: Array, price: float, width: int) -> tuple[Array, float]:
    """About `width` at most of the combinations that no cheaper one beats, and the gain lost."""
    order = np.argsort(spend, kind="stable")
    order = order[gain[order] > np.maximum.accumulate(np.r_[-np.inf, gain[order]])[:-1]]
    if order.size <= width:
        return order, 0.0
    spend, gain = spend[order], gain[order]
    band = ((gain - gain[0]) * (width / (gain[-1] - gain[0]))).astype(int)
    by_surplus = np.lexsort((price * spend - gain, band))
    keep = np.zeros(order.size, bool)
    keep[by_surplus[np.diff(band, prepend=-1) > 0]] = keep[0] = True
    return order[keep], np.max(gain - np.maximum.accumulate(np.where(keep, gain, -np.inf)))
