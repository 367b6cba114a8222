"""A sweep's true prior, as tables on a device."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import bucket, pad
from eb_jax.core.precision import Array
from eb_jax.distributions.mixture import Mixture
from eb_jax.studies.sweeps.catalogues import HIGHEST_QUANTILE
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.scoring import MAX_LEVELS, DemandTable, SweepPrices, tabulate

_SMALLEST_TAIL = 1e-9  # the tables hold 1 - cdf, which has few digits left below this


class Truth(NamedTuple):
    """What every chunk of one prior needs."""

    cdf: Array  # of the count, as far as draws reach or the tables allow
    demand: DemandTable  # given each count
    terms: SweepPrices
    most: Array  # on the host: the largest best quantity up to each count; MAX_LEVELS if unknown


def tabulate_truth(design: SweepDesign, prior: int) -> Truth:
    """On the device in use."""
    rates = list(design.priors.values())[prior].components()
    rates = jax.tree.map(lambda part: pad(part, bucket(part.size, 16))[None], rates)
    terms = jax.device_put(
        SweepPrices(*map(np.array, (design.revenue, design.cost[0], design.fixed_cost)))
    )
    marginal = tabulate(rates.over(np.array([design.exposure])), terms, levels=MAX_LEVELS)
    cdf = 1 - np.asarray(marginal.sf)[0]
    counts = min(bucket(int(np.sum(cdf < HIGHEST_QUANTILE)) + 2, 64), MAX_LEVELS)
    demand = _given_counts(rates, design.exposure, design.horizon, terms, counts=counts)
    most = np.maximum.accumulate(np.asarray(demand.most))
    most[0 if design.cost[0] < _SMALLEST_TAIL * design.revenue else -1 :] = MAX_LEVELS
    return Truth(jax.device_put(cdf[:counts]), demand, terms, most)


@functools.partial(jax.jit, static_argnames="counts")
def _given_counts(
    rates: Mixture, exposure: jax.Array, horizon: jax.Array, terms: SweepPrices, *, counts: int
) -> DemandTable:
    each = jnp.ones(counts)
    posterior, _ = rates.given(jnp.zeros(counts, int), jnp.arange(counts), exposure * each)
    return tabulate(posterior.over(horizon * each), terms, levels=MAX_LEVELS)
