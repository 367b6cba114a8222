"""Kernels that run a method on a batch of catalogues."""

import functools

import jax
import jax.numpy as jnp

from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array
from eb_jax.core.snapshot import Snapshot
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.protocol import Method
from eb_jax.studies.sweeps.catalogues import histograms
from eb_jax.studies.sweeps.scoring import level_bound


@functools.partial(jax.jit, static_argnums=0)
def first_doublings(
    method: Snapshot[Method],
    tallies: jax.Array,
    places: jax.Array,
    size: jax.Array,
    exposure: jax.Array,
) -> jax.Array:
    """The doublings at which to try each catalogue; the arguments are those of `histograms`."""
    return method.value._doublings(
        histograms(tallies, places, size, exposure, rows=tallies.shape[2])[0]
    )


@functools.partial(jax.jit, static_argnums=(0, 4))
def forecast(
    method: Snapshot[Method],
    data: Histogram,
    horizon: jax.Array,
    break_even: jax.Array,
    doublings: int,
) -> tuple[Mixture, Array, jax.Array, jax.Array]:
    """The demand of each row; and of each fit, whether it converged or overflowed, and a bound."""
    fit, overflowed = method.value._fit_fixed(data, doublings)
    # Padding asks about the first count again. The count 0 might be one that the fit rules out.
    counts = jnp.where(data.weights > 0, data.counts, data.counts[:, :1])
    demand = fit.replace(exposure=data.exposure[:, 0]).predict(counts, horizon)
    rows = jax.tree.map(lambda part: jnp.asarray(part)[demand.index], demand.law)
    return rows, fit.converged, overflowed, level_bound(rows, break_even).max(axis=1)
