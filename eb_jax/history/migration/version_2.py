"""Fits of format version 2. Their forecast is worked out once, from their sums and network."""

import itertools
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import logit

from eb_jax.core.precision import Array
from eb_jax.history.data.drivers import Driver
from eb_jax.history.effects.effects import Effect, Effects
from eb_jax.history.forecaster import Forecaster
from eb_jax.history.migration.carrying import carrying

_ADJUSTED = 5  # the network left the last of the six kinds alone


def effect(spreads: Array, **fields: Any) -> Effect:
    return Effect(**fields)


def forecaster(effects: Effects, kinds: Any, network: Any, state: Any) -> Forecaster:
    seen, past = state.evidence, state.averages
    settings = _adjusted(network, *_reading(kinds, seen, past, effects.typical))
    age, silence, gap = past.clocks
    counts = {"observed": age, "sales": seen.sales, "units": seen.sold, "gap": gap}
    counts |= {"silence": silence, "since_sale": silence}
    effects = effects._replace(parts=_with_labels_joined(effects.parts))
    return carrying(
        effects, settings, network.reach, kinds.memory[:, 0], kinds.switching[0, 0], counts
    )


def _with_labels_joined(parts: tuple[Effect, ...]) -> tuple[Effect, ...]:
    """A driver of labels that differ by item was a flag for each label."""

    def name(at: int) -> str | int:
        source = parts[at].source
        return source.name if isinstance(source, Driver) and source.form == "label" else at

    joined = []
    for key, places in itertools.groupby(range(len(parts)), name):
        sources, coefficients, flags, _ = zip(*(parts[at] for at in places), strict=True)
        if isinstance(key, int):
            joined.append(parts[key])
            continue
        labels = np.concatenate([source.labels for source in sources])
        codes = sum((at + 1) * flag for at, flag in enumerate(flags)) - 1
        source = sources[0]._replace(form="labels", labels=labels)
        joined.append(Effect(source, np.hstack(np.broadcast_arrays(*coefficients)), codes))
    return tuple(joined)


def _belief(kinds: Any, seen: Any) -> SimpleNamespace:
    periods = kinds.chance_strength + seen.periods
    chance = (kinds.chance_strength * kinds.chance + seen.active_periods) / periods
    guess = np.minimum(kinds.rate, 2 * kinds.first_sale / kinds.reversion)
    active = np.maximum(seen.sales, kinds.chance * seen.age)
    guess = (0.5 * guess + kinds.reversion * seen.sold) / (0.5 + kinds.reversion * active)
    exposure = kinds.rate_strength + seen.exposure
    rate = (kinds.rate_strength * np.where(seen.age > 0, guess, kinds.rate) + seen.units) / exposure
    unseen = kinds.reversion * np.minimum(kinds.rate[0], kinds.first_sale) / (2 + 2 * seen.sales)
    rate += np.where(seen.age > 0, unseen / (chance * (seen.age + 1) + 1), 0)
    batching, bursts = (x * np.exp(seen.log_lumpiness) for x in (kinds.batching, kinds.burstiness))
    doubt = ((1 + batching) / rate + bursts) / exposure
    return SimpleNamespace(
        chance=chance * (1 - 1e-6), rate=rate, doubt=doubt, batching=batching, bursts=bursts
    )


def _reading(kinds: Any, seen: Any, past: Any, typical: Array) -> tuple[Array, ...]:
    """As `network.reading.read` was."""
    now, (age, silence, gap) = _belief(kinds, seen), past.clocks
    size = np.log((seen.sold / kinds.first_sale[0] + 1) / (seen.sales + 1)).clip(0)
    luck = size * (silence / (silence + 2)) ** 2 / np.sqrt(seen.sales + 1)
    mean, doubt = now.chance * now.rate * np.exp(-kinds.reversion[0] * luck), np.log1p(now.doubt)
    settings = np.array(
        [
            np.log(seen.weight + 1e-7),
            *[np.log(mean)] * 6,
            *[logit(now.chance).clip(-12, 12)] * 6,
            *(np.log(x + 1e-20) for x in (now.batching, now.bursts, np.ones_like(mean), doubt)),
            logit((10 * (1 - kinds.memory) * doubt).clip(1e-9, 0.9)),
        ]
    )
    level, average = sum(seen.weight * mean), np.sum(seen.weight * settings, axis=1, keepdims=True)
    spread = now.doubt + now.bursts + (1 + now.batching) / (now.rate * typical)
    noise = (1 + sum(seen.weight * now.chance / (spread + 1 - now.chance))) ** -0.5
    unit = np.ones_like(average)
    average[0], average[1:7], unit[1:7] = 0, np.log(level), noise * (0.4 + 0.6 * noise)
    exposure = past.exposure + 0.1
    rates, (lifted, units, sales) = (past.units + 0.1 * level) / exposure, past.lifted
    apart = (lifted, units), (past.exposure[::2] - lifted, past.units[::2] - units)
    ratios = [rates / level, *((x.clip(0) / rates[::2] + 0.5) / (time + 0.5) for time, x in apart)]
    ratios = [np.arcsinh(np.log(ratio) / noise) for ratio in ratios]
    features = [
        *(np.log(level * typical), ratios[0], (past.roots / exposure / np.sqrt(rates))[1:]),
        *((past.sales / exposure)[1:], *ratios[1:], lifted / exposure[::2], sales / (lifted + 1)),
        *(age / (age + 2), 2 / (seen.sales + 2), 2 / (seen.sold * typical + 2), np.log1p(silence)),
        *(gap / (gap + 4), seen.sales == 0, age == 0, seen.weight[:_ADJUSTED]),
        average[[7, -5, -4, -2], 0],
    ]
    return np.vstack(features), settings, average, unit


def _adjusted(network: Any, features: Array, settings: Array, average: Array, unit: Array) -> Array:
    """As `network.network.adjust` was."""
    weights, features = network.weights, ((features - network.centre) / network.scale).clip(-4, 4)
    features = np.vstack([features, np.ones_like(features[0])])
    hidden = np.tanh(weights.second @ np.tanh(weights.first @ features))
    outputs = weights.last @ hidden + 0.3 * weights.direct @ features
    outputs = outputs.reshape(len(settings), _ADJUSTED + 1, -1)
    change = (outputs[:, :1] + outputs[:, 1:]).clip(-6, 6)
    change[[4, 5, 6, 10, 11, 12]] += change[[1, 2, 3, 7, 8, 9]]
    learned, last = settings[:, :_ADJUSTED], np.exp(settings[0, _ADJUSTED]).clip(max=1)
    learned += change * unit + weights.pull * (average - learned)
    learned[0] += np.log(1 - last + 1e-9) - np.logaddexp.reduce(learned[0], axis=0)
    return settings
