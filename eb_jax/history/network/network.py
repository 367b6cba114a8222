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
from eb_jax.history.filter.dynamics import ENDED, REGIMES, Dynamics
from eb_jax.history.filter.tracking import State
from eb_jax.history.forecast.outlook import ANCHORS, STEPS, Outlook
from eb_jax.history.hyperparameters import HYPER
from eb_jax.history.network.reading import FEATURES, LOGIT_LIMIT, MOVES, SETTINGS, Reading, read

_HIDDEN = 32
_ENDED = np.arange(REGIMES)[:, None] == ENDED
# The anchors of lifted demand move with the plain ones, and then some more.
_LIFTED = np.r_[0, np.tile(np.arange(ANCHORS) >= STEPS, 2), np.zeros(5)][:, None]
_TIES = np.float32(np.eye(SETTINGS) + np.eye(SETTINGS, k=-STEPS) * _LIFTED)
# By setting: whether it is a logit, the bounds of its value, and the limit of its correction.
_SIZES = 1, ANCHORS, ANCHORS, 3, 1, 1


def _by_setting(*values: float) -> Array:
    return np.repeat(np.array(values, np.float32), _SIZES)[:, None, None]


_IS_LOGIT = _by_setting(0, 0, 1, 0, 0, 1)
_LOWEST = -_by_setting(80, 80, LOGIT_LIMIT, 20, 20, 80)
_HIGHEST = _by_setting(40, 80, LOGIT_LIMIT, 20, np.log(6), 40)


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
    reading = read(dynamics, np.float32(network.reach), state, typical)
    return _adjusted(network, reading, carried)


@quick_jit
def _adjusted(network: Network, reading: Reading, carried: Array | None) -> Outlook:
    if carried is not None:
        reading = reading._replace(settings=reading.settings + carried)
    return as_outlook(adjust(network, reading), reading.comeback)


def adjust(network: Network, reading: Reading) -> Array:
    """The (settings, regimes, items) with the network's corrections, on their own scales."""
    weights = network.weights
    features = (reading.features - network.centre) / network.scale
    # An item that has moved further than any that the network met is left to the filter.
    beyond = jnp.maximum(jnp.abs(features[MOVES]).max(axis=0) - HYPER.familiar, 0)
    features = jnp.concatenate([features.clip(-4, 4), jnp.ones_like(features[:1])])
    hidden = jnp.tanh(weights.second @ jnp.tanh(weights.first @ features))
    # A regime's correction is its own plus one for all. That is cheaper to add up in the weights.
    last = jnp.concatenate([weights.last, 0.3 * weights.direct], axis=1)
    common, own = jnp.split(last.reshape(SETTINGS, REGIMES + 1, -1), [1], axis=1)
    last = jnp.tensordot(_TIES, common + own, 1).reshape(SETTINGS * REGIMES, -1)
    change = (last @ jnp.concatenate([hidden, features])).reshape(SETTINGS, REGIMES, -1)
    limit = _by_setting(HYPER.weight_limit, *[HYPER.change_limit] * 5)
    change = _clip(change * (1 / (1 + beyond**2)), -limit, limit)
    pull = weights.pull * (~_ENDED * _by_setting(0, 1, 1, 1, 1, 1))
    settings = (
        reading.settings + change * reading.unit + pull * (reading.average - reading.settings)
    )
    odds = jnp.exp(_clip(settings, _LOWEST, _HIGHEST))
    return odds / (1 + _IS_LOGIT * odds)


def as_outlook(settings: Array, comeback: Array) -> Outlook:
    """The outlook that those stand for."""
    # Split, since the gradient of a slice is a padded copy of the whole.
    weight, mean, chance, rest = jnp.split(settings, np.cumsum(_SIZES[:3]))
    weight = weight[0] / weight[0].sum(axis=0) * jnp.where(_ENDED, comeback, 1)
    return Outlook(weight, mean, chance, *jnp.unstack(rest))


def _clip(x: Array, low: Array, high: Array) -> Array:
    """As `jnp.clip`, whose gradient spends two divisions on ties."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))
