"""Train the network on the likelihood of the demand that followed past origins."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from eb_jax.core.batching import pad
from eb_jax.core.precision import Array
from eb_jax.history.censoring import at_least
from eb_jax.history.examples import MOST_EXAMPLES, Examples
from eb_jax.history.fast_likelihood import log_pmf
from eb_jax.history.filtering import UNEXPLAINED
from eb_jax.history.loops import over_rows
from eb_jax.history.network import Network, Weights, adjust, first_weights
from eb_jax.history.outlook import Outlook, Window, total_demand

_BATCH = 256
_FEWEST_STEPS, _MOST_STEPS = 150, 600
STEPS_AN_ITERATION = 16
_LEARNING_RATE = 0.01
_PRIOR_PRECISION = 80.0  # of every weight, against one observed cell


def train(
    examples: Examples, cells: float, reach: int, trust: float, max_iterations: int
) -> tuple[Network, bool]:
    """The most probable weights, and whether training ran its course. `trust` widens their prior.

    Adam (Kingma and Ba, 2015) runs to a fixed schedule that ends in tiny steps. There is no test of
    when to stop, whose verdict one more sale could change, so like data give like forecasts.
    """
    features = examples.reading.features
    centre, scale = features.mean(axis=1, keepdims=True), features.std(axis=1, keepdims=True) + 0.05
    network = Network(first_weights(), centre, scale, reach)
    size = features.shape[1]
    wanted = int(np.clip(size / 32, _FEWEST_STEPS, _MOST_STEPS))
    steps = min(wanted, STEPS_AN_ITERATION * max_iterations)
    order = np.random.default_rng(0).permutation(size)
    order = np.resize(order, (min(steps, MOST_EXAMPLES // _BATCH), _BATCH))
    batches = jax.tree.map(
        lambda x: pad(np.moveaxis(x[..., order], -2, 0), MOST_EXAMPLES // _BATCH, 0), examples
    )
    precision = np.float32(_PRIOR_PRECISION / (cells * trust))
    weights = jax.device_get(_train(network, batches, precision, np.int32(steps)))
    return network._replace(weights=weights), steps == wanted


def log_likelihood(
    outlook: Outlook, window: Window, demand: Array, sold_out: Array | None
) -> Array:
    """Of one target for each example, up to a constant; 0 where there is nothing to score."""
    active, mean, dispersion = total_demand(outlook, window)
    mean, dispersion = mean.clip(1e-9), dispersion.clip(1e-7, 1e6)
    scored = demand >= 0
    demand = jnp.where(scored, demand, 0)
    mass = jnp.exp(log_pmf(demand, mean, dispersion))
    if sold_out is not None:
        mass = jnp.where(sold_out, at_least(jnp.maximum(demand, 1), mean, dispersion)[0], mass)
    otherwise = jnp.where(demand > 0, UNEXPLAINED / (demand + 2), 1 - active)
    total = sum(outlook.weight * ((demand + 1) * active * mass + otherwise))
    return jnp.where(scored, jnp.log(total), 0)


def _gradient(network: Network, batch: Examples, precision: Array) -> Weights:
    """Of the loss. The loop over targets keeps XLA from fusing it all into one slow scalar loop."""
    outlook, back = jax.vjp(
        lambda x: adjust(network._replace(weights=x), batch.reading), network.weights
    )

    def add(_: Array, slope: Outlook, target: tuple) -> Outlook:
        more = jax.grad(lambda x: -log_likelihood(x, *target).sum() / batch.demand.size)(outlook)
        return jax.tree.map(jnp.add, slope, more)

    targets = jax.tree.map(lambda x: jnp.moveaxis(x, -2, 0), batch[1:])
    (slope,) = back(
        over_rows(add, jax.tree.map(jnp.zeros_like, outlook), targets, len(batch.demand))
    )
    return jax.tree.map(lambda slope, x: slope + precision * x, slope, network.weights)


@jax.jit
def _train(network: Network, batches: Examples, precision: Array, steps: Array) -> Weights:
    optimiser = optax.chain(
        optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.scale_by_adam(eps=1e-4)
    )

    def advance(step: Array, carry: tuple[Weights, optax.OptState], batch: Examples) -> tuple:
        weights, state = carry
        direction, state = optimiser.update(
            _gradient(network._replace(weights=weights), batch, precision), state
        )
        size = (_LEARNING_RATE * jnp.minimum((step + 1) / 20, 1) * (1 - step / steps)).astype(
            jnp.float32
        )
        return jax.tree.map(lambda x, d: x - size * d, weights, direction), state

    start = network.weights, optimiser.init(network.weights)
    return over_rows(advance, start, batches, steps)[0]
