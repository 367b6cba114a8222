"""Today's forecaster, set up to make the forecast that a saved fit would have made."""

import functools

import jax
import numpy as np
from scipy.special import expit, softmax

from eb_jax.core.precision import Array, float64
from eb_jax.history.effects.effects import Effects
from eb_jax.history.filter import tracking
from eb_jax.history.filter.dynamics import ENDED, KINDS, REGIMES, first_guess
from eb_jax.history.filter.filtering import Belief
from eb_jax.history.forecaster import NO_CHANGES, Forecaster
from eb_jax.history.network.network import idle_network
from eb_jax.history.network.reading import CHANCES, MEANS, read

_UNLIKELY = -20.0


@float64
def carrying(
    effects: Effects, settings: Array, reach: int, memory: Array, switching: float, counts: dict
) -> Forecaster:
    """From the (settings, kinds, items) of the old outlook, and how fast each kind forgot.

    Each old kind becomes a regime, with its mean and variance. The rest of the outlook, such as its
    course over the steps ahead, is carried as a fixed correction in the network's place.
    """
    # The likeliest kinds, in their order. Any regime left over is all but ruled out.
    likeliest = np.sort(np.argsort(-settings[0], axis=0, kind="stable")[:ENDED], axis=0)
    kinds = likeliest[np.minimum(np.arange(REGIMES), len(likeliest) - 1)]
    settings = np.take_along_axis(settings, kinds[None], axis=1).astype(np.float32)
    settings[0, len(likeliest) :] = _UNLIKELY
    batching, burstiness, _, doubt = np.exp(settings[-5:-1].clip(-20, 20))
    belief = Belief(
        weight=softmax(settings[0], axis=0),
        level=np.exp(settings[MEANS.start]),
        variance=np.expm1(doubt.clip(max=6)),
        batching=batching,
        burstiness=(1 + burstiness) / expit(settings[CHANCES.start]) - 1 + 1e-7,
        jumped=np.zeros_like(doubt),
    )

    def usual(values: Array) -> Array:
        return np.exp(np.average(np.log(values), axis=1, weights=belief.weight + 1e-20))

    guess = first_guess(belief.mean(belief.level))
    dynamics = guess._replace(
        drift=np.float32(usual((1 - memory[kinds]) * belief.variance + 1e-12)),
        batching=usual(belief.batching),
        burstiness=usual(belief.burstiness),
        switching=np.float32(switching / KINDS),
    )
    state = tracking.blank(dynamics, settings.shape[2])
    state = state._replace(belief=belief, counts=state.counts._replace(**counts))
    state = jax.tree.map(lambda part: np.array(part, np.float32), state)
    own = functools.partial(read, dynamics, np.float32(reach))
    carried = settings - tracking.in_blocks(own, state, np.ones_like(doubt[0])).settings
    carried[0] = carried[:, ENDED] = 0
    return Forecaster(effects, None, dynamics, idle_network(reach), state, NO_CHANGES, carried)
