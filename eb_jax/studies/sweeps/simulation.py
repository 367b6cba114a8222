"""One chunk of a sweep, kept on a device from its seed to its scores.

The host only directs. From a few numbers about each catalogue it picks the shapes that catalogue
needs, so that no catalogue's result depends on its neighbours', and it collects the totals.
"""

import functools
from collections import defaultdict

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import bucket, take
from eb_jax.core.histogram import Histogram, padded_rows
from eb_jax.core.precision import Array, to_numpy
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.fitting import fit_histograms
from eb_jax.methods.protocol import Method
from eb_jax.studies.sweeps import shapes
from eb_jax.studies.sweeps.by_item import ITEMS_AT_ONCE, totals_by_item
from eb_jax.studies.sweeps.catalogues import blocks_in, draw, histograms
from eb_jax.studies.sweeps.design import Design
from eb_jax.studies.sweeps.scoring import (
    MAX_LEVELS,
    TOTALS,
    Table,
    Terms,
    level_bound,
    score,
    tabulate,
)
from eb_jax.studies.sweeps.truth import Truth

SCORES = (
    "profit",
    "oracle_profit",
    "gap_percent",
    "share_stocked",
    "mean_stock",
    "profit_where_oracle_stocks",
    "profit_elsewhere",
    "converged",
)
_FEWEST_LEVELS = 32
_MOST_ROOM = 4


