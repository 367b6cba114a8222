"""One chunk of a sweep, kept on a device from its seed to its scores.

The host only directs. From a few numbers about each catalogue it picks the shapes that catalogue
needs, so that no catalogue's result depends on its neighbours', and it collects the totals.
"""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.batching import bucket, take
from eb_jax.core.histogram import Histogram, padded_rows
from eb_jax.core.precision import Array, to_numpy
from eb_jax.core.snapshot import Snapshot
from eb_jax.methods.fitting import fit_histograms
from eb_jax.methods.protocol import Method
from eb_jax.studies.sweeps import shapes
from eb_jax.studies.sweeps.by_item import ITEMS_AT_ONCE, totals_by_item
from eb_jax.studies.sweeps.catalogues import blocks_in, draw, histograms
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.forecasts import first_doublings, forecast
from eb_jax.studies.sweeps.scoring import MAX_LEVELS, TOTALS, DemandTable, score, tabulate
from eb_jax.studies.sweeps.table import as_scores
from eb_jax.studies.sweeps.truth import Truth

_FEWEST_LEVELS = 32
_MOST_DOUBLINGS = 4


class Chunk:
    """Some runs of one prior, drawn into arrays with room for `capacity` runs.

    A run's `place` is its position in the chunk. A `size` is a position in the design's sizes, and
    a `column` one in `methods`. Totals are NaN until they are known. A fit that overflows its
    arrays is done again in arrays of twice the size.
    """

    def __init__(
        self, design: SweepDesign, prior: int, truth: Truth, runs: Ints, capacity: int
    ) -> None:
        self.design, self.prior, self.truth = design, prior, truth
        self.runs, self.capacity, self.blocks = runs, capacity, blocks_in(max(design.sizes))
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
        # The oracle comes first, since every score needs it.
        self.methods = [None, *(each for each in design.methods.values() if each is not None)]
        shape = len(runs), len(design.sizes), len(self.methods)
        self.totals = np.full((*shape, len(design.fixed_cost), len(TOTALS)), np.nan)
        self.converged = np.ones(shape, bool)

    def scores(self) -> Floats:
        """(runs, sizes, methods, fixed costs, SCORES). Needs the float64 context."""
        for size in range(len(self.design.sizes)):
            self._plan_on_device(size)
            self._finish_by_item(size)
        fitted = np.array([each is not None for each in self.design.methods.values()])
        asked = np.s_[:, :, fitted * fitted.cumsum()]
        items = np.array(self.design.sizes)[:, None, None]
        return as_scores(self.totals[asked], self.totals[:, :, :1], self.converged[asked], items)

    def _plan_on_device(self, size: int) -> None:
        most = self.truth.most[self.largest[:, size]]
        if not (places := np.flatnonzero(most < MAX_LEVELS)).size:
            return
        every, levels = _padded(places, self.capacity), _levels(most[places])
        self.totals[places, size, 0] = self._score(every, size, self.truth.demand, None, levels)
        widths = [padded_rows(rows) for rows in self.distinct[places, size].tolist()]
        for column, method in enumerate(self.methods):
            if method is not None and method._traceable:
                catalogues = self.tallies, every, size, self.design.exposure
                starts = first_doublings(Snapshot(method), *catalogues)
                waiting: dict[Any, list[Any]] = defaultdict(list)
                for place, doublings, width in zip(
                    places, np.asarray(starts), widths, strict=False
                ):
                    waiting[int(doublings), width].append(place)
                self._plan_in_batches(waiting, size, column)

    def _plan_in_batches(self, waiting: dict[Any, list[int]], size: int, column: int) -> None:
        """`waiting` has the places for each (doublings, rows)."""
        while waiting and min(waiting)[0] <= _MOST_DOUBLINGS:
            doublings, rows = min(waiting)
            group = np.array(waiting.pop((doublings, rows)))
            width = shapes.fits_per_call(group.size, self.capacity, rows, doublings)
            for batch in np.split(group, range(width, group.size, width)):
                if overflowed := self._plan(_padded(batch, width), size, column, rows, doublings):
                    waiting.setdefault((doublings + 1, rows), []).extend(overflowed)

    def _plan(self, places: Ints, size: int, column: int, rows: int, doublings: int) -> list[int]:
        """Fit, decide and score one batch. Returns the places whose fits overflowed."""
        method, batch, terms = self.methods[column], places[places >= 0], self.truth.terms
        assert method is not None
        data, row_of = histograms(self.tallies, places, size, self.design.exposure, rows=rows)
        break_even = self.design.cost[0] / self.design.revenue
        demand, *flags = forecast(
            Snapshot(method), data, self.design.horizon, break_even, doublings
        )
        converged, overflowed, bound = (np.asarray(flag)[: batch.size] for flag in flags)
        levels = _levels(bound)
        believed = tabulate(demand, terms, levels=levels)
        totals = self._score(places, size, believed, row_of, levels)
        totals[overflowed] = np.nan
        if not (bound < MAX_LEVELS - 1).all():  # only the table can tell whether it was long enough
            totals[np.asarray(believed.most)[: batch.size].max(axis=1) == levels] = np.nan
        self.totals[batch, size, column], self.converged[batch, size, column] = totals, converged
        if (failed := np.flatnonzero(~converged & ~overflowed)).size:
            _warn(method, take(to_numpy(data), failed[0]))
        return batch[overflowed].tolist()

    def _score(
        self, places: Ints, size: int, table: DemandTable, row_of: Array, levels: int
    ) -> Floats:
        items, truth = self.design.sizes[size], self.truth
        tile = shapes.blocks_per_step(places.size * blocks_in(items), len(self.design.fixed_cost))
        arrays = self.items, places, items, table, row_of, truth.demand, truth.terms
        totals = score(
            *arrays, blocks=blocks_in(items), drawn=self.blocks, tile=tile, levels=levels
        )
        return np.asarray(totals)[places >= 0]

    def _finish_by_item(self, size: int) -> None:
        items, missing = self.design.sizes[size], np.isnan(self.totals[:, size]).any(axis=(2, 3))
        at_once = max(1, ITEMS_AT_ONCE // items)
        for lacking in np.unique(missing[missing.any(axis=1)], axis=0):
            places = np.flatnonzero((missing == lacking).all(axis=1))
            methods = list(itertools.compress(self.methods, lacking))
            for batch in np.split(places, range(at_once, places.size, at_once)):
                found = totals_by_item(self.design, self.prior, self.runs[batch], items, methods)
                cells = batch[:, None], size, np.flatnonzero(lacking)
                self.totals[cells], self.converged[cells] = found


def _warn(method: Method, data: Histogram) -> None:
    """A fit from the host warns with the method's own advice, which needs more than a flag."""
    fit_histograms([take(data, data.weights > 0)], method)


def _padded(numbers: Ints, size: int) -> Ints:
    return np.concatenate([numbers, np.full(size - len(numbers), -1)])


def _levels(most: np.ndarray) -> int:
    return bucket(int(np.fmin(most.max() + 2, MAX_LEVELS)), _FEWEST_LEVELS)
