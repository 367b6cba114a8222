"""Draw whole paths of demand from an outlook.

A path keeps its scenario. Each period's rate has the gamma distribution that `predict` gives it,
and a Gaussian copula ties the rates together as the outlook's doubt and drift require.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from eb_jax.core.batching import pad, widen
from eb_jax.core.precision import Array
from eb_jax.history.outlook import Outlook, anchor_shares, elapsed

DRAWS, WIDTH = 64, 256  # of one call of a kernel
_LEVELS, _SCORES = 512, 256
_HIGHEST_LEVEL, _HIGHEST_SCORE = 2.8, 5.5
_WALKED_MEAN, _WALK = 8.0, 24


class Noise(NamedTuple):
    """One period's random numbers, (draws, items or 1): a uniform, and three standard normals."""

    active: Array
    walk: Array
    rate: Array
    count: Array


def independent_noise(rng: np.random.Generator) -> tuple[Array, Iterable[Noise]]:
    """The uniforms that choose one call's scenarios, and its noise period by period."""
    shape = DRAWS, widen(WIDTH)

    def period() -> Noise:
        return Noise(rng.random(shape, np.float32), *rng.standard_normal((3, *shape), np.float32))

    return rng.random(shape, np.float32), (period() for _ in iter(int, 1))


@functools.lru_cache(4)
def common_noise(periods: int, draws: int, seed: int) -> list[tuple[Array, Iterable[Noise]]]:
    """The same for each call that the draws need, but evenly spread and shared by all items."""
    from scipy.stats.qmc import Sobol

    points = Sobol(1 + 4 * periods, seed=seed).random_base2((max(draws, DRAWS) - 1).bit_length())
    calls: list[tuple[Array, Iterable[Noise]]] = []
    for first in range(0, draws, DRAWS):
        some = points[first : first + DRAWS].T.clip(1e-7, 1 - 1e-7)[..., None].astype(np.float32)
        noise = [Noise(x[0], *ndtri(x[1:])) for x in some[1:].reshape(periods, 4, DRAWS, 1)]
        calls.append((some[0], noise))
    return calls


def draw(
    outlook: Outlook, factors: Array, reach: int, choice: Array, noise: Iterable[Noise]
) -> Array:
    """(DRAWS, items, periods) for one call's items, from their (periods, items) factors."""
    items = factors.shape[1]
    outlook, factors = jax.tree.map(lambda x: pad(x, widen(WIDTH), mode="edge"), (outlook, factors))
    steps = np.arange(1, len(factors) + 1)
    shares, clock = anchor_shares(steps, reach).T.astype(np.float32), elapsed(steps)
    scenario, walk = _choose(outlook, choice)
    paths = np.empty((len(steps), DRAWS, items), np.float32)
    for at, numbers in zip(range(len(steps)), noise, strict=False):
        times = np.array([at > 0, clock[at], clock[at] - clock[max(at - 1, 0)]], np.float32)
        walk, units = _advance(
            scenario, walk, factors[at], shares[at], times, numbers, _quantiles()
        )
        paths[at] = np.asarray(units)[:, :items]
    return paths.transpose(1, 2, 0)


@jax.jit
def _choose(outlook: Outlook, choice: Array) -> tuple[Outlook, Array]:
    """Each path's scenario, as arrays of shape (draws, items), and the start of its random walk."""
    passed = [choice >= edge for edge in jnp.cumsum(outlook.weight, axis=0)[:-1]]

    def pick(values: Array) -> Array:
        picked = values[0]
        for beyond, value in zip(passed, values[1:], strict=True):
            picked = jnp.where(beyond, value, picked)
        return picked

    scenario = jax.tree.map(pick, outlook)
    return scenario, jnp.zeros_like(scenario.weight)


@jax.jit
def _advance(
    path: Outlook,
    walk: Array,
    factor: Array,
    shares: Array,
    times: Array,
    noise: Noise,
    table: Array,
) -> tuple[Array, Array]:
    later, clock, tick = times
    mean, chance = (sum(map(jnp.multiply, shares, x)) for x in (path.mean, path.chance))
    rate = mean * factor / chance
    walk += noise.walk * jnp.sqrt(jnp.where(later, path.drift * tick, path.doubt))
    walked = path.doubt + path.drift * clock
    shared = jnp.expm1(walked)
    dispersion = (shared + (1 + shared) * path.burstiness + path.batching / (rate + 1e-20)).clip(
        1e-20
    )
    # A skewed gamma keeps only part of its normal's correlation: the first Hermite term, roughly.
    linear, wanted = 1 / (1 + 0.22 * dispersion), shared / dispersion
    correlation = 2 * wanted / (linear + jnp.sqrt(linear**2 + 4 * (1 - linear) * wanted))
    score = walk * jnp.sqrt(correlation / walked) + noise.rate * jnp.sqrt((1 - correlation).clip(0))
    units = _poisson(rate * _gamma(score, dispersion, table), noise.count)
    return walk, jnp.where(noise.active < chance, units, 0)


@functools.cache
def _quantiles() -> Array:
    """The log of a unit-mean gamma's quantile over its standard deviation, by level and score."""
    levels = (np.arange(_LEVELS)[:, None] + 0.5) * _HIGHEST_LEVEL / _LEVELS
    dispersion, scores = np.expm1(levels**2), np.linspace(-_HIGHEST_SCORE, _HIGHEST_SCORE, _SCORES)
    quantiles = dispersion * gammainccinv(1 / dispersion, ndtr(-scores))
    return jnp.asarray((np.log(quantiles + 1e-30) / np.sqrt(dispersion)).ravel(), jnp.float32)


def _gamma(score: Array, dispersion: Array, table: Array) -> Array:
    """The unit-mean gamma with that normal score."""
    dispersion = jnp.minimum(dispersion, np.expm1(_HIGHEST_LEVEL**2, dtype=np.float32))
    level = (jnp.sqrt(jnp.log1p(dispersion)) * (_LEVELS / _HIGHEST_LEVEL)).clip(0, _LEVELS - 1)
    place = ((score / _HIGHEST_SCORE + 1) * ((_SCORES - 1) / 2)).clip(0, _SCORES - 1.001)
    below = level.astype(jnp.int32) * _SCORES + place.astype(jnp.int32)
    low, high = (table.at[below + side].get(mode="clip") for side in (0, 1))
    return jnp.exp(jnp.sqrt(dispersion) * (low + (high - low) * (place - jnp.floor(place))))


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