class Chunk:
    """Some runs of one prior, drawn into arrays with room for `capacity` runs.

    A run's `place` is its position in the chunk, and `size` is a position in the design's sizes.
    Totals are NaN until they are known.
    """

    def __init__(
        self, design: Design, prior: int, truth: Truth, runs: Array, capacity: int
    ) -> None:
        self.design, self.prior, self.truth, self.runs, self.capacity = (
            design,
            prior,
            truth,
            runs,
            capacity,
        )
        self.blocks = blocks_in(max(design.sizes))
        self.items, self.tallies, *summary = draw(
            np.int64(design.seed),
            np.int64(prior),
            _padded(runs, capacity),
            truth.cdf,
            np.array(design.cost),
            np.array(design.sizes),
            blocks=self.blocks,
            tile=shapes.blocks_per_step(capacity * self.blocks),
        )
        self.distinct, self.largest = (np.asarray(part)[: len(runs)] for part in summary)

    def scores(self) -> Array:
        """(runs, sizes, methods, fixed costs, SCORES). Needs the float64 context."""
        asked = list(self.design.methods.values())
        methods = [None, *(method for method in asked if method is not None)]  # the oracle first
        shape = len(self.runs), len(self.design.sizes), len(methods)
        totals = np.full((*shape, len(self.design.fixed_cost), len(TOTALS)), np.nan)
        converged = np.ones(shape, bool)
        for size in range(len(self.design.sizes)):
            most = self.truth.most[self.largest[:, size]]
            if (places := np.flatnonzero(most < MAX_LEVELS)).size:
                oracle = _padded(places, self.capacity), size, self.truth.demand, None
                totals[places, size, 0] = np.asarray(self._score(*oracle, _levels(most[places])))[
                    : places.size
                ]
            for column, method in enumerate(methods):
                if places.size and method is not None and method._traceable:
                    self._plan(
                        method, places, size, totals[:, size, column], converged[:, size, column]
                    )
            self._finish_by_item(methods, size, totals[:, size], converged[:, size])
        columns = [methods.index(method) for method in asked]
        sizes = np.array(self.design.sizes)[:, None, None]
        return _scores(
            totals[:, :, columns], totals[:, :, :1], converged[:, :, columns, None], sizes
        )

    def _plan(
        self, method: Method, places: Array, size: int, totals: Array, converged: Array
    ) -> None:
        """Fit, decide and score in batches of one shape. A cramped fit is redone in the next."""
        every, exposure = _padded(places, self.capacity), self.design.exposure
        rooms = np.asarray(_rooms(method, self.tallies, every, size, exposure))[: places.size]
        distinct, which = np.unique(self.distinct[places, size], return_inverse=True)
        widths = np.array([padded_rows(int(rows)) for rows in distinct])[which]
        waiting = defaultdict(list)
        for place, shape in zip(
            places.tolist(), zip(rooms.tolist(), widths.tolist(), strict=True), strict=True
        ):
            waiting[shape].append(place)
        while waiting and min(waiting)[0] <= _MOST_ROOM:
            room, rows = min(waiting)
            group = np.array(waiting.pop((room, rows)))
            width = shapes.fits_per_call(group.size, self.capacity, rows, room)
            for batch in np.split(group, range(width, group.size, width)):
                totals[batch], converged[batch], cramped = self._plan_batch(
                    method, batch, size, width, rows, room
                )
                if cramped.any():
                    waiting[room + 1, rows] += batch[cramped].tolist()

    def _plan_batch(
        self, method: Method, batch: Array, size: int, width: int, rows: int, room: int
    ) -> tuple[Array, Array, Array]:
        places, terms = _padded(batch, width), self.truth.terms
        data, row_of = histograms(self.tallies, places, size, self.design.exposure, rows=rows)
        demand, *flags = _forecast(method, data, self.design.horizon, terms, room)
        converged, cramped, bound = (np.asarray(flag)[: batch.size] for flag in flags)
        levels = _levels(bound)
        believed = tabulate(demand, terms, levels=levels)
        totals = np.array(self._score(places, size, believed, row_of, levels))[: batch.size]
        totals[cramped] = np.nan
        if not (bound < MAX_LEVELS - 1).all():  # only the table can tell whether it was long enough
            totals[np.asarray(believed.most)[: batch.size].max(axis=1) == levels] = np.nan
        if (failed := np.flatnonzero(~converged & ~cramped)).size:
            _warn(method, take(to_numpy(data), failed[0]))
        return totals, converged, cramped

    def _score(
        self, places: Array, size: int, believed: Table, row_of: Array, levels: int
    ) -> Array:
        items = self.design.sizes[size]
        tile = shapes.blocks_per_step(places.size * blocks_in(items), len(self.design.fixed_cost))
        tables = believed, row_of, self.truth.demand, self.truth.terms
        return score(
            self.items,
            places,
            items,
            *tables,
            blocks=blocks_in(items),
            drawn=self.blocks,
            tile=tile,
            levels=levels,
        )

    def _finish_by_item(
        self, methods: list[Method | None], size: int, totals: Array, converged: Array
    ) -> None:
        items, missing = self.design.sizes[size], np.isnan(totals).any(axis=(2, 3))
        at_once = max(1, ITEMS_AT_ONCE // items)
        for lacking in np.unique(missing[missing.any(axis=1)], axis=0):
            places, columns = (
                np.flatnonzero((missing == lacking).all(axis=1)),
                np.flatnonzero(lacking),
            )
            for batch in np.split(places, range(at_once, places.size, at_once)):
                found = totals_by_item(
                    self.design,
                    self.prior,
                    self.runs[batch],
                    items,
                    [methods[at] for at in columns],
                )
                totals[np.ix_(batch, columns)], converged[np.ix_(batch, columns)] = found


@functools.partial(jax.jit, static_argnums=0)
def _rooms(method: Method, tallies: Array, places: Array, size: Array, exposure: Array) -> Array:
    return method._room(histograms(tallies, places, size, exposure, rows=tallies.shape[2])[0])


@functools.partial(jax.jit, static_argnums=(0, 4))
def _forecast(
    method: Method, data: Histogram, horizon: Array, terms: Terms, room: int
) -> tuple[Mixture, Array, Array, Array]:
    """The demand of each row; and of each fit, whether it converged or was cramped, and a bound."""
    fit, cramped = method._fit_fixed(data, room)
    demand = fit.replace(exposure=data.exposure[:, 0]).predict(data.counts, horizon)
    rows = jax.tree.map(lambda part: jnp.asarray(part)[demand.index], demand.law)
    # Padding would ask about a count of 0, which the catalogue may not have.
    rows = jax.tree.map(
        lambda part: jnp.where(data.weights[..., None] > 0, part, part[:, :1]), rows
    )
    return rows, fit.converged, cramped, level_bound(rows, terms).max(axis=1)


def _warn(method: Method, data: Histogram) -> None:
    """A fit from the host warns with the method's own advice, which needs more than a flag."""
    fit_histograms([take(data, data.weights > 0)], method)


def _padded(numbers: Array, size: int) -> Array:
    return np.concatenate([numbers, np.full(size - len(numbers), -1)])


def _levels(most: Array) -> int:
    return bucket(int(np.fmin(most.max() + 2, MAX_LEVELS)), _FEWEST_LEVELS)


def _scores(totals: Array, oracle: Array, converged: Array, items: Array) -> Array:
    inside, outside, stocked, units = np.moveaxis(totals, -1, 0)
    best, _, worth_stocking, _ = np.moveaxis(oracle, -1, 0)
    scores = (
        (inside + outside) / items,
        best / items,
        100 * _ratio(best - inside - outside, best),
        stocked / items,
        _ratio(units, stocked),
        _ratio(inside, worth_stocking),
        _ratio(outside, items - worth_stocking),
        converged,
    )
    return np.stack(np.broadcast_arrays(*scores), axis=-1)


def _ratio(total: Array, among: Array) -> Array:
    return total / np.where(among > 0, among, np.nan)
