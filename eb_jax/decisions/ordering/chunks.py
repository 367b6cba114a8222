"""Order for a long list a few items at a time, so that only their paths are ever in memory."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from eb_jax.core.arrays import Bools, Ints
from eb_jax.core.batching import in_parallel, pad, take, widen
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.forecasts import Forecast
from eb_jax.decisions.ordering.future import foresee
from eb_jax.decisions.ordering.intervals import Clock
from eb_jax.decisions.ordering.shelf import Exact, Shelf, for_kernels
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.mixture import Mixture

T = TypeVar("T")

_DRAWN_TOGETHER = 256  # items, at most
_MOST_CELLS = 2**25  # of their paths
_PATHS_A_CHUNK = 2**15
# A long list can fill larger chunks, over which the host's work for each is spread.
_LONG_LIST, _LONG_CHUNKS = 4096, 4
_ROWS_A_PATH = 400  # that the kernels hold, beside four copies of its periods
_SHORT_PATH = 12  # periods
_DRAWS = np.array([256, 512, 2048, 8192])
# How many paths should run short at the best order: usually, and for a closer look.
_SHORT_DRAWS, _CLOSER = 8, 400


class _Batch(NamedTuple):
    items: Array
    periods: int
    draws: int
    width: int  # of the chunks that its kernels take


def map_shelves(
    work: Callable[[Shelf, Array], T], forecast: Forecast, terms: Terms, items: Array, closer: Array
) -> T:
    """`work(shelf, its items)` for each chunk, joined in the order of `items`, which must rise.

    `closer` has a flag for every item of the forecast: a close call, which gets many more paths.
    """
    exact = _exact_laws(forecast, terms)

    def run(batch: _Batch) -> list[T]:
        periods = int(_path_length(batch.periods, 8))  # each length is compiled for
        wanted, width = (batch.items, batch.periods, batch.draws), batch.width
        paths, early = (
            (forecast.paths(*wanted), None)
            if forecast.stepped is None
            else forecast.stepped(*wanted)
        )

        def padded_paths(some: Array) -> Array:
            return pad(pad(some, periods, 1), width, 0, "edge")

        parts = []
        for start in range(0, len(batch.items), width):
            some = slice(start, start + width)
            padded = pad(batch.items[some], width, mode="edge")
            own, demand = take(terms, padded), padded_paths(paths[some])
            future = foresee(Clock.of(own), for_kernels(own, periods), demand)
            if early is not None:
                future = future._replace(early=padded_paths(early[some]))
            known = None
            if exact is not None and exact.applies[padded].any():
                known = Exact(_only(exact.demand, padded), exact.applies[padded])
            result = work(Shelf(own, future, known), padded)
            parts.append(take(result, slice(len(batch.items) - start)))
        return parts

    batches = list(_batches(forecast, terms, items, closer))
    parts = [part for some in in_parallel(run, batches) for part in some]
    order = np.argsort(np.concatenate([batch.items for batch in batches]))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[order], *parts)


def _batches(forecast: Forecast, terms: Terms, items: Ints, closer: Bools) -> Iterator[_Batch]:
    """Items that share the shape of their paths and their kind of search."""
    periods = _path_length(Clock.of(terms).periods, 4)
    keys = np.c_[periods, _draws(forecast, terms, closer), terms.order_cost > 0][items].astype(int)
    # A chunk searches as long as its largest item needs, and asks the exact law if any item can, so
    # like items go together.
    order = np.lexsort((forecast.mean[items], terms.lead_time[items] == 0, *keys.T))
    for group in np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1):
        length, draws = keys[group[0], :2].tolist()
        longer = _LONG_CHUNKS if len(group) >= _LONG_LIST else 1
        size, item_bytes = _size(length, draws, longer), 4 * draws * (4 * length + _ROWS_A_PATH)
        width = widen(min(longer * _PATHS_A_CHUNK // draws, size), len(group), item_bytes)
        size = max(size, width)
        for start in range(0, len(group), size):
            yield _Batch(items[group[start : start + size]], length, draws, width)


def _path_length(periods: Array, least_step: int) -> Array:
    """One of a few lengths, with steps that widen as they grow."""
    step = np.maximum(2 ** np.floor(np.log2(periods) - 2), least_step)
    return (np.ceil(periods / step) * step).astype(int)


def _size(periods: int, draws: int, longer: int) -> int:
    """How many items' paths to draw together."""
    return min(
        longer * _DRAWN_TOGETHER, 2 ** (max(_MOST_CELLS // (periods * draws), 1).bit_length() - 1)
    )


def _draws(forecast: Forecast, terms: Terms, closer: Bools) -> Ints:
    """More paths where shortages are meant to be rare, or where paths are cheap."""
    odds = terms.shortage_cost / np.maximum(terms.holding_cost * terms.review, 1e-200)
    # A slow mover's fill rate rests on the few paths that have any demand.
    selling = np.where(terms.min_fill_rate > 0, (forecast.mean * terms.review).clip(1e-9, 1), 1)
    rarest = np.minimum(1 - terms.min_service, (1 - terms.min_fill_rate) * selling)
    wanted = np.maximum(np.where(closer, _CLOSER, _SHORT_DRAWS) * odds, _SHORT_DRAWS / rarest)
    cheap = forecast.cheap | (Clock.of(terms).periods <= _SHORT_PATH)
    return _DRAWS[np.maximum(np.searchsorted(_DRAWS[:-1], wanted), cheap)]


def _exact_laws(forecast: Forecast, terms: Terms) -> Exact | None:
    horizon = terms.lead_time + 1
    applies = (terms.review == 1) & ((terms.lead_time == 0) | (terms.backorders > 0))
    applies &= horizon <= np.minimum(forecast.exact_up_to, terms.periods_left)
    if not applies.any():
        return None
    return Exact(forecast.total(np.where(applies, horizon, 1).astype(int)), applies)


def _only(demand: Demand, items: Ints) -> Demand:
    """`demand[items]`, without the other rows, whose means would be worked out at every call."""
    if not isinstance(demand.law, Mixture):
        return demand[items]
    return Demand(take(demand.law, demand.index[items]), np.arange(len(items)))
