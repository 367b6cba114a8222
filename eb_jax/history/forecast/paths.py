"""Draw whole paths of demand from an outlook.

A path keeps its scenario. Each period's rate has the gamma distribution that `predict` gives it,
and a Gaussian copula ties the rates together as the outlook's doubt and drift require. In one draw,
all items meet the same path of the catalogue.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from eb_jax.core.batching import pad, widen
from eb_jax.core.precision import Array
from eb_jax.history.forecast.outlook import STEPS, Common, Outlook, elapsed

_CELLS = 2**15  # items x draws, in one call of a kernel
_FEW_DRAWS, _MANY_DRAWS = 32, 256
_LEVELS, _SCORES = 512, 1024
_HIGHEST_LEVEL, _HIGHEST_SCORE = 2.8, 5.5
_WALKED_MEAN, _WALK = 8.0, 24


class Noise(NamedTuple):
    """One period's random numbers, (items or 1, draws): a uniform, and three standard normals."""

    active: Array
    walk: Array
    rate: Array
    count: Array


def draw_paths(
    outlook: Outlook,
    factors: Array,
    shares: Array,
    spread: Common,
    draws: int,
    seed: int,
    common: bool,
) -> Array:
    """(items, periods, draws) in float32, from (periods, items) factors and `anchor_shares`.

    If `common`, the random numbers are evenly spread, and all items meet the same ones.
    """
    periods, items = factors.shape
    length = _FEW_DRAWS if draws < _MANY_DRAWS // 2 else _MANY_DRAWS
    # Items' own random numbers are drawn chunk by chunk, so those chunks are alike on any device.
    width = widen(_CELLS // length, items) if common else _CELLS // length
    steps = np.arange(1, periods + 1)
    table, paths = _quantiles(), np.empty((items, periods, draws), np.float32)
    shocks = _catalogue_paths(spread, draws + -draws % length, seed, common)
    for top in range(0, items, width):
        some, factor, share = jax.tree.map(
            lambda x, top=top: x[..., top : top + width], (outlook, factors, shares)
        )
        laws = pad(_laws(some, factor, share, steps), width)
        for left in range(0, draws, length):
            if common:
                choice, noises = _common_noise(periods, draws, length, seed)[left // length]
            else:
                rng = np.random.default_rng([seed, top, left])
                choice, noises = _own_noise(rng, (width, length))
            walk = np.zeros((width, length), np.float32)
            into = paths[top : top + width, :, left : left + length]
            for at, (law, noise) in enumerate(zip(laws, noises, strict=False)):
                # Three kernels, since a look-up fused with the arithmetic would keep it scalar.
                shock = shocks[at, left : left + length]
                walk, rate, deviation, place = _advance(law, choice, walk, noise, shock)
                units = _sell(rate, deviation, _look_up(table, place), noise.count)
                into[:, at] = np.asarray(units)[: len(into), : into.shape[2]]
    return paths


def _catalogue_paths(spread: Common, draws: int, seed: int, even: bool) -> Array:
    """(periods, draws) factors of mean 1. If `even`, each period's normals are stratified."""
    rng, shape = np.random.default_rng([seed]), (2, len(spread.lasting), draws)
    if even:
        normals = rng.permuted(
            np.broadcast_to(ndtri((np.arange(draws) + 0.5) / draws), shape), axis=2
        )
    else:
        normals = rng.standard_normal(shape)
    logs = np.cumsum(np.sqrt(np.diff(spread.lasting, axis=0, prepend=0)) * normals[0], axis=0)
    logs += np.sqrt(spread.passing) * normals[1]
    return np.exp(logs - sum(spread) / 2).astype(np.float32)


def _own_noise(rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Array, Iterable[Noise]]:
    """The uniforms that choose one call's scenarios, and its noise period by period."""

    def period() -> Noise:
        return Noise(rng.random(shape, np.float32), *rng.standard_normal((3, *shape), np.float32))

    return rng.random(shape, np.float32), (period() for _ in itertools.count())


@functools.lru_cache(8)
def _common_noise(
    periods: int, draws: int, length: int, seed: int
) -> list[tuple[Array, Iterable[Noise]]]:
    """The same for each call that the draws need, from one Sobol sequence."""
    from scipy.stats.qmc import Sobol

    points = Sobol(1 + 4 * periods, seed=seed).random_base2((max(draws, length) - 1).bit_length())
    calls: list[tuple[Array, Iterable[Noise]]] = []
    for first in range(0, draws, length):
        some = points[first : first + length].T.clip(1e-7, 1 - 1e-7).astype(np.float32, order="C")
        noise = [Noise(x[0], *ndtri(x[1:])) for x in some[1:].reshape(periods, 4, 1, length)]
        calls.append((some[:1], noise))
    return calls


def _laws(outlook: Outlook, factors: Array, shares: Array, steps: Array) -> Array:
    """(periods, 8, scenarios, items): what `_advance` needs, which a scenario's paths share."""
    clock = elapsed(steps).astype(np.float32)[:, None, None]
    mean, chance = (np.einsum("api,asi->psi", shares, x) for x in (outlook.mean, outlook.chance))
    rate = mean * factors[:, None] / chance
    walked = outlook.doubt + outlook.drift * clock
    stride = np.sqrt(np.diff(walked, axis=0, prepend=np.float32(0)))
    shared = np.expm1(walked)
    lumps = (1 + shared) * outlook.burstiness + outlook.batching / (rate + 1e-20)
    dispersion = shared + lumps * (
        1 + shares[STEPS:].sum(axis=0)[:, None] * (outlook.lifted_lumps - 1)
    )
    # A skewed gamma keeps only part of its normal's correlation: the first Hermite term, roughly.
    linear, wanted = 1 / (1 + 0.22 * dispersion), shared / dispersion
    correlation = 2 * wanted / (linear + np.sqrt(linear**2 + 4 * (1 - linear) * wanted))
    loadings = np.sqrt(correlation / walked), np.sqrt((1 - correlation).clip(0))
    dispersion = np.minimum(dispersion, math.expm1(_HIGHEST_LEVEL**2))
    level = (np.sqrt(np.log1p(dispersion)) * (_LEVELS / _HIGHEST_LEVEL)).clip(0, _LEVELS - 1)
    ends = np.broadcast_to(outlook.weight.cumsum(axis=0), rate.shape)
    parts = ends, chance, rate, np.sqrt(dispersion), np.floor(level), stride, *loadings
    return np.stack(parts, axis=1, dtype=np.float32)


@jax.jit
def _advance(
    law: Array, choice: Array, walk: Array, noise: Noise, shock: Array
) -> tuple[Array, Array, Array, Array]:
    """The walk; and the period's mean rate, its relative spread and its place in `_quantiles`."""

    ends, *law = law[..., None]

    def pick(values: Array) -> Array:
        """The value under the scenario in whose share of (0, 1) the path's `choice` falls."""
        picked = values[0]
        for end, value in zip(ends[:-1], values[1:], strict=True):
            picked = jnp.where(choice >= end, value, picked)
        return picked

    chance, rate, spread, level, stride, on_walk, on_own = map(pick, law)
    walk += noise.walk * stride
    score = walk * on_walk + noise.rate * on_own
    column = ((score / _HIGHEST_SCORE + 1) * (_SCORES / 2)).clip(0, _SCORES - 1)
    place = (level * _SCORES + jnp.floor(column)).astype(jnp.int32)
    return (
        walk,
        jnp.where((noise.active < chance) & (choice < ends[-1]), rate * shock, 0),
        spread,
        place,
    )


@functools.cache
def _quantiles() -> Array:
    """The log of a unit-mean gamma's quantile over its standard deviation, by level and score."""
    levels = (np.arange(_LEVELS)[:, None] + 0.5) * _HIGHEST_LEVEL / _LEVELS
    dispersion = np.expm1(levels**2)
    scores = np.linspace(-_HIGHEST_SCORE, _HIGHEST_SCORE, _SCORES // 8)
    quantiles = dispersion * gammainccinv(1 / dispersion, ndtr(-scores))
    middles = ((np.arange(_SCORES) + 0.5) * 2 / _SCORES - 1) * _HIGHEST_SCORE
    table = [
        np.interp(middles, scores, row) for row in np.log(quantiles + 1e-30) / np.sqrt(dispersion)
    ]
    return jax.device_put(np.ravel(table).astype(np.float32))


@jax.jit
def _look_up(table: Array, place: Array) -> Array:
    return table.at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)


@jax.jit
def _sell(rate: Array, spread: Array, quantile: Array, score: Array) -> Array:
    return _poisson(rate * jnp.exp(spread * quantile), score)


def _poisson(mean: Array, score: Array) -> Array:
    """By inversion: up from 0 for a small mean, and else by the Cornish-Fisher expansion."""
    chance, small = (1 + jax.lax.erf(score * 0.5**0.5)) / 2, jnp.minimum(mean, _WALKED_MEAN)
    mass = jnp.exp(-small)
    left, count = chance - 2e-7, jnp.zeros_like(mean)  # so that rounding cannot carry the walk on
    for k in range(1, _WALK + 1):
        left -= mass
        count += left > 0
        mass *= small * (1 / k)
    root = jnp.sqrt(jnp.maximum(mean, _WALKED_MEAN))
    large = mean + root * score + (2 + score**2) / 6 - score * (2 + score**2) / (72 * root)
    return jnp.where(mean < _WALKED_MEAN, count, jnp.floor(large).clip(0))
