"""One chunk of a sweep, kept on a device from its seed to its scores.

The host only directs. From a few numbers about each catalogue it picks the shapes that catalogue
needs, so that no catalogue's result depends on its neighbours', and it collects the totals.
"""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.batching import bucket
from eb_jax.core.errors import ConvergenceWarning, warn
from eb_jax.core.histogram import Histogram, padded_rows
from eb_jax.core.likelihood import MAX_KERNEL_COUNT
from eb_jax.core.precision import Array, to_numpy
from eb_jax.distributions.law import Law
from eb_jax.methods.npmle.driver import COARSE_ROWS
from eb_jax.methods.protocol import Method, staged
from eb_jax.methods.result import Fit
from eb_jax.studies.sweeps import shapes
from eb_jax.studies.sweeps.best_sellers import add_unlisted, find_unlisted
from eb_jax.studies.sweeps.by_item import ITEMS_AT_ONCE, totals_by_item
from eb_jax.studies.sweeps.catalogues import blocks_in, draw, histograms, large_counts
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.scoring import MAX_LEVELS, TOTALS, decide, score
from eb_jax.studies.sweeps.table import as_scores
from eb_jax.studies.sweeps.truth import Truth

_FEWEST_LEVELS = 32


class Chunk:
    """Some runs of one prior, drawn into arrays with room for `capacity` runs.

    A run's `place` is its position in the chunk. A `size` is a position in the design's sizes, and
    a `column` one in `methods`. Totals are NaN until they are known.
    """

    def __init__(
        self, design: SweepDesign, prior: int, truth: Truth, runs: Ints, capacity: int
    ) -> None:
        self.design, self.prior, self.truth = design, prior, truth
        self.runs, self.capacity, blocks = runs, capacity, blocks_in(max(design.sizes))
        self.items, self.tallies, *summary = draw(
            np.int64(design.seed),
            np.int64(prior),
            _padded(runs, capacity),
            truth.cdf,
            np.array(design.cost),
            np.array(design.sizes),
            blocks=blocks,
            tile=shapes.blocks_per_step(capacity * blocks),
        )
        self.distinct, self.largest, self.large = (
            np.asarray(part)[: len(runs)] for part in summary
        )
        # The oracle comes first, since every gap needs it.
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
        distinct, large, highest = self.distinct[:, size], None, np.zeros(())
        if most := int(self.large[:, size].max()):
            every, items = np.arange(self.capacity), self.design.sizes[size]
            blocks, room = blocks_in(items), bucket(most, 128, 4)
            large, *found = large_counts(self.items, every, items, blocks=blocks, room=room)
            more, highest = (np.asarray(part)[: len(self.runs)] for part in found)
            distinct = distinct + more
        widths = np.array([padded_rows(rows) for rows in distinct.tolist()])
        feasible = (highest <= MAX_KERNEL_COUNT) & (widths <= 4 * COARSE_ROWS)
        for (column, method), rows in itertools.product(
            enumerate(self.methods), np.unique(widths[feasible]).tolist()
        ):
            if method is not None and not method._traceable:
                continue
            group, bulk = np.flatnonzero(feasible & (widths == rows)), getattr(method, "_bulk", 1)
            width = shapes.fits_per_call(group.size, self.capacity, rows, bulk)
            for batch in np.split(group, range(width, group.size, width)):
                places, exposure = _padded(batch, width), self.design.exposure
                data, row_of = histograms(self.tallies, large, places, size, exposure, rows=rows)
                demand, converged = self._forecast(method, data, batch.size)
                self.totals[batch, size, column] = self._score(places, size, demand, data, row_of)
                self.converged[batch, size, column] = converged

    def _forecast(
        self, method: Method | None, data: Histogram, used: int
    ) -> tuple[Law | None, Bools]:
        """The demand of each row, and whether each of the first `used` fits converged."""
        if method is None:
            return None, np.ones(used, bool)
        prepared = method._prepare(data)
        demand, converged = _predict(method, data, prepared, self.design.horizon)
        demand.warn_of_faults(data.weights)
        if not (converged := np.asarray(converged)[:used]).all():
            failed = to_numpy(_whole_fit(method, data, prepared))[np.flatnonzero(~converged)]
            warn(f"{method.name} did not converge: {method._advice(failed)}", ConvergenceWarning)
        return demand, converged

    def _score(
        self, places: Ints, size: int, demand: Law | None, data: Histogram, row_of: Array
    ) -> Floats:
        """The totals of one batch; NaN where they are better found item by item."""
        items, truth, real = self.design.sizes[size], self.truth, places >= 0
        levels = bucket(truth.most[self.largest[places[real], size]].max() + 1, _FEWEST_LEVELS)
        while True:
            believed, left = decide(demand, data, row_of, truth.demand, truth.terms, levels=levels)
            unlisted, beyond = np.asarray(left)
            if not beyond.any() or levels == MAX_LEVELS:
                break
            levels *= 2
        blocks, tables = blocks_in(items), (believed, truth.demand, truth.terms)
        tile = shapes.blocks_per_step(places.size * blocks, len(self.design.fixed_cost))
        totals = score(self.items, places, items, *tables, blocks=blocks, tile=tile)
        spared = shapes.too_many_unlisted(unlisted, data.counts.shape[1])
        if count := int(unlisted[~spared].sum()):
            searched = np.where(spared, -1, places)
            found = find_unlisted(self.items, searched, items, believed.listed, blocks=blocks)
            for first in range(0, count, step := shapes.unlisted_per_call(count)):
                totals = add_unlisted(totals, found, first + np.arange(step), data, demand, truth)
        return np.where(spared[:, None, None], np.nan, np.asarray(totals))[real]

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


@staged
def _predict(method: Method, data: Histogram, prepared: Any, horizon: Array) -> tuple[Law, Array]:
    fit = method._finish(data, prepared)
    # Padding asks about the first count again. The count 0 might be one that the fit rules out.
    counts = jnp.where(data.weights > 0, data.counts, data.counts[:, :1])
    demand = fit.replace(exposure=data.exposure[:, 0]).predict(counts, horizon)
    return demand.law, fit.converged & jnp.isfinite(demand.mean()).all(axis=1)


@staged
def _whole_fit(method: Method, data: Histogram, prepared: Any) -> Fit:
    return method._finish(data, prepared)


def _padded(numbers: Ints, size: int) -> Ints:
    return np.concatenate([numbers, np.full(size - len(numbers), -1)])
