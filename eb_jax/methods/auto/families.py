"""Two parametric families, each averaged over the posterior of its shape rather than maximised.

A maximum often sits at no spread at all, where every interval has no width. Here the shrinkage
1 / (1 + spread^2) has a uniform prior, after Christiansen and Morris (1997), "Hierarchical Poisson
regression modeling". The mean is profiled out, and its variance widens every component.
"""

from typing import NamedTuple

import jax
import numpy as np

from eb_jax.core.batching import lanes_for, pad, take
from eb_jax.core.compiling import quick_jit
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.censoring import log_chance
from eb_jax.distributions.mixture import Mixture, normalise
from eb_jax.methods.auto.templates import Templates, templates
from eb_jax.methods.gamma import best_mean, total_log_likelihood, total_score
from eb_jax.methods.protocol import map_instances
from eb_jax.methods.zoom import zoom

# Jeffreys' prior for a Poisson rate acts as half a sale, so that none sold is not a rate of 0.
UNSEEN_SALES = 0.5
_POINTS = 25
_LOG_SPREADS = -22.0, 3.5
_QUANTILE_EDGES = np.array([0.0, 0.05, 0.25, 0.55, 0.8, 0.95, 1.0])
_HIGHEST_MEAN = 4.0  # times the highest rate seen, where sell-outs set no limit
_BLOCK_ROWS, _MOST_ROWS_IN_NUMPY = 128, 2048
# An item's count shapes its prior too, which narrows its interval. This extra variance, in units
# of the mean's, made up for that in simulations of small catalogues.
_EXTRA_VARIANCE, _MOST_EXTRA_VARIANCE = 2.0, 0.1


class FamilyFit(NamedTuple):
    """The rate of a new item under a family, and the family's log marginal likelihood."""

    prior: Mixture
    log_evidence: Array


class Families(NamedTuple):
    gamma: FamilyFit
    humps: FamilyFit
    likeliest_shape: Array  # of the gamma
    settled: Array


def fit_families(data: Histogram) -> Families:
    """Both families, for a batch of instances."""
    instances, rows = data.counts.shape
    if is_traced(data) or rows > _MOST_ROWS_IN_NUMPY or lanes_for(instances, 2) > 1:
        return map_instances(lambda chunk: _compiled(chunk, templates()), data)
    # NumPy takes milliseconds over one small catalogue, where compiling would take seconds.
    with np.errstate(all="ignore"):
        found = _fit_families(take(data, 0), templates())
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], found)


def _fit_families(data: Histogram, shapes: Templates) -> Families:
    xp, sold, time = namespace(data), data.weights @ data.counts, data.weights @ data.exposure
    pooled = xp.where(sold > 0, sold, UNSEEN_SALES) / time

    def log_posterior(log_spreads: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        dispersions = xp.exp(2 * log_spreads)
        means, settled = best_mean(data, dispersions, pooled, _HIGHEST_MEAN)
        variances = 1 / xp.maximum(total_score(data, means, dispersions)[1], UNSEEN_SALES)
        log_prior = np.log(2) + 2 * (log_spreads - xp.log1p(dispersions))
        height = total_log_likelihood(data, means, dispersions) + log_prior
        return height, (means, variances, settled)

    evaluate = log_posterior if xp is np else jax.jit(log_posterior)  # so that it is traced once
    grid, heights, (means, variances, settled) = zoom(xp, evaluate, *_LOG_SPREADS, _POINTS)
    (shares, log_total), best = normalise(heights), heights.argmax()
    variances += xp.minimum(_EXTRA_VARIANCE * variances, _MOST_EXTRA_VARIANCE)
    lift = xp.where(sold > 0, 1 + UNSEEN_SALES / xp.maximum(sold, 1.0), 1.0)
    gammas = Mixture(shares, lift * means, xp.exp(2 * grid)).widened(variances)
    humps, log_evidence = _average_templates(data, shapes, means[best], time)
    return Families(
        FamilyFit(_in_quantile_groups(gammas), log_total + xp.log(grid[1] - grid[0])),
        FamilyFit(humps.replace(means=lift * humps.means).widened(variances[best]), log_evidence),
        xp.exp(-2 * grid[best]),
        settled[best],
    )


_compiled = quick_jit(jax.vmap(_fit_families, in_axes=(0, None)))


def _in_quantile_groups(gammas: Mixture) -> Mixture:
    """A few components, each with the mean and variance of a run of the grid's."""
    xp, ends = namespace(gammas), gammas.weights.cumsum()
    starts, low, high = ends - gammas.weights, _QUANTILE_EDGES[:-1], _QUANTILE_EDGES[1:]
    overlap = xp.maximum(xp.minimum(ends, high[:, None]) - xp.maximum(starts, low[:, None]), 0)
    groups = gammas.replace(weights=overlap / overlap.sum(axis=1, keepdims=True))
    means = (groups.weights * gammas.means).sum(axis=1)
    return Mixture(xp.asarray(high - low), means, groups.rate_variance() / means**2)


def _average_templates(data: Histogram, shapes: Templates, mean: Array, time: Array) -> FamilyFit:
    xp, dead = namespace(data), np.arange(shapes.means.size) == 0
    means = xp.minimum(mean * shapes.means, xp.where(dead, UNSEEN_SALES / time, np.inf))

    def add(total: Array, rows: Histogram) -> tuple[Array, None]:
        expected, dispersions = means[:, None] * rows.exposure, shapes.dispersions[:, None]
        logs = log_chance(rows.counts, rows.sold_out, expected, dispersions)
        top = logs.max(axis=0)
        mixed = top + xp.log(shapes.weights @ xp.exp(logs - top) + 1e-300)
        return total + (mixed * rows.weights).sum(axis=1), None

    size, block = data.counts.size, _BLOCK_ROWS
    if xp is np or size <= block:
        heights = add(shapes.log_chances, data)[0]
    else:
        blocks = jax.tree.map(lambda x: pad(x, size + -size % block).reshape(-1, block), data)
        heights = jax.lax.scan(add, shapes.log_chances, blocks)[0]
    shares, log_evidence = normalise(heights)
    return FamilyFit(Mixture(shares @ shapes.weights, means, shapes.dispersions), log_evidence)
