"""Kernels that decide and score a catalogue's items by looking them up.

All items share one exposure, so those with one count share a demand. An item's best quantity is
then a search for its cost in that count's row of a table, and what it earns is an entry of the
same table under the true prior. Items that fall off the tables are left to `best_sellers`.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.compiling import quick_jit
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array
from eb_jax.distributions.law import Law
from eb_jax.methods.protocol import staged
from eb_jax.studies.sweeps.catalogues import BLOCK, Items, bisect, entries

MAX_LEVELS = 512  # short of where `Mixture.table` underflows
# What is summed over a catalogue's items, for each fixed cost.
TOTALS = "profit_where_oracle_stocks", "profit_elsewhere", "items_stocked", "units_stocked"


class SweepPrices(NamedTuple):
    """The prices and times that all items share."""

    revenue: Array
    lowest_cost: Array
    fixed_cost: Array  # (fixed costs,)
    exposure: Array
    horizon: Array


class DemandTable(NamedTuple):
    """Demands at the stock levels 0, 1, 2, ..."""

    sf: Array  # (..., levels): P[demand > level]
    sales: Array  # (..., levels): E[min(demand, level)]
    cutoff: Array  # (..., fixed costs): the unit cost below which stocking pays
    most: Array  # (...): the best quantity at the lowest cost; `levels` if that is off the table


def tabulate(demand: Law, rows: Array, terms: SweepPrices, levels: int) -> DemandTable:
    """The given rows, of any shape, in traced code."""
    sf, sales = (part.reshape(*rows.shape, levels) for part in demand.table(rows.ravel(), levels))
    returns = terms.revenue * sales[..., None, 1:] - terms.fixed_cost[:, None]
    # Where sales are certain, rounding must not make a cost equal to the revenue pay.
    cutoff = jnp.minimum((returns / np.arange(1, levels)).max(axis=-1), terms.revenue)
    return DemandTable(sf, sales, cutoff, jnp.sum(~(sf <= terms.lowest_cost / terms.revenue), -1))


class Decisions(NamedTuple):
    """What a method believes at each count of each catalogue; unlisted counts are never stocked."""

    sf: Array  # (places, counts, levels)
    cutoff: Array  # (places, counts, fixed costs)
    listed: Array  # (places, counts)


@staged
def decide(
    demand: Law | None,
    data: Histogram,
    row_of: jax.Array,
    truth: DemandTable,
    terms: SweepPrices,
    *,
    levels: int,
) -> tuple[Decisions, jax.Array]:
    """Also, (2, places): how many items are not listed, and how many more levels would list.

    `demand` has a row for each of the histograms', or is None for the oracle.
    """
    (places, counts), rows = row_of.shape, data.counts.shape[1]
    each = np.arange(places)[:, None]
    if demand is None:
        table = jax.tree.map(lambda part: jnp.broadcast_to(part, (places, *part.shape)), truth)
    else:
        table = tabulate(demand, each * rows + np.arange(min(rows, counts)), terms, levels)
        table = jax.tree.map(lambda part: part[each, row_of], table)
    known = truth.most < MAX_LEVELS
    listed = known & (table.most < levels)
    count = jnp.minimum(data.counts, counts - 1).astype(int)
    items = jnp.stack([~listed, known & ~listed])[:, each, count] * data.weights
    cutoff = jnp.where(listed[..., None], table.cutoff, -jnp.inf)
    return Decisions(table.sf[..., :levels], cutoff, listed), items.sum(axis=2)


@functools.partial(quick_jit, static_argnames=("blocks", "tile"))
def score(
    items: Items,
    places: Array,
    size: Array,
    believed: Decisions,
    truth: DemandTable,
    terms: SweepPrices,
    *,
    blocks: int,
    tile: int,
) -> Array:
    """(places, fixed costs, TOTALS) over the first `size` items of the runs at `places`.

    These items fill the first `blocks` of each run. `places` is padded with -1.
    """
    _, kept, levels = believed.sf.shape
    sf, cutoff = believed.sf.ravel(), believed.cutoff.reshape(-1, terms.fixed_cost.size)

    def score_block(catalogue: jax.Array, block: jax.Array) -> jax.Array:
        at = places[catalogue] * items.blocks + block
        counts, cost = jnp.minimum(items.counts[at], kept - 1), items.cost[at]
        row = catalogue * kept + counts
        first, break_even = row * levels, cost / terms.revenue
        quantity = bisect(sf, first, levels, lambda chance: chance > break_even) - first
        sales = entries(truth.sales.ravel(), counts * MAX_LEVELS + quantity)
        profit = terms.revenue * sales - cost * quantity - terms.fixed_cost[:, None]
        stocked = (cost < entries(cutoff, row).T) & (block * BLOCK + jnp.arange(BLOCK) < size)
        worth_stocking = cost < entries(truth.cutoff, counts).T
        sums = (
            _sum_in_pairs(jnp.where(stocked & worth_stocking, profit, 0.0)),
            _sum_in_pairs(jnp.where(stocked & ~worth_stocking, profit, 0.0)),
            stocked.sum(axis=1, dtype=jnp.int32),
            (stocked * quantity).sum(axis=1, dtype=jnp.int32),
        )
        return jnp.stack(sums, axis=1)

    def score_tile(step: jax.Array, totals: jax.Array) -> jax.Array:
        catalogue, block = jnp.divmod(step * tile + jnp.arange(tile), blocks)
        catalogue = jnp.minimum(catalogue, places.size - 1).astype(jnp.int32)
        sums = jax.vmap(score_block)(catalogue, block)
        return jax.lax.dynamic_update_slice_in_dim(totals, sums, step * tile, 0)

    used, shape = places.size * blocks, (terms.fixed_cost.size, len(TOTALS))
    steps = -(-jnp.sum(places >= 0) * blocks // tile)
    totals = jax.lax.fori_loop(0, steps, score_tile, jnp.zeros((used + -used % tile, *shape)))
    return _sum_in_pairs(totals[:used].reshape(places.size, blocks, *shape))


def _sum_in_pairs(terms: jax.Array) -> jax.Array:
    """Over the second axis. The order of XLA's own sum changes with the size of the others."""
    while (length := terms.shape[1]) > 1:
        half = length // 2
        pairs = terms[:, :half] + terms[:, half : 2 * half]
        terms = jnp.concatenate([pairs, terms[:, -1:]], axis=1) if length % 2 else pairs
    return terms[:, 0]
