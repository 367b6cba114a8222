"""A learned model and the state of its items: what takes in periods and looks ahead."""

import functools
from typing import NamedTuple, Self, TypeVar

import jax
import numpy as np

from eb_jax.core.batching import in_parallel
from eb_jax.core.precision import Array, float64
from eb_jax.distributions.mixture import Mixture
from eb_jax.history import summary
from eb_jax.history.catalogue.course import Course
from eb_jax.history.data.terms import rows
from eb_jax.history.effects.effects import Effects
from eb_jax.history.filter import tracking
from eb_jax.history.filter.dynamics import REGIMES, Dynamics
from eb_jax.history.filter.tracking import State
from eb_jax.history.forecast.outlook import Common, Outlook, anchor_shares, total_demand, window
from eb_jax.history.forecast.paths import draw_paths
from eb_jax.history.hyperparameters import HYPER
from eb_jax.history.network.network import Network, look_ahead

_BLOCK_CELLS = 2**20
_BLOCK_ITEMS = 4096
_DESCRIBED_ITEMS, _MEASURED_ITEMS = 20_000, 2048
_LOUDEST = 4.0  # standard deviations, so that one bulk order is no shock to the catalogue
NO_CHANGES = np.zeros((0, 5))

T = TypeVar("T")


class Forecaster(NamedTuple):
    """The layers of the model, and all that is kept of each item's past.

    Attributes:
        course: None where too few items sell to tell the catalogue's changes from their own.
        changes: Those found so far, as in `tracking.Followed`.
        carried: A saved fit's corrections, where it came from an earlier model; else None.
    """

    effects: Effects
    course: Course | None
    dynamics: Dynamics
    network: Network
    state: State
    changes: Array
    carried: Array | None = None

    @property
    def size(self) -> int:
        return len(self.state.counts.sales)

    def take(self, items: Array) -> Self:
        state, carried = _take((self.state, self.carried), items)
        effects = self.effects.take(items)
        return self._replace(effects=effects, state=state, changes=NO_CHANGES, carried=carried)

    def updated(self, sales: Array, sold_out: Array | None) -> tuple[Self, Array]:
        """As `after`, for periods of which the catalogue's course has yet to be measured."""
        if self.course is None:
            return self.after(sales, sold_out)
        totals, course = np.zeros((2, self.size)), self.course
        for period in range(sales.shape[1]):
            units, flags = (x if x is None else x[:, period, None] for x in (sales, sold_out))
            course = course.after(*self._measure(units, flags))
            self, more = self._replace(course=course).after(units, flags)
            totals += more
        return self, totals

    def _measure(self, sales: Array, sold_out: Array | None) -> tuple[float, float]:
        """The next period's demand and its forecast, with each item weighted by its precision."""
        items = np.arange(0, self.size, 1 + self.size // _MEASURED_ITEMS)
        some, units = self.take(items), sales[items, 0]
        law = some.demand(np.zeros(()), np.ones(()))
        mean = np.sum(law.weights * law.means, axis=1)
        square = np.sum(law.weights * law.means**2 * (1 + law.dispersions), axis=1)
        if sold_out is not None:
            units = units + some.after(sales[items], sold_out[items])[1][1]
        seen = (units >= 0) & (mean > 0) & (some.state.counts.sales > 0)
        units, mean, dispersion = units[seen], mean[seen], square[seen] / mean[seen] ** 2 - 1
        say = mean / (1 + dispersion * mean)
        if say.sum() ** 2 <= HYPER.fewest_sellers * (say @ say):  # too few to speak for the rest
            return 0.0, 0.0
        ratio, counted = 1.0, units
        for _ in range(3):
            weight = 1 / (1 + dispersion * ratio * mean)
            ratio = (weight @ counted + 1) / (weight @ mean + 1)
            spread = np.sqrt(ratio * mean * (1 + dispersion * ratio * mean))
            counted = np.minimum(units, ratio * mean + _LOUDEST * spread + 1)
        return weight @ counted, weight @ mean

    def after(self, sales: Array, sold_out: Array | None) -> tuple[Self, Array]:
        """On by (items, periods) sales; and (2, items) their log-likelihood and lost demand."""
        totals = np.zeros((2, self.size))
        if not sales.size:
            return self, totals
        periods = np.arange(sales.shape[1])
        terms, common = self.effects.terms(periods), self._common(periods)
        state = jax.tree.map(lambda part: np.empty(part.shape, np.float32), self.state)

        def one(block: slice) -> Array:
            table = self.effects.table(terms, sales, sold_out, block, common)
            found = tracking.follow(self.dynamics, _take(self.state, block), table)
            totals[:, block] = found.log_likelihood, found.lost_sales
            for whole, part in zip(*map(jax.tree.leaves, (state, found.state)), strict=True):
                whole[..., block] = part
            return found.changes + np.array([block.start, self.effects.now, 0, 0, 0])

        changes = np.concatenate([self.changes, *in_parallel(one, tracking.blocks(self.size))])
        effects = self.effects.after(len(periods))
        return self._replace(effects=effects, state=state, changes=changes), totals

    def demand(self, start: Array, horizon: Array) -> Mixture:
        """Each item's total over `horizon` periods from `start`: none, or one of the scenarios."""
        first, end = (np.atleast_1d(x) for x in (start, start + horizon))
        periods = np.arange(int(first.min()), int(max(np.ceil(end.max()), first.min() + 1)))
        terms, edges = self.effects.terms(periods), periods[:, None]
        is_open = self.effects.is_open(periods)[:, None]
        weights, means, dispersions = np.zeros((3, self.size, REGIMES + 1))

        def one(block: slice) -> None:
            inside = (rows(end, block) - edges).clip(0, 1) - (rows(first, block) - edges).clip(0, 1)
            factors, lift = self.effects.factors(terms, block, self._common(periods))
            factors = factors * inside * is_open
            outlook = jax.tree.map(lambda part: part.astype(float), self.outlook(block))
            run = window(factors, lift, edges + 1, self.network.reach, self._spread(edges + 1))
            active, mean, dispersion = total_demand(outlook, run)
            chances = (
                outlook.weight / outlook.weight.sum(axis=0).clip(1) * active * factors.any(axis=0)
            )
            weights[block, 0] = np.maximum(1 - chances.sum(axis=0), 0)
            weights[block, 1:], means[block, 1:] = chances.T, mean.T
            dispersions[block, 1:] = (dispersion * (chances > 0)).T

        width = int(np.clip(_BLOCK_CELLS // len(periods), 1, _BLOCK_ITEMS))
        in_parallel(one, [slice(at, at + width) for at in range(0, self.size, width)])
        return Mixture(weights, means, dispersions)

    def paths(self, items: Array, periods: int, draws: int, seed: int, common: bool) -> Array:
        """(draws, items, periods) in float32. If `common`, items share their random numbers."""
        ahead = np.arange(periods)
        factors, lift = self.effects.factors(self.effects.terms(ahead), items, self._common(ahead))
        factors = np.broadcast_to(
            factors * self.effects.is_open(ahead)[:, None], (periods, len(items))
        )
        steps, lift = ahead[:, None] + 1, np.broadcast_to(lift, factors.shape)
        anchors = anchor_shares(steps, self.network.reach).astype(np.float32)
        shares = np.concatenate([anchors * (1 - lift), anchors * lift])
        outlook, spread = self.outlook(items), self._spread(steps)
        paths = draw_paths(outlook, factors, shares, spread, draws, seed, common)
        return paths.transpose(2, 0, 1)

    @float64
    def outlook(self, items: Array | slice) -> Outlook:
        state, carried = _take((self.state, self.carried), items)
        typical = np.broadcast_to(rows(self.effects.typical, items), state.counts.sales.shape)
        return tracking.in_blocks(
            functools.partial(look_ahead, self.network, self.dynamics), state, typical, carried
        )

    def behaviours(self) -> dict[str, Array]:
        some = slice(None, None, 1 + self.size // _DESCRIBED_ITEMS)
        outlook = jax.tree.map(lambda part: part.astype(float), self.outlook(some))
        typical = rows(self.effects.typical, some)
        return summary.behaviours(outlook, typical, self.dynamics.drift[:, None])

    def _common(self, periods: Array) -> Array:
        """The log of the catalogue's factor, in periods counted from now."""
        return 0 if self.course is None else self.course.log_factor(self.effects.now + periods)

    def _spread(self, steps: Array) -> Common:
        return (
            Common(0.0 * steps, 0.0 * steps) if self.course is None else self.course.spread(steps)
        )


def _take(tree: T, items: Array | slice) -> T:
    return jax.tree.map(lambda part: part[..., items], tree)
