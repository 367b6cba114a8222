"""Exact costs under Poisson demand: of the best policy, and of any policy tabulated by state.

NumPy and SciPy only, so that it can serve as an oracle.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats


class LostSales(NamedTuple):
    """A state is the shelf, with today's delivery on it, and the orders due in later periods."""

    mean: float
    lead_time: int
    shortage_cost: float
    order_cost: float = 0.0
    pack_size: int = 1
    holding_cost: float = 1.0

    def states(self) -> np.ndarray:
        """(states, max(lead_time, 1)): all those with a position that a sane policy may reach."""
        fractile = self.shortage_cost / (self.shortage_cost + self.holding_cost)
        lot = 2 * np.sqrt(2 * self.order_cost * self.mean / self.holding_cost) + self.pack_size
        top = int(stats.poisson.ppf(fractile, self.mean * (self.lead_time + 1)) + lot) + 1
        every = np.array(list(itertools.product(range(top + 1), repeat=max(self.lead_time, 1))))
        return every[(every.sum(axis=1) <= top) & ~(every[:, 1:] % self.pack_size).any(axis=1)]

    def optimum(self) -> float:
        """The least mean cost a period, by relative value iteration."""
        states = self.states()
        room = states.max() - states.sum(axis=1)
        steps = []
        for order in range(0, states.max() + 1, self.pack_size):
            cost, moves = self._step(states, np.where(order <= room, order, 0))
            steps.append((cost, moves))
        return _mean_cost(
            lambda v: np.min([cost + moves @ v for cost, moves in steps], axis=0), len(states)
        )

    def cost_of(self, orders: np.ndarray) -> float:
        """The mean cost a period of ordering `orders[i]` in `states()[i]`."""
        states = self.states()
        assert (states.sum(axis=1) + orders <= states.max()).all(), "the policy leaves the states"
        cost, moves = self._step(states, orders)
        return _mean_cost(lambda v: cost + moves @ v, len(states))

    def _step(self, states: np.ndarray, orders: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        top = states.max()
        number = np.zeros((top + 1,) * states.shape[1], int)
        number[tuple(states.T)] = np.arange(len(states))
        shelf, *due = (states + orders[:, None]).T if self.lead_time == 0 else (*states.T, orders)
        rows, sold = np.nonzero(np.arange(top + 1) <= shelf[:, None])
        units, left = np.arange(top + 1), shelf[rows] - sold
        chance = np.where(
            left > 0,
            stats.poisson.pmf(units, self.mean)[sold],
            stats.poisson.sf(units - 1, self.mean)[sold],
        )
        following = [left + due[0][rows], *(later[rows] for later in due[1:])] if due else [left]
        moves = sparse.csr_array((chance, (rows, number[tuple(following)])), (len(states),) * 2)
        sales = np.bincount(rows, chance * sold)
        cost = self.holding_cost * (shelf - sales) + self.shortage_cost * (self.mean - sales)
        return cost + self.order_cost * (orders > 0), moves


class Backorders(NamedTuple):
    """A state is the position."""

    mean: float
    lead_time: int
    shortage_cost: float
    order_cost: float = 0.0
    pack_size: int = 1
    holding_cost: float = 1.0

    def states(self) -> np.ndarray:
        lot = 3 * np.sqrt(2 * self.order_cost * self.mean / self.holding_cost) + self.pack_size
        low, high = (stats.poisson.isf(1e-9, self.mean * k) for k in (1, self.lead_time + 1))
        return np.arange(-int(low + lot), int(high + lot) + 1)[:, None]

    def optimum(self) -> float:
        """The least mean cost a period, by relative value iteration."""
        cost, moves = self._period()
        order = -np.subtract.outer(*[self.states()[:, 0]] * 2)
        placing = np.where(
            (order >= 0) & (order % self.pack_size == 0), self.order_cost * (order > 0), np.inf
        )
        return _mean_cost(lambda v: (placing + cost + moves @ v).min(axis=1), len(cost))

    def cost_of(self, orders: np.ndarray) -> float:
        """The mean cost a period of ordering `orders[i]` in `states()[i]`."""
        (cost, moves), after = self._period(), np.arange(len(orders)) + orders
        placing = self.order_cost * (orders > 0)
        return _mean_cost(lambda v: placing + (cost + moves @ v)[after], len(cost))

    def _period(self) -> tuple[np.ndarray, np.ndarray]:
        position = self.states()[:, 0]
        units = np.arange(len(position))
        left = position[:, None] - units
        charge = np.maximum(self.holding_cost * left, -self.shortage_cost * left)
        moves = stats.poisson.pmf(np.subtract.outer(position, position), self.mean)
        # The lowest positions fall by whole packs more, so each keeps its remainder.
        for state in units:
            below = units[units > state]
            np.add.at(
                moves[state], (state - below) % self.pack_size, stats.poisson.pmf(below, self.mean)
            )
        return charge @ stats.poisson.pmf(units, self.mean * (self.lead_time + 1)), moves


def _mean_cost(step: Callable[[np.ndarray], np.ndarray], states: int) -> float:
    """Iterate values until every state gains the same; damped, so that cycles die out."""
    values = np.zeros(states)
    for _ in range(20_000):
        gain = step(values) - values
        if np.ptp(gain) < 1e-6 * gain.max():
            return float(gain.mean())
        values += 0.7 * gain
        values -= values[0]
    raise RuntimeError("value iteration did not settle")
