"""Pick one choice from each menu for the most gain: a multiple-choice knapsack.

Dynamic programming takes the menus in turn, keeping the combinations that no cheaper one beats.
The menus still to come are relaxed to steps in falling order of return. Taking whole steps
completes a combination, and taking part of one more bounds it. Compare Pisinger (1995),
"A minimal algorithm for the multiple-choice knapsack problem".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.precision import Array

_WORK_PER_WIDTH = 8000  # combinations tried in one search, for each that it may keep
_NARROWEST = 16


class Menu(NamedTuple):
    """Choices in rising order of spend. The first is nothing; the rest gain concavely."""

    spend: Array
    gain: Array

    def best_return(self) -> int:
        """The choice that gains most for its money."""
        return 1 + int(np.argmax(self.gain[1:] / self.spend[1:]))


class _Steps(NamedTuple):
    """Moves along the menus' concave envelopes: each takes `menu` up to `choice`."""

    menu: Array
    choice: Array
    spend: Array
    gain: Array

    def take(self, which: Array) -> "_Steps":
        return _Steps(*(column[which] for column in self))


def search(
    menus: Sequence[Menu], money: float, record: float, tolerance: float, width: int
) -> tuple[Ints | None, float]:
    """Choices that gain more than `record`, if any are found, and a gain that none exceeds."""
    steps = every_step = _steps(menus)
    spend, gain, promise = np.zeros(1), np.zeros(1), np.full(1, np.inf)
    trail: list[Array] = []
    found, ceiling, work_left = None, -np.inf, _WORK_PER_WIDTH * width
    to_come = sum(menu.spend.size for menu in menus)
    for turn, menu in enumerate(menus):
        if not spend.size:
            break
        steps = steps.take(steps.menu > turn)
        later_spend, later_gain = (np.r_[0.0, x.cumsum()] for x in (steps.spend, steps.gain))
        spend, gain = np.add.outer(menu.spend, spend).ravel(), np.add.outer(menu.gain, gain).ravel()
        work_left, to_come = work_left - spend.size, to_come - menu.spend.size
        promise = gain + np.interp(money - spend, later_spend, later_gain)
        kept = np.flatnonzero((spend <= money) & (promise > record + tolerance))
        kept = kept[_unbeaten(spend[kept], gain[kept])]
        taken = np.searchsorted(later_spend, money - spend[kept], side="right") - 1
        completed = gain[kept] + later_gain[taken]
        if completed.max(initial=record) > record:
            winner = completed.argmax()
            record, found = completed[winner], (turn, kept[winner], taken[winner])
        kept = kept[promise[kept] > record + tolerance]
        room = max(_NARROWEST, min(width, work_left // max(to_come, 1)))
        if kept.size > room:
            chosen = _most_promising(spend[kept], promise[kept], room)
            ceiling, kept = max(ceiling, promise[kept[~chosen]].max()), kept[chosen]
        trail.append(kept)
        spend, gain, promise = spend[kept], gain[kept], promise[kept]
    ceiling = max(ceiling, promise.max(initial=record + tolerance))
    if found is None:
        return None, ceiling
    last, at, count = found
    choices = np.zeros(len(menus), int)
    completion = every_step.take(np.flatnonzero(every_step.menu > last)[:count])
    np.maximum.at(choices, completion.menu, completion.choice)
    for turn in range(last, -1, -1):
        parents = trail[turn - 1] if turn else np.zeros(1, int)
        choices[turn], parent = divmod(at, parents.size)
        at = parents[parent]
    return choices, ceiling


def _steps(menus: Sequence[Menu]) -> _Steps:
    parts, returns = [], []
    for position, menu in enumerate(menus):
        corners = np.r_[0, menu.best_return() : menu.spend.size]
        spend, gain = np.diff(menu.spend[corners]), np.diff(menu.gain[corners])
        parts.append((np.full(spend.size, position), corners[1:], spend, gain))
        returns.append(np.minimum.accumulate(gain / spend))  # rounding must not reorder a menu
    slope = np.concatenate(returns)
    order = np.argsort(-slope, kind="stable")[: np.count_nonzero(slope > 0)]
    return _Steps(*map(np.concatenate, zip(*parts, strict=True))).take(order)


def _unbeaten(spend: Floats, gain: Floats) -> Ints:
    """The combinations that gain more, beyond rounding, than every cheaper one; cheapest first."""
    order = np.argsort(spend, kind="stable")
    cheaper = np.maximum.accumulate(np.r_[-np.inf, gain[order]])[:-1]
    return order[gain[order] - cheaper > 1e-14 * np.abs(gain[order])]


def _most_promising(spend: Floats, promise: Floats, width: int) -> Bools:
    """Marks the best overall and, since promises may tie and mislead, the best at each spend."""
    order = np.argsort(-promise)
    band = ((spend - spend[0]) * ((width // 2 - 1) / (spend[-1] - spend[0] or 1.0))).astype(int)
    chosen = np.zeros(spend.size, bool)
    chosen[order[np.unique(band[order], return_index=True)[1]]] = True
    chosen[order[~chosen[order]][: width - np.count_nonzero(chosen)]] = True
    return chosen
