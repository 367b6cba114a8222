"""Improve on the basket that a price of money picks.

Call an item's gain less `price` times its spend its surplus. Any affordable basket gains the
Lagrangian bound, less the surplus that its items give up, less `price` times the money unspent.
So only changes that give up little can help. They are listed here, and searched by `beam`.
"""

import numpy as np

from eb_jax.core.arrays import Floats, Ints
from eb_jax.decisions import beam
from eb_jax.decisions.purchases import Basket, Purchases

_MAX_ITEMS = 2000
_MAX_COPIES = 64  # of one item that go before the other items, so that ties crowd nothing out


class Exchanges:
    """Searches around `start`, in which every item has its greatest surplus at `price`."""

    def __init__(self, purchases: Purchases, start: Basket, price: float, money: float) -> None:
        self.purchases, self.start, self.price = purchases, start, price
        cost, bought = purchases.cost, start.units > 0
        self.spare = money - cost @ start.units
        self.bound = start.gains.sum() + price * self.spare
        self.peak = start.units.copy()  # the best units, if any must be bought
        if (idle := np.flatnonzero(~bought)).size:
            self.peak[idle] = np.maximum(purchases.peak_at(price, idle).units, 1)

        up, down = np.full((2, cost.size), np.inf)
        more, fewer = np.flatnonzero(start.units < purchases.most), np.flatnonzero(bought)
        up[more] = self._loss(more, purchases.basket(more, self.peak[more] + bought[more]))
        down[fewer] = self._loss(fewer, purchases.basket(fewer, start.units[fewer] - 1))
        drop = np.where(bought, np.maximum(start.gains - price * cost * start.units, 0), np.inf)
        self.least_loss = np.minimum.reduce([up, down, drop])
        # The least loss for each unit of money spent, and for each unit saved.
        self.rates = (
            up / (cost * np.where(bought, 1, self.peak)),
            np.minimum(down, drop / self.peak) / cost,
        )

    def search(
        self, best: Basket, width: int, lumps_first: bool, tolerance: float
    ) -> tuple[Basket, float]:
        """A basket no worse than `best`, and a gain that none exceeds.

        With `lumps_first`, the items that take most money to pay best are searched first.
        """
        gap = self.bound - best.gains.sum()
        order = self._order(np.flatnonzero(self.least_loss < gap))
        items, cost = order[:_MAX_ITEMS], self.purchases.cost
        settled = self.start.gains.sum() - self.start.gains[items].sum()
        money = self.spare + cost[items] @ self.start.units[items]
        if not items.size:
            return best, best.gains.sum()
        menus, coarseness = self._menus(items, best, gap, width // 16)
        lines = [
            beam.Menu(c * menu.units, menu.gains)
            for c, menu in zip(cost[items], menus, strict=True)
        ]
        turns = np.arange(items.size)
        if lumps_first:
            turns = np.argsort([-line.spend[line.best_return()] for line in lines], kind="stable")
        record = best.gains.sum() - settled
        choices, ceiling = beam.search([lines[t] for t in turns], money, record, tolerance, width)
        if choices is not None:
            best = self.start.copy()
            for turn, choice in zip(turns, choices, strict=True):
                best.put(items[turn], menus[turn].take(choice))
        # No more items can be bought at once than the cheapest that fit.
        at_once = np.count_nonzero(np.sort([line.spend[1] for line in lines]).cumsum() <= money)
        ceiling += settled + np.sort(coarseness)[::-1][:at_once].sum()
        unsearched = self.bound - self.least_loss[order[_MAX_ITEMS:]].min(initial=np.inf)
        return best, max(ceiling, unsearched)

    def _loss(self, items: Ints, new: Basket) -> Floats:
        """The surplus given up by changing from `start` to `new`."""
        old = self.start.take(items)
        charge = self.price * self.purchases.cost[items] * (new.units - old.units)
        return np.maximum(charge - (new.gains - old.gains), 0.0)

    def _order(self, items: Ints) -> Ints:
        """Cheapest changes first, taking turns between those that spend and those that save."""
        turn, cost = np.full(items.size, np.inf), self.purchases.cost[items]
        for rates in (rates[items] for rates in self.rates):
            order = np.lexsort((cost, rates))
            order = order[np.isfinite(rates[order])]
            position = np.arange(order.size)
            new = np.diff([rates[order], cost[order]], prepend=-1).any(axis=0)
            early = position - np.maximum.accumulate(position * new) < _MAX_COPIES
            place = np.where(early, np.cumsum(early), items.size + position)
            turn[order] = np.minimum(turn[order], place)
        return items[np.argsort(turn, kind="stable")]

    def _menus(
        self, items: Ints, best: Basket, gap: float, size: int
    ) -> tuple[list[Basket], list[float]]:
        """Each item's choices, and the most that one left out gains over the one below it."""
        low = self._last_within(items, np.zeros(items.size), gap)
        high = self._last_within(items, self.purchases.most[items] + 1, gap)
        choices = []
        for item, first, last in zip(items, low, high, strict=True):
            if last - first < 3 * size:
                units = np.arange(first, last + 1)
            else:  # too many to list: a grid, finer near the choices that are known to be good
                steps = np.geomspace(1, last - first, size // 2).round()
                near = np.add.outer([self.peak[item], best.units[item]], np.r_[0, steps, -steps])
                grid = np.linspace(first, last, size).round()
                units = np.unique(np.r_[grid, near.ravel()].clip(first, last))
            choices.append(np.r_[0.0, units])
        lengths = [units.size for units in choices]
        listed = self.purchases.basket(np.repeat(items, lengths), np.concatenate(choices))
        gains = np.split(listed.gains, np.cumsum(lengths)[:-1])
        menus = [Basket(*menu) for menu in zip(choices, gains, strict=True)]
        skipped = (np.diff(menu.gains[1:])[np.diff(menu.units[1:]) > 1] for menu in menus)
        return menus, [rises.max(initial=0.0) for rises in skipped]

    def _last_within(self, items: Ints, outside: Floats, gap: float) -> Floats:
        """The furthest units from the peak, short of `outside`, that lose less than `gap`."""
        inside = self.peak[items]
        while (unsure := np.flatnonzero(np.abs(outside - inside) > 1)).size:
            middle = (inside[unsure] + outside[unsure]) // 2
            close = self._loss(items[unsure], self.purchases.basket(items[unsure], middle)) < gap
            inside[unsure[close]], outside[unsure[~close]] = middle[close], middle[~close]
        return inside
