"""Draw whole paths of demand from an outlook.

A path keeps its scenario. Each period's rate has the gamma distribution that `predict` gives it,
and a Gaussian copula ties the rates together as the outlook's doubt and drift require.
"""

import functools
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from eb_jax.core.batching import pad, widen
from eb_jax.core.precision import Array
from eb_jax.history.outlook import STEPS, Outlook, elapsed

_CELLS = 2**14  # items x draws, in one call of a kernel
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
    outlook: Outlook, factors: Array, shares: Array, draws: int, seed: int, common: bool
) -> Array:
    """(items, periods, draws) in float32, from (periods, items) factors and `anchor_shares`.

    If `common`, the random numbers are evenly spread, and all items meet the same ones.
    """
    periods, items = factors.shape
    length = _FEW_DRAWS if draws < _MANY_DRAWS // 2 else _MANY_DRAWS
    width, steps = widen(_CELLS // length), np.arange(1, periods + 1)
    clock = elapsed(steps)
    times = np.c_[steps > 1, clock, np.diff(clock, prepend=0)]
    times, table = times.astype(np.float32), _quantiles()
    shares, paths = shares.astype(np.float32), np.empty((items, periods, draws), np.float32)
    for top, left in itertools.product(range(0, items, width), range(0, draws, length)):
        some, factor, share = jax.tree.map(
            lambda x, top=top: pad(x[..., top : top + width], width, mode="edge")[..., None],
            (outlook, factors, shares),
        )
        if common:
            choice, noises = _common_noise(periods, draws, length, seed)[left // length]
        else:
            choice, noises = _own_noise(np.random.default_rng([seed, top, left]), (width, length))
        path, walk = _choose(some, choice)
        into = paths[top : top + width, :, left : left + length]
        for at, noise in zip(range(periods), noises, strict=False):
            # Three kernels, since a look-up fused with the arithmetic would keep it scalar.
            walk, rate, spread, place = _advance(
                path, walk, factor[at], share[:, at], times[at], noise
            )
            units = _sell(rate, spread, _look_up(table, place), noise.count)
            into[:, at] = np.asarray(units)[: len(into), : into.shape[2]]
    return paths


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


@jax.jit
def _choose(outlook: Outlook, choice: Array) -> tuple[Outlook, Array]:
    """Each path's scenario, as arrays of shape (items, draws), and the start of its random walk."""
    passed = [choice >= edge for edge in itertools.accumulate(outlook.weight[:-1])]

    def pick(values: Array) -> Array:
        picked = values[0]
        for beyond, value in zip(passed, values[1:], strict=True):
            picked = jnp.where(beyond, value, picked)
        return picked

    scenario = jax.tree.map(pick, outlook)
    return scenario, jnp.zeros_like(scenario.weight)


@jax.jit
def _advance(
    path: Outlook, walk: Array, factor: Array, shares: Array, times: Array, noise: Noise
) -> tuple[Array, Array, Array, Array]:
    """The walk; and the period's mean rate, its relative spread and its place in `_quantiles`."""
    later, clock, tick = times
    mean, chance = (sum(map(jnp.multiply, shares, x)) for x in (path.mean, path.chance))
    rate = mean * factor / chance
    walk += noise.walk * jnp.sqrt(jnp.where(later, path.drift * tick, path.doubt))
    walked = path.doubt + path.drift * clock
    shared = jnp.expm1(walked)
    lumps = (1 + shared) * path.burstiness + path.batching / (rate + 1e-20)
    dispersion = shared + lumps * (1 + sum(shares[STEPS:]) * (path.lifted_lumps - 1))
    # A skewed gamma keeps only part of its normal's correlation: the first Hermite term, roughly.
    linear, wanted = 1 / (1 + 0.22 * dispersion), shared / dispersion
    correlation = 2 * wanted / (linear + jnp.sqrt(linear**2 + 4 * (1 - linear) * wanted))
    score = walk * jnp.sqrt(correlation / walked) + noise.rate * jnp.sqrt((1 - correlation).clip(0))
    dispersion = jnp.minimum(dispersion, np.expm1(_HIGHEST_LEVEL**2, dtype=np.float32))
    level = (jnp.sqrt(jnp.log(1 + dispersion)) * (_LEVELS / _HIGHEST_LEVEL)).clip(0, _LEVELS - 1)
    column = ((score / _HIGHEST_SCORE + 1) * (_SCORES / 2)).clip(0, _SCORES - 1)
    place = (jnp.floor(level) * _SCORES + jnp.floor(column)).astype(jnp.int32)
    return walk, jnp.where(noise.active < chance, rate, 0), jnp.sqrt(dispersion), place


@functools.cache
def _quantiles() -> Array:
    """The log of a unit-mean gamma's quantile over its standard deviation, by level and score."""
    levels = (np.arange(_LEVELS)[:, None] + 0.5) * _HIGHEST_LEVEL / _LEVELS
    dispersion, scores = (
        np.expm1(levels**2),
        np.linspace(-_HIGHEST_SCORE, _HIGHEST_SCORE, _SCORES // 8),
    )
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
