"""Kernels that decide and score, one by one, the few items that fall off the tables.

Their quantities are searched for in closed forms, so nothing here grows with their counts.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import take
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array
from eb_jax.distributions.law import Law, Level
from eb_jax.distributions.levels import Goal, search
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.protocol import staged
from eb_jax.studies.sweeps.catalogues import Items
from eb_jax.studies.sweeps.scoring import SweepPrices
from eb_jax.studies.sweeps.truth import Truth, given, slimmed


class Unlisted(NamedTuple):
    """The items of a batch of catalogues, one catalogue after another."""

    counts: Array
    cost: Array
    ends: Array  # how many of the items up to each are not listed


class _Picked(NamedTuple):
    catalogue: Array  # past the last, for padding
    row: Array  # among all of the batch's histograms
    count: Array
    cost: Array
    break_even: Array


@staged
def find_unlisted(
    items: Items, places: Array, size: int, listed: jax.Array, *, blocks: int
) -> Unlisted:
    """The arguments are those of `scoring.score`."""
    counts, cost = items.of_runs(places, blocks)
    real = (places[:, None] >= 0) & (jnp.arange(cost.shape[1]) < size)
    listed = jnp.take_along_axis(listed, counts, axis=1, mode="clip")
    return Unlisted(counts, cost, jnp.cumsum(real & ~listed, dtype=jnp.int32))


def add_unlisted(
    totals: Array,
    unlisted: Unlisted,
    chosen: Array,
    data: Histogram,
    demand: Law | None,
    truth: Truth,
) -> Array:
    """Add the `chosen` unlisted items, counted from 0, to the totals of `scoring.score`."""
    picked = _pick(unlisted, chosen, data, truth.terms)
    true = given(truth.rates, picked.count, truth.terms)
    believed = outcome = best = _best(true, picked)
    if demand is not None:
        if isinstance(demand, Mixture):
            believed = _best(slimmed(staged(take)(demand, picked.row), truth.terms), picked)
        else:
            believed = _invert(demand, picked)
        outcome = search(true, believed.quantity, np.int32(Goal.QUANTITY))
    return _add(totals, picked, believed, outcome, best, truth.terms)


def _best(demand: Mixture, picked: _Picked) -> Level:
    return search(demand, picked.break_even, np.int32(Goal.SF))


@staged
def _pick(unlisted: Unlisted, chosen: Array, data: Histogram, terms: SweepPrices) -> _Picked:
    (places, size), rows = unlisted.cost.shape, data.counts.shape[1]
    at = jnp.searchsorted(unlisted.ends, jnp.minimum(chosen + 1, unlisted.ends[-1]))
    count, cost = unlisted.counts.ravel()[at], unlisted.cost.ravel()[at]
    row = at // size * rows + jnp.argmax(data.counts[at // size] == count[:, None], axis=1)
    catalogue = jnp.where(chosen < unlisted.ends[-1], at // size, places)
    return _Picked(catalogue, row, count, cost, jnp.minimum(cost / terms.revenue, 1.0))


@staged
def _invert(demand: Law, picked: _Picked) -> Level:
    return demand.invert(picked.row, picked.break_even, upper=True)


@staged
def _add(
    totals: Array, picked: _Picked, believed: Level, outcome: Level, best: Level, terms: SweepPrices
) -> Array:
    hoped, profit, possible = (
        (terms.revenue * level.sales - picked.cost * level.quantity)[:, None] - terms.fixed_cost
        for level in (believed, outcome, best)
    )
    stocked = (hoped > 0) & (picked.break_even < 1)[:, None]
    sums = profit * (possible > 0), profit * (possible <= 0), 1.0, believed.quantity[:, None]
    added = jnp.stack([jnp.where(stocked, term, 0.0) for term in sums], axis=2)
    return totals.at[picked.catalogue].add(added, mode="drop")
