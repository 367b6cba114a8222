"""Two parametric families, each averaged over the posterior of its shape rather than maximised.

A maximum often sits at no spread at all, where every interval has no width. Here the shrinkage
1 / (1 + spread^2) has a uniform prior, after Christiansen and Morris (JASA, 1997). The mean is
profiled out, and doubt about it widens every component.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from eb_jax.core.batching import pad, take
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array
from eb_jax.distributions.censoring import log_chance, score
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.auto.templates import Templates
from eb_jax.methods.gamma import best_mean, total_log_likelihood
from eb_jax.methods.zoom import zoom

# Jeffreys' prior for a Poisson rate acts as half a sale, so that none sold is not a rate of 0.
UNSEEN_SALES = 0.5
_POINTS = 25
_LOG_SPREADS = -22.0, 3.5
_QUANTILE_EDGES = np.array([0.0, 0.05, 0.25, 0.55, 0.8, 0.95, 1.0])
_HIGHEST_MEAN = 4.0  # times the highest rate seen, where sell-outs set no limit
_BLOCK_ROWS = 128
# An item's count shapes its prior too, which narrows its interval. This much more doubt, in units
# of the mean's, made up for that in simulations of small catalogues.
_EXTRA_DOUBT, _MOST_EXTRA_DOUBT = 2.0, 0.1


class Family(NamedTuple):
    """The rate of a new item under a family, and the family's log marginal likelihood."""

    prior: Mixture
    log_evidence: Array


class Families(NamedTuple):
    gamma: Family
    humps: Family
    likeliest_shape: Array  # of the gamma
    settled: Array


def _fit_families(data: Histogram, shapes: Templates) -> Families:
    sold, time = data.weights @ data.counts, data.weights @ data.exposure
    pooled = jnp.where(sold > 0, sold, UNSEEN_SALES) / time

    def log_posterior(log_spread: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        dispersion = jnp.exp(2 * log_spread)
        mean, settled = best_mean(data, dispersion, pooled, _HIGHEST_MEAN)
        fall = score(data.counts, data.sold_out, mean * data.exposure, dispersion)[1]
        log_prior = np.log(2) + 2 * (log_spread - jnp.log1p(dispersion))
        height = total_log_likelihood(data, mean, dispersion) + log_prior
        return height, (mean, 1 / jnp.maximum(data.weights @ fall, UNSEEN_SALES), settled)

    centre, radius = jnp.asarray(np.mean(_LOG_SPREADS)), np.ptp(_LOG_SPREADS) / 2
    grid, heights, (means, doubts, settled) = zoom(log_posterior, centre, radius, _POINTS)
    shares, best = jax.nn.softmax(heights), heights.argmax()
    doubts += jnp.minimum(_EXTRA_DOUBT * doubts, _MOST_EXTRA_DOUBT)
    lift = jnp.where(sold > 0, 1 + UNSEEN_SALES / jnp.maximum(sold, 1.0), 1.0)
    gammas = Mixture(shares, lift * means, jnp.exp(2 * grid)).widened(doubts)
    humps, log_evidence = _average_templates(data, shapes, means[best], time)
    return Families(
        Family(_in_quantile_groups(gammas), logsumexp(heights) + jnp.log(grid[1] - grid[0])),
        Family(humps.replace(means=lift * humps.means).widened(doubts[best]), log_evidence),
        jnp.exp(-2 * grid[best]),
        settled[best],
    )


def _in_quantile_groups(gammas: Mixture) -> Mixture:
    """A few components, each with the mean and variance of a run of the grid's."""
    ends = gammas.weights.cumsum()
    starts, low, high = ends - gammas.weights, _QUANTILE_EDGES[:-1], _QUANTILE_EDGES[1:]
    overlap = jnp.maximum(jnp.minimum(ends, high[:, None]) - jnp.maximum(starts, low[:, None]), 0)
    groups = gammas.replace(weights=overlap / overlap.sum(axis=1, keepdims=True))
    means = (groups.weights * gammas.means).sum(axis=1)
    return Mixture(jnp.asarray(high - low), means, groups.rate_variance() / means**2)


def _average_templates(data: Histogram, shapes: Templates, mean: Array, time: Array) -> Family:
    means = (mean * shapes.means).at[0].min(UNSEEN_SALES / time)

    def add(total: Array, rows: Histogram) -> tuple[Array, None]:
        expected, dispersions = means[:, None] * rows.exposure, shapes.dispersions[:, None]
        logs = log_chance(rows.counts, rows.sold_out, expected, dispersions)
        top = logs.max(axis=0)
        mixed = top + jnp.log(shapes.weights @ jnp.exp(logs - top) + 1e-300)
        return total + (mixed * rows.weights).sum(axis=1), None

    size = data.counts.size
    block = min(size, _BLOCK_ROWS)
    blocks = jax.tree.map(lambda x: pad(x, size + -size % block).reshape(-1, block), data)
    heights = jax.lax.scan(add, shapes.log_chances, blocks)[0]
    weights = jax.nn.softmax(heights) @ shapes.weights
    return Family(Mixture(weights, means, shapes.dispersions), logsumexp(heights))


@jax.jit
def fit_families(data: Histogram, shapes: Templates) -> Families:
    """Both families, for a batch of instances."""
    if len(data.counts) > 1:
        return jax.vmap(_fit_families, in_axes=(0, None))(data, shapes)
    # Batching nested loops is slow to trace, and a command pays for that on every run.
    found = _fit_families(take(data, 0), shapes)
    return jax.tree.map(lambda leaf: leaf[None], found)
