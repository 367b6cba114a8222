"""Counts that are only lower bounds on demand, because the item sold out.

`sold_out` is None where no count is censored, and then no tail is computed or compiled.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.batching import take
from eb_jax.core.compiling import quick_jit
from eb_jax.core.derivatives import off_zero
from eb_jax.core.likelihood import log_pmf
from eb_jax.core.precision import Array, is_traced, namespace, to_numpy
from eb_jax.distributions.mixture import ITERATIVE_CELLS, Mixture, reweigh
from eb_jax.distributions.tails import at_least

# Strata a component. Those of a long mixture fall in different places, so fewer are as good.
_STRATA_OF_FEW, _STRATA_OF_MANY, _FEW_COMPONENTS = 16, 4, 4


def log_chance(counts: Array, sold_out: Array | None, mean: Array, dispersion: Array) -> Array:
    """log P[demand = count], or log P[demand >= count] where the item sold out."""
    exact = log_pmf(counts, mean, dispersion)
    if sold_out is None:
        return exact
    bound = _bound(counts, sold_out, mean, dispersion)[0]
    return namespace(bound).where(sold_out > 0, bound, exact)


def score(
    counts: Array, sold_out: Array | None, mean: Array, dispersion: Array
) -> tuple[Array, Array]:
    """The slope of `log_chance` in the log of the mean, and how fast that slope falls."""
    damping = 1 / (1 + dispersion * mean)
    slope, fall = (counts - mean) * damping, mean * (1 + dispersion * counts) * damping**2
    if sold_out is None:
        return slope, fall
    rise = _bound(counts, sold_out, mean, dispersion)[1]
    xp = namespace(rise)
    bound_fall = xp.maximum(rise * (rise - slope), 0.0)
    return xp.where(sold_out > 0, rise, slope), xp.where(sold_out > 0, bound_fall, fall)


def _bound(counts: Array, sold_out: Array, mean: Array, dispersion: Array) -> tuple[Array, Array]:
    bound = at_least(counts * (sold_out > 0), mean, dispersion)
    return bound if is_traced(bound) else to_numpy(bound)


def log_marginal_at_least(priors: Mixture, rows: Array, counts: Array, exposure: Array) -> Array:
    """log P[demand >= count] under the priors in `rows`."""
    return priors.map_rows(_log_tail, rows, counts, exposure, cells=ITERATIVE_CELLS)


def given_at_least(priors: Mixture, rows: Ints, counts: Ints, exposure: Floats) -> Mixture:
    """Bayes' rule on the priors in `rows`, for demand of at least each count.

    Points keep their places. A gamma becomes an infinite mixture, with a gamma for each demand that
    there may have been; runs of those are merged into one gamma of the same mean and variance.
    """
    components = priors.means.shape[1]
    strata = _STRATA_OF_FEW if components <= _FEW_COMPONENTS else _STRATA_OF_MANY
    if isinstance(priors.dispersions, np.ndarray) and not priors.dispersions.any():
        strata = 1
    kernel = functools.partial(_update, strata=strata)
    posteriors = priors.map_rows(kernel, rows, counts, exposure, cells=ITERATIVE_CELLS)
    return take(posteriors, np.s_[:, : components * strata])


@quick_jit
def _log_tail(prior: Mixture, counts: jax.Array, exposure: jax.Array) -> jax.Array:
    expected = off_zero(prior.means * exposure[:, None])
    return reweigh(prior, at_least(counts[:, None], expected, prior.dispersions)[0])[1]


@functools.partial(quick_jit, static_argnames="strata")
def _update(prior: Mixture, counts: jax.Array, exposure: jax.Array, strata: int) -> Mixture:
    (_, means, dispersions), least = take(prior, np.s_[..., None]).parts, counts[:, None, None]
    expected = jnp.maximum(means * exposure[:, None, None], 1e-100)
    growth = 1 + dispersions * expected

    def beyond(edge: Array) -> tuple[Array, Array, Array]:
        """log P[demand >= edge], and two moments of demand less its mean, given that."""
        log_tail, rise = at_least(edge, expected, dispersions)
        first = rise * growth
        return log_tail, first, first * (edge - expected + growth - 1) + growth * expected

    edges = least + jnp.zeros_like(means)
    if strata > 1:
        # Cut at the quantiles of a lognormal with the mean and variance of the unmet demand.
        _, first, second = jax.lax.stop_gradient(beyond(least))
        unmet = jnp.maximum(jax.lax.stop_gradient(expected) + first - least, 0.0) + 0.5
        spread = jnp.sqrt(jnp.log1p(jnp.maximum(second - first**2, 0.0) / unmet**2))
        normal = np.linspace(-2.0, 3.0, strata + 1)[1:-1]
        cuts = least + jnp.round(unmet * jnp.exp(spread * normal - spread**2 / 2))
        edges = jnp.concatenate([edges, jax.lax.stop_gradient(cuts)], axis=-1)
    log_tails, first, second = beyond(edges)
    log_whole = log_tails[..., 0]
    reach = jnp.exp(log_tails - log_whole[..., None])
    mass, first, second = (-jnp.diff(reach * x, append=0.0) for x in (1.0, first, second))
    filled = mass > 1e-12
    first, second = (x / jnp.where(filled, mass, 1.0) for x in (first, second))
    demand = jnp.where(filled, jnp.maximum(expected + first, edges), edges)
    variance = jnp.where(filled, jnp.maximum(second - first**2, 0.0), 0.0)
    # Given the demand, the rate is a gamma whose shape has grown by this factor.
    gain = 1 + dispersions * demand
    parts = (
        reweigh(prior, log_whole)[0][..., None] * jnp.where(filled, mass, 0.0),
        means * gain / growth,
        dispersions / gain + variance * (dispersions / gain) ** 2,
    )
    return Mixture(*(part.reshape(len(counts), -1) for part in parts))
