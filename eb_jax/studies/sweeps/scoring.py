"""Kernels that decide and score a catalogue's items by looking them up.

All items share one exposure, so those with one count share a demand. An item's best quantity is
then a search for its cost in that count's row of a table, and what it earns is an entry of the
same table under the true prior.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eb_jax.core.likelihood import log_ratio
from eb_jax.core.precision import Array
from eb_jax.distributions.mixture import Mixture
from eb_jax.studies.sweeps.catalogues import BLOCK, Items, bisect, entries

# Chances are built up from that of no demand, which underflows at a mean of about 700.
MAX_LEVELS = 512
# What is summed over a catalogue's items, for each fixed cost.
TOTALS = "profit_where_oracle_stocks", "profit_elsewhere", "items_stocked", "units_stocked"


class SweepPrices(NamedTuple):
    """The prices that all items share."""

    revenue: Array
    lowest_cost: Array
    fixed_cost: Array  # (fixed costs,)


class DemandTable(NamedTuple):
    """Demands at the stock levels 0, 1, 2, ..."""

    sf: Array  # (..., levels): P[demand > level]
    sales: Array  # (..., levels): E[min(demand, level)]
    cutoff: Array  # (..., fixed costs): the unit cost below which stocking pays
    most: Array  # (...): the best quantity at the lowest cost; `levels` if that is off the table


@functools.partial(jax.jit, static_argnames="levels")
def tabulate(demand: Mixture, terms: SweepPrices, *, levels: int) -> DemandTable:
    """By the recurrence of negative binomial chances, in a loop whose length is known.

    Panjer (1981), "Recursive evaluation of a family of compound distributions".
    """
    weights, means, dispersions = (jnp.moveaxis(part, -1, 0) for part in jax.tree.leaves(demand))
    base = means / (1 + dispersions * means)

    def step(state: tuple[Array, ...], level: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        masses, cdf, sales = state
        cdf = jnp.minimum(cdf + masses.sum(axis=0), 1.0)
        masses *= base * (1 + dispersions * level) * (1 / (level + 1))
        return (masses, cdf, sales + (1 - cdf)), (1 - cdf, sales)

    zero, level = jnp.zeros(means.shape[1:]), jnp.arange(levels, dtype=float)
    start = weights * jnp.exp(log_ratio(0.0, means, dispersions)), zero, zero
    sf, sales = (jnp.moveaxis(part, 0, -1) for part in jax.lax.scan(step, start, level)[1])
    per_unit = (terms.revenue * sales[..., None, 1:] - terms.fixed_cost[:, None]) / level[1:]
    most = jnp.sum(~(sf <= terms.lowest_cost / terms.revenue), axis=-1)
    # Where sales are certain, rounding must not make a cost equal to the revenue pay.
    return DemandTable(sf, sales, jnp.minimum(per_unit.max(axis=-1), terms.revenue), most)


def level_bound(demand: Mixture, break_even: jax.Array) -> jax.Array:
    """A level that no best quantity exceeds, by Cantelli's inequality."""
    weights, means, dispersions = jax.tree.leaves(demand)
    mean = jnp.sum(weights * means, axis=-1)
    spread = means * (1 + dispersions * means) + (means - mean[..., None]) ** 2
    odds = jnp.maximum(1 / break_even - 1, 0.0)
    return mean + jnp.sqrt(odds * jnp.sum(weights * spread, axis=-1))


@functools.partial(jax.jit, static_argnames=("blocks", "drawn", "tile", "levels"))
def score(
    items: Items,
    places: Array,
    size: Array,
    believed: DemandTable,
    row_of: Array | None,
    truth: DemandTable,
    terms: SweepPrices,
    *,
    blocks: int,
    drawn: int,
    tile: int,
    levels: int,
) -> Array:
    """(places, fixed costs, TOTALS) over the first `size` items of the runs at `places`.

    `believed` is (places, rows), with `row_of` each count; or, without that, the truth itself.
    Each run has `drawn` blocks, of which `blocks` hold these items. `places` is padded with -1.
    """
    sf, cutoff = believed.sf.ravel(), believed.cutoff.reshape(-1, terms.fixed_cost.size)

    def score_block(catalogue: jax.Array, block: jax.Array) -> jax.Array:
        counts, cost = (column[places[catalogue] * drawn + block] for column in items)
        row = counts = counts.astype(jnp.int32)
        if row_of is not None:
            row = entries(row_of.ravel(), catalogue * row_of.shape[1] + counts)
            row += catalogue * believed.sf.shape[1]
        first, break_even = row * believed.sf.shape[-1], cost / terms.revenue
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
