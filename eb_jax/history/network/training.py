"""Train the network on the likelihood of the demand that followed past origins."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from eb_jax.core.batching import pad
from eb_jax.core.precision import Array
from eb_jax.history.filter.censoring import at_least
from eb_jax.history.filter.likelihood import log_pmf
from eb_jax.history.filter.loops import over_rows
from eb_jax.history.forecast.outlook import Outlook, Window, total_demand
from eb_jax.history.hyperparameters import HYPER
from eb_jax.history.network.examples import MOST_EXAMPLES, Examples
from eb_jax.history.network.network import Network, Weights, adjust, first_weights

_BATCH = 256
_STEPS = 150, 600, 1500  # the fewest, and the most for a short history and for a long one
_STEPS_AN_ITERATION = 32
_LEARNING_RATE = 0.01
_MOST_DROPPED = 0.05
# A sliver of probability, spread with a very heavy tail, bounds the pull of any one surprise.
_UNEXPLAINED = 1e-5


def train(
    examples: Examples, cells: float, periods: int, reach: int, trust: float, max_iterations: int
) -> tuple[Network, bool]:
    """The most probable weights, and whether training ran its course. `trust` widens their prior.

    Adam (Kingma and Ba, 2015) runs to a fixed schedule that ends in tiny steps. There is no test of
    when to stop, whose verdict one more sale could change, so like data give like forecasts.
    """
    features = examples.reading.features
    features = features.clip(
        *np.quantile(features, [0.01, 0.99], axis=1, keepdims=True).astype(np.float32)
    )
    centre, scale = features.mean(axis=1, keepdims=True), features.std(axis=1, keepdims=True) + 0.05
    network = Network(first_weights(), centre, scale, reach)
    size = examples.demand.shape[1]
    # What happened in a few runs of `reach` periods may not recur, however many items saw it.
    runs = max(periods / reach, 3)
    fewest, usual, most = _STEPS
    wanted = int(np.clip(size / 32, fewest, np.clip(30 * runs, usual, most)))
    steps = min(wanted, _STEPS_AN_ITERATION * max_iterations)
    order = np.random.default_rng(0).permutation(size)
    order = np.resize(order, (min(steps, MOST_EXAMPLES // _BATCH), _BATCH))
    batches = jax.tree.map(
        lambda x: pad(np.moveaxis(x.take(order, axis=-1), -2, 0), MOST_EXAMPLES // _BATCH, 0),
        examples,
    )
    precision = np.float32(
        (HYPER.network_precision + HYPER.short_precision / runs) / (cells * trust)
    )
    weights, dropped = jax.device_get(_train(network, batches, precision, np.int32(steps)))
    if dropped > _MOST_DROPPED or not all(np.isfinite(part).all() for part in weights):
        return network, False
    return network._replace(weights=weights), steps == wanted


def log_likelihood(
    outlook: Outlook, window: Window, demand: Array, sold_out: Array | None
) -> Array:
    """Of one target for each example, up to a constant; 0 where there is nothing to score."""
    scored = demand >= 0
    window = window._replace(exposure=jnp.where(scored, window.exposure, 1))
    active, mean, dispersion = total_demand(outlook, window)
    mean, dispersion = mean.clip(1e-9), dispersion.clip(1e-7, 1e6)
    demand = jnp.where(scored, demand, 0)
    mass = jnp.exp(log_pmf(demand, mean, dispersion))
    if sold_out is not None:
        mass = jnp.where(sold_out, at_least(jnp.maximum(demand, 1), mean, dispersion)[0], mass)
    selling = outlook.weight * active
    otherwise = jnp.where(demand > 0, 0, jnp.maximum(1 - selling.sum(axis=0), 0))
    total = (demand + 1) * (selling * mass).sum(axis=0) + otherwise + _UNEXPLAINED / (demand + 2)
    return jnp.where(scored, jnp.log(total), 0)


def _gradient(network: Network, batch: Examples) -> tuple[Weights, Array]:
    """Of the likelihood's loss; and the share of examples dropped because theirs overflowed."""

    def look_ahead(weights: Weights) -> Outlook:
        return adjust(network._replace(weights=weights), batch.reading)

    def add(_: Array, slope: Outlook, target: tuple) -> Outlook:
        more = jax.grad(lambda x: -log_likelihood(x, *target).sum() / batch.demand.size)(outlook)
        return jax.tree.map(jnp.add, slope, more)

    outlook, back = jax.vjp(look_ahead, network.weights)
    # A loop over the targets keeps XLA from fusing everything into one slow scalar loop.
    targets = jax.tree.map(lambda x: jnp.moveaxis(x, -2, 0), batch[1:])
    slope = over_rows(add, jax.tree.map(jnp.zeros_like, outlook), targets, len(batch.demand))
    finite = jnp.isfinite(sum(x.reshape(-1, _BATCH).sum(axis=0) for x in slope))
    return back(jax.tree.map(lambda x: jnp.where(finite, x, 0), slope))[0], 1 - finite.mean()


@jax.jit
def _train(network: Network, batches: Examples, precision: Array, steps: Array) -> tuple:
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(eps=1e-4))
    first, unravel = ravel_pytree(network.weights)  # one vector compiles quicker than five

    def advance(step: Array, carry: tuple, batch: Examples) -> tuple:
        weights, state, dropped = carry
        gradient, more = _gradient(network._replace(weights=unravel(weights)), batch)
        direction, state = optimiser.update(ravel_pytree(gradient)[0] + precision * weights, state)
        size = jnp.float32(_LEARNING_RATE * jnp.minimum((step + 1) / 20, 1) * (1 - step / steps))
        return weights - size * direction, state, dropped + more

    start = first, optimiser.init(first), jnp.float32(0)
    weights, _, dropped = over_rows(advance, start, batches, steps)
    return unravel(weights), dropped / steps
