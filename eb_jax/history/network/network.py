"""A correction of the filter's forecast, for each step ahead.

The filter is built to predict one period. A small neural network, shared by the catalogue, reads
each item's state and learns what tends to follow it: an item's own trend, a return to its old
level, the fading of a novelty. Its prior is to correct nothing, and its corrections are bounded, so
it cannot overrule what an item's own sales have settled.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.compiling import quick_jit
from eb_jax.core.precision import Array
from eb_jax.history.filter.detection import UNSUSPECTED
from eb_jax.history.filter.dynamics import ENDED, REGIMES, Dynamics
from eb_jax.history.filter.tracking import State
from eb_jax.history.forecast.outlook import ANCHORS, STEPS, Outlook
from eb_jax.history.hyperparameters import HYPER
from eb_jax.history.network.reading import FEATURES, LOGIT_LIMIT, MOVES, SETTINGS, Reading, read

_HIDDEN = 32
_ENDED = np.arange(REGIMES)[:, None] == ENDED

# The anchors of lifted demand move with the plain ones, and then some more.
_TIES = np.eye(SETTINGS, dtype=np.float32)
for _first in (1, 1 + ANCHORS):
    _TIES[_first + STEPS : _first + ANCHORS, _first : _first + STEPS] = np.eye(STEPS)


class Weights(NamedTuple):
    """Two hidden layers and a direct path. `pull` draws the regimes toward their average."""

    first: Array
    second: Array
    last: Array
    direct: Array
    pull: Array


class Network(NamedTuple):
    """The weights, the centre and scale of each feature, and the step of the far anchor."""

    weights: Weights
    centre: Array
    scale: Array
    reach: int


def first_weights() -> Weights:
    """Weights that adjust nothing, from which learning can start."""
    rng = np.random.default_rng(0)
    features, outputs = FEATURES, SETTINGS * (REGIMES + 1)
    weights = Weights(
        first=rng.normal(0, features**-0.5, (_HIDDEN, features + 1)),
        second=rng.normal(0, _HIDDEN**-0.5, (_HIDDEN, _HIDDEN)),
        last=np.zeros((outputs, _HIDDEN)),
        direct=np.zeros((outputs, features + 1)),
        pull=np.zeros((SETTINGS, REGIMES, 1)),
    )
    return jax.tree.map(np.float32, weights)


def idle_network(reach: int) -> Network:
    """One that adjusts nothing."""
    ones = np.ones((FEATURES, 1), np.float32)
    return Network(first_weights(), ones, ones, reach)


def look_ahead(
    network: Network, dynamics: Dynamics, state: State, typical: Array, carried: Array | None
) -> Outlook:
    """One block's outlook."""
    reading = read(
        dynamics, np.float32(network.reach), state._replace(suspect=UNSUSPECTED), typical
    )
    return _adjusted(network, reading, carried)


@quick_jit
def _adjusted(network: Network, reading: Reading, carried: Array | None) -> Outlook:
    if carried is not None:
        reading = reading._replace(settings=reading.settings + carried)
    return adjust(network, reading)


def adjust(network: Network, reading: Reading) -> Outlook:
    """The outlook, with the network's corrections."""
    weights = network.weights
    features = (reading.features - network.centre) / network.scale
    # An item that has moved further than any that the network met is left to the filter.
    beyond = jnp.maximum(jnp.abs(features[MOVES]).max(axis=0) - HYPER.familiar, 0)
    features = jnp.concatenate([features.clip(-4, 4), jnp.ones_like(features[:1])])
    hidden = jnp.tanh(weights.second @ jnp.tanh(weights.first @ features))
    outputs = weights.last @ hidden + 0.3 * weights.direct @ features
    outputs /= 1 + beyond**2
    common, own = jnp.split(outputs.reshape(SETTINGS, REGIMES + 1, -1), [1], axis=1)
    limits = np.array([HYPER.weight_limit] + [HYPER.change_limit] * (SETTINGS - 1), np.float32)[
        :, None, None
    ]
    change = jnp.tensordot(_TIES, (common + own).clip(-limits, limits), 1)
    pull = weights.pull * ~_ENDED * (np.arange(SETTINGS) > 0)[:, None, None]
    settings = (
        reading.settings + change * reading.unit + pull * (reading.average - reading.settings)
    )
    return bounded(settings, reading.comeback)


def bounded(settings: Array, comeback: Array) -> Outlook:
    """The outlook that some (settings, regimes, items) stand for."""
    # Split, since the gradient of a slice is a padded copy of the whole.
    weight, mean, chance, spreads, drift = jnp.split(settings, np.cumsum([1, ANCHORS, ANCHORS, 4]))
    batching, burstiness, lifted_lumps, doubt = jnp.unstack(jnp.exp(spreads.clip(-20, 20)))
    return Outlook(
        weight=jax.nn.softmax(weight[0], axis=0) * jnp.where(_ENDED, comeback, 1),
        mean=jnp.exp(mean),
        chance=jax.nn.sigmoid(chance.clip(-LOGIT_LIMIT, LOGIT_LIMIT)),
        batching=batching,
        burstiness=burstiness,
        lifted_lumps=lifted_lumps,
        doubt=jnp.minimum(doubt, 6),
        drift=jax.nn.sigmoid(drift[0]),
    )
