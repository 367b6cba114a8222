"""A sweep's true prior, as tables on a device."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import bucket, pad, snug, take
from eb_jax.core.likelihood import MAX_KERNEL_COUNT, log_pmf, recursion
from eb_jax.core.precision import Array
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.priors import DiscretePrior, Prior
from eb_jax.methods.protocol import staged
from eb_jax.studies.sweeps.catalogues import HIGHEST_QUANTILE, TALLIED
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.scoring import MAX_LEVELS, DemandTable, SweepPrices, tabulate

_SMALLEST_TAIL = 1e-9  # the tables hold 1 - cdf, which has few digits left below this
_NEGLIGIBLE = 1e-17  # a component's weight, over the smallest chance that a decision turns on
_STRETCH, _STRETCHES = 256, 8  # counts reached by recurrence from one chance, and such in a call


class Truth(NamedTuple):
    """What every chunk of one prior needs."""

    rates: Prior
    cdf: Array  # of the count, as far as draws reach or until past MAX_KERNEL_COUNT
    demand: DemandTable  # given each tallied count
    terms: SweepPrices
    most: Array  # on the host: the largest best quantity in the table, up to each count


def tabulate_truth(design: SweepDesign, prior: int) -> Truth:
    """On the device in use."""
    rates = list(design.priors.values())[prior]
    rates = jax.tree.map(lambda part: pad(part, max(snug(part.size), 32)), rates)
    given_terms = design.revenue, design.cost[0], design.fixed_cost, design.exposure, design.horizon
    rates, terms = jax.device_put((rates, SweepPrices(*map(np.array, given_terms))))
    pieces: list[Array] = []
    short, total = 0, np.float64(0)
    while short == len(pieces) * _STRETCH * _STRETCHES and short <= MAX_KERNEL_COUNT:
        piece, total, more = _extended(rates, terms, np.float64(short), total)
        pieces, short = [*pieces, piece], short + int(np.asarray(more))
    size = bucket(short + 2, 64)
    demand = _table(given(rates, np.arange(min(size, TALLIED)), terms), terms)
    most = np.maximum.accumulate(np.asarray(demand.most) % MAX_LEVELS)
    return Truth(rates, _joined(pieces, size=size), demand, terms, most)


def given(rates: Prior, counts: Array, terms: SweepPrices) -> Mixture:
    """The true demand of items with these counts."""
    return slimmed(_posteriors(rates, counts, terms), terms)


def slimmed(demand: Mixture, terms: SweepPrices) -> Mixture:
    """Each row with only the components that matter to it."""
    ranks, most = _ranked(demand.weights, terms)
    return _first(demand, ranks, size=bucket(int(np.asarray(most)), 32))


@staged
def _ranked(weights: Array, terms: SweepPrices) -> tuple[Array, Array]:
    least = _NEGLIGIBLE * jnp.minimum(terms.lowest_cost / terms.revenue, 1.0)
    ranks = jnp.cumsum(weights > least, axis=1, dtype=jnp.int32)
    return ranks, ranks.max()


@staged
def _first(demand: Mixture, ranks: Array, *, size: int) -> Mixture:
    at = jax.vmap(jnp.searchsorted, (0, None))(ranks, np.arange(1, size + 1, dtype=np.int32))
    return jax.tree.map(lambda x: jnp.take_along_axis(x, at, 1, mode="fill", fill_value=0), demand)


@staged
def _posteriors(rates: Prior, counts: Array, terms: SweepPrices) -> Mixture:
    prior, each = take(rates.components(), None), jnp.ones(counts.size)
    posterior, _ = prior.given(np.zeros(counts.size, int), counts, terms.exposure * each)
    return posterior.over(terms.horizon * each)


@staged
def _table(demand: Mixture, terms: SweepPrices) -> DemandTable:
    rows = np.arange(len(demand.weights))
    table = tabulate(demand, rows, terms, MAX_LEVELS)
    unknown = (rows == rows[-1]) | (terms.lowest_cost < _SMALLEST_TAIL * terms.revenue)
    return table._replace(most=jnp.where(unknown, MAX_LEVELS, table.most))


@staged
def _extended(rates: Prior, terms: SweepPrices, first: Array, before: Array) -> tuple[Array, ...]:
    """The cdf of the counts from `first` on, its last value, and how many of them draws can pass.

    Starting the recurrence afresh in each stretch keeps it clear of underflow.
    """
    weights, means, dispersions = rates.components().parts
    means, starts = means * terms.exposure, first + _STRETCH * np.arange(_STRETCHES)[:, None]
    following = recursion(means, dispersions)

    def step(masses: jax.Array, counts: jax.Array) -> tuple[jax.Array, jax.Array]:
        return following(masses, counts), masses @ weights

    masses = jnp.exp(
        log_pmf(starts, means, None if isinstance(rates, DiscretePrior) else dispersions)
    )
    chances = jax.lax.scan(step, masses, starts + np.arange(_STRETCH)[:, None, None])[1]
    cdf = before + chances.T.cumsum()
    return cdf, cdf[-1], jnp.sum(cdf < HIGHEST_QUANTILE)


@staged
def _joined(pieces: list[Array], *, size: int) -> Array:
    return jnp.concatenate([*pieces, jnp.ones(size)])[:size]
