"""Paths of future demand, from a history fit or from a posterior of rates."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special
from scipy.stats import qmc

from eb_jax.core.arrays import ArrayLike, Floats, Ints
from eb_jax.core.batching import pad, take, widen
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.rates import Rates
from eb_jax.history.model import HistoryFit
from eb_jax.methods.result import Fit

_LOG_SHAPES = np.linspace(np.log(1e-3), np.log(1e5), 129)
_PATHS_A_CALL = 2**13
_LARGE_RATE, _TERMS = 10.0, 28  # below that rate, so many terms reach past the farthest draw


class Forecast(NamedTuple):
    """What an ordering policy needs to know about demand.

    Attributes:
        mean: (items,) expected demand in the coming period.
        paths: `paths(items, periods, draws)` gives (items, periods, draws). An item's paths
            must not depend on the other items asked for.
        total: `total(horizon)` gives the exact law of each item's demand over its horizon.
        exact_up_to: The longest horizon for which `total` may be asked.
        cheap: Whether paths cost so little to draw that more are, and many more for close calls.
        codes: The items' codes, if the fit knows them.
        moments: `moments(horizon, start)` gives the mean and variance of each item's total.
        stepped: In place of `paths`, where steps are not the sales' periods; see `timing`.
    """

    mean: Array
    paths: Callable[[Array, int, int], Array]
    total: Callable[[Array], Demand]
    exact_up_to: Array
    cheap: bool
    codes: Array | None = None
    moments: Callable[[float, float], tuple[Array, Array]] | None = None
    stepped: Callable[[Array, int, int], tuple[Array, Array | None]] | None = None


def as_forecast(fit: Any, counts: ArrayLike | None, exposure: ArrayLike | None) -> Forecast:
    """The forecast of a history fit, a fit of totals with its counts, or a posterior."""
    if isinstance(fit, Fit):
        if counts is None:
            raise InputError(
                "a fit of totals does not keep its items: give counts=, each item's sales, or "
                "pass fit.posterior(counts) in place of the fit",
                argument="counts",
            )
        return _of_rates(fit.posterior(counts, exposure))
    if not isinstance(fit, HistoryFit | Rates):
        hint = ", which does not say how periods move together" if isinstance(fit, Demand) else ""
        raise InputError(
            "fit must be the result of fit_history, of fit (with counts=) or of fit.posterior, "
            f"but found a {type(fit).__name__}{hint}",
            argument="fit",
        )
    if counts is not None or exposure is not None:
        problem = f"counts and exposure go with a fit of totals, not with a {type(fit).__name__}"
        raise InputError(problem, argument="counts")
    if isinstance(fit, Rates):
        return _of_rates(fit)
    coming = fit.predict()
    return Forecast(
        mean=coming.mean(),
        paths=lambda items, periods, draws: fit._paths(items, periods, draws, 0).transpose(1, 2, 0),
        total=lambda _: coming,
        exact_up_to=1,
        cheap=False,
        codes=fit.items,
        moments=functools.cache(lambda horizon, start: _moments(fit.predict(horizon, start))),
    )


def _moments(demand: Demand) -> tuple[Floats, Floats]:
    return demand.mean(), demand.var()


def _of_rates(rates: Rates) -> Forecast:
    if len(rates.shape) > 1:
        problem = f"orders are for one list of items, but the fit gives shape {rates.shape}"
        raise InputError(problem, argument="fit")
    rows = np.atleast_1d(rates.index)

    def paths(items: Ints, periods: int, draws: int) -> np.ndarray:
        law = take(rates.law, rows[items])
        uniforms = _stratified(2 + periods, draws)
        drawn = _draw_rates(law, uniforms[0], uniforms[1]).astype(np.float32)
        scores = np.array([uniforms[2:], special.ndtri(uniforms[2:])], np.float32)
        width = widen(_PATHS_A_CALL // draws, len(items), 8 * draws * (periods + _TERMS))
        parts = [
            _poisson_quantiles(pad(drawn[start : start + width], width, 0), *scores)
            for start in range(0, len(items), width)
        ]
        return np.concatenate(parts)[: len(items)]

    def total(horizon: Array) -> Demand:
        (row, periods), index = np.unique([rows, horizon], axis=1, return_inverse=True)
        return Demand(take(rates.law, row.astype(int)).over(periods.astype(float)), index.ravel())

    def moments(horizon: float, _: float) -> tuple[Floats, Floats]:
        return _moments(total(np.full(len(rows), horizon)))

    return Forecast(Demand(rates.law, rows).mean(), paths, total, np.inf, True, moments=moments)


@functools.lru_cache(maxsize=16)
def _stratified(dimensions: int, draws: int) -> Floats:
    """(dimensions, draws) Sobol' points, each at the middle of its stratum."""
    points = qmc.Sobol(dimensions, seed=0).random(draws).T
    return (np.floor(points * draws) + 0.5) / draws


@functools.lru_cache(maxsize=8)
def _gamma_quantiles(draws: int) -> Floats:
    """(shapes, draws): the middles of the strata of gammas with mean 1."""
    quantiles = special.gammaincinv(np.exp(_LOG_SHAPES)[:, None], (np.arange(draws) + 0.5) / draws)
    return quantiles / quantiles.mean(axis=1, keepdims=True)


def _draw_rates(law: Mixture, pick: Floats, place: Floats) -> Floats:
    """(rows, draws) rates: `pick` chooses a component, and `place` a quantile of it."""
    ends = law.weights.cumsum(axis=1)
    chosen = np.array([np.searchsorted(row, pick * row[-1]) for row in ends])
    rates = np.take_along_axis(law.means, chosen, axis=1)
    if not law.dispersions.any():
        return rates
    log_shapes = -np.log(np.maximum(law.dispersions, 1e-300))
    at = np.interp(log_shapes, _LOG_SHAPES, np.arange(_LOG_SHAPES.size))
    # Beyond the table a gamma is as good as normal, so its quantiles only close in on the mean.
    spread = np.sqrt(np.minimum(law.dispersions * np.exp(_LOG_SHAPES[-1]), 1))
    at, spread = (np.take_along_axis(x, chosen, axis=1) for x in (at, spread))
    table, stratum = _gamma_quantiles(place.size), (place * place.size).astype(int)
    below = np.minimum(at.astype(int), _LOG_SHAPES.size - 2)
    low, high = table[below, stratum], table[below + 1, stratum]
    return rates * (1 + spread * (low + (at - below) * (high - low) - 1))


@jax.jit
def _poisson_quantiles(rates: jax.Array, uniforms: jax.Array, normals: jax.Array) -> jax.Array:
    """(items, periods, draws) from rates (items, draws) and uniforms (periods, draws).

    Large rates use the uniforms' `normals`, in the expansion of Giles (2016), "Algorithm 955:
    approximation of the inverse Poisson cumulative distribution function".
    """
    rate, u = rates[:, None], uniforms[None]

    def add_term(state: tuple[Array, Array], count: Array) -> tuple[tuple[Array, Array], Array]:
        term = state[0] * rates / count
        return (term, state[1] + term), state[1]

    counts = jnp.arange(1, _TERMS, dtype=rates.dtype)
    below = jax.lax.scan(add_term, (jnp.exp(-rates),) * 2, counts)[1]
    small = sum((each[:, None] < u).astype(u.dtype) for each in below)
    w, root = normals[None], jnp.sqrt(jnp.maximum(rate, _LARGE_RATE))
    large = jnp.floor(rate + root * w + (2 + w**2) / 6 - w * (2 + w**2) / (72 * root))
    return jnp.where(rate < _LARGE_RATE, small, jnp.maximum(large, 0))
