"""What the filter makes of each item: its own forecast, and the features that the network reads."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from eb_jax.core.compiling import quick_jit
from eb_jax.core.precision import Array
from eb_jax.history.filter.averages import HALF_LIVES, Averages
from eb_jax.history.filter.dynamics import ENDED, REGIMES, Dynamics
from eb_jax.history.filter.filtering import comeback_hazard, idling
from eb_jax.history.filter.tracking import State
from eb_jax.history.forecast.outlook import ANCHORS, DRIFT_STEPS, STEPS

LIFTED = slice(0, None, 2)  # the half-lives at which lifted demand is read
FEATURES = 3 * len(HALF_LIVES) + 4 * len(HALF_LIVES[LIFTED]) + REGIMES + 13
MOVES = slice(1, 1 + len(HALF_LIVES))  # the features that set the level beside its past
# Rows of the settings: the fields of `Outlook`, each on a scale without bounds.
MEANS, CHANCES = slice(1, 1 + ANCHORS), slice(1 + ANCHORS, 1 + 2 * ANCHORS)
SETTINGS = 6 + 2 * ANCHORS
LOGIT_LIMIT = 12.0


class Reading(NamedTuple):
    """Items run along the last axis.

    Attributes:
        features: (features, items), all free of the unit of sales but the first.
        settings: (settings, regimes, items) the filter's own forecast.
        average: (settings, 1, items) the same for the live regimes taken together.
        unit: (settings, 1, items) of each adjustment. A mean moves in units of its own noise.
        comeback: (items,) the chance that an ended item is back by the far anchor.
    """

    features: Array
    settings: Array
    average: Array
    unit: Array
    comeback: Array


@quick_jit
def read(dynamics: Dynamics, reach: Array, state: State, typical: Array) -> Reading:
    """One block's reading. `typical` is each item's usual factor."""
    belief, past, counts = state.belief, Averages(*state.averages), state.counts
    weight, rate, variance, batching, burstiness, _ = belief
    chance, burstiness = idling(burstiness)
    # An ended item's scenario is that it comes back: by each anchor, some of that chance is spent.
    steps = reach ** jnp.linspace(0, 1, STEPS, dtype=rate.dtype)[:, None]
    hazard, waited = comeback_hazard(dynamics, counts.silence), dynamics.patience + counts.silence
    back = -jnp.expm1(-hazard * waited * (steps - 0.99) / (waited + steps - 0.99))
    ended = jnp.arange(REGIMES)[:, None] == ENDED
    selling = jnp.tile(jnp.where(ended, (back / back[-1])[:, None], 1), (2, 1, 1))
    doubt = jnp.log1p(variance)
    # Over the steps ahead an item may also switch to another kind.
    drift = dynamics.drift[:, None] + dynamics.switching * DRIFT_STEPS * (
        dynamics.drift @ dynamics.share
    )
    drift = jnp.broadcast_to(DRIFT_STEPS * drift, doubt.shape).clip(1e-9, 0.9)
    spreads = batching, burstiness, jnp.ones_like(rate), doubt, drift / (1 - drift)
    settings = jnp.concatenate(
        [
            jnp.log(weight + 1e-7)[None],
            jnp.log(rate * selling),
            jax.scipy.special.logit(chance * selling).clip(-LOGIT_LIMIT, LOGIT_LIMIT),
            jnp.log(jnp.stack(spreads) + 1e-20),
        ]
    )
    level = belief.live_mean(rate)
    average = jnp.sum((weight * settings)[:, :ENDED], axis=1, keepdims=True) / sum(weight[:ENDED])
    average = average.at[MEANS].set(jnp.log(level)).at[0].set(0)
    spread = variance + belief.burstiness + (1 + batching) / (rate * typical)
    noise = jax.lax.rsqrt(1 + belief.live_mean(1 / spread))
    unit = jnp.ones_like(average).at[MEANS].set(noise * (0.4 + 0.6 * noise))

    exposure = past.exposure + 0.1
    rates = (past.units + 0.1 * level) / exposure
    lifted, lifted_units, lifted_sales = (sums[LIFTED] for sums in past[-3:])
    parts = (
        (lifted, lifted_units),
        (past.exposure[LIFTED] - lifted, past.units[LIFTED] - lifted_units),
    )
    apart = [
        (units.clip(0) + 0.5 * rates[LIFTED]) / (time + 0.5) / rates[LIFTED]
        for time, units in parts
    ]
    features = [
        jnp.log(level * typical)[None],
        jnp.arcsinh(jnp.log(rates / level) / noise),
        (past.roots / exposure / jnp.sqrt(rates))[1:],
        (past.sales / exposure)[1:],
        *(jnp.arcsinh(jnp.log(ratio) / noise) for ratio in apart),
        lifted / exposure[LIFTED],
        lifted_sales / (lifted + 1),
        # An age would tell the date, and so let the network learn what happened on it.
        jnp.stack(
            [
                counts.observed / (counts.observed + 2),
                2 / (counts.sales + 2),
                2 / (counts.units * typical + 2),
                jnp.log1p(counts.silence),
                counts.gap / (counts.gap + 4),
            ]
        ),
        jnp.stack([counts.sales == 0, counts.observed == 0]),
        weight,
        jnp.log((past.units + level) / (past.sales + 1) / level)[2::3],
        jnp.log(belief.live_mean(spread))[None],
        average[[CHANCES.start, -5, -4, -2], 0],
    ]
    return Reading(jnp.concatenate(features), settings, average, unit, back[-1])
