"""Train the network on the likelihood of the demand that followed past origins."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from eb_jax.core.precision import Array, namespace
from eb_jax.history.filter.censoring import at_least
from eb_jax.history.filter.likelihood import log_pmf
from eb_jax.history.filter.loops import scan, stacked, unstacked
from eb_jax.history.forecast.outlook import Outlook, total_demand
from eb_jax.history.hyperparameters import HYPER
from eb_jax.history.network.examples import BATCH, SINGLE_PERIODS, Examples, Target
from eb_jax.history.network.network import Network, Weights, adjust, as_outlook, first_weights
from eb_jax.history.network.reading import FEATURES, Reading

_SCALED_BY = 32  # batches
_STEPS = 150, 600, 1500  # the fewest, and the most for a short history and for a long one
_STEPS_AN_ITERATION = 32
_LEARNING_RATE = 0.01
_MOST_DROPPED = 0.05
# A sliver of probability, spread with a very heavy tail, bounds the pull of any one surprise.
_UNEXPLAINED = 1e-5


def train(
    examples: Examples, periods: int, reach: int, trust: float, max_iterations: int
) -> tuple[Network, bool]:
    """The most probable weights, and whether training ran its course. `trust` widens their prior.

    Adam (Kingma and Ba, 2015) runs to a fixed schedule that ends in tiny steps. There is no test of
    when to stop, whose verdict one more sale could change, so like data give like forecasts.
    """
    features = np.concatenate(
        np.asarray(examples.batches)[: min(examples.used, _SCALED_BY), :FEATURES], 1
    )
    features = features.clip(
        *np.quantile(features, [0.01, 0.99], axis=1, keepdims=True).astype(np.float32)
    )
    centre, scale = features.mean(axis=1, keepdims=True), features.std(axis=1, keepdims=True) + 0.05
    network = Network(first_weights(), centre, scale, reach)
    # What happened in a few runs of `reach` periods may not recur, however many items saw it.
    runs = max(periods / reach, 3)
    fewest, usual, most = _STEPS
    wanted = int(np.clip(8 * examples.used, fewest, np.clip(30 * runs, usual, most)))
    steps = min(wanted, _STEPS_AN_ITERATION * max_iterations)
    precision = (HYPER.network_precision + HYPER.short_precision / runs) / (examples.cells * trust)
    flat = np.concatenate([part.ravel() for part in network.weights])
    flat, dropped = jax.device_get(
        _train(network, flat, examples, np.float32(precision), np.int32(steps))
    )
    if dropped > _MOST_DROPPED * steps * BATCH or not np.isfinite(flat).all():
        return network, False
    return _with_weights(network, flat), steps == wanted


def log_likelihood(outlook: Outlook, target: Target) -> Array:
    """Of one target for each example, up to a constant; 0 where there is nothing to score."""
    window, demand, sold_out = target
    scored = demand >= 0
    window = window._replace(exposure=jnp.where(scored, window.exposure, 1))
    active, mean, dispersion = total_demand(outlook, window)
    mean, dispersion = mean.clip(1e-9), dispersion.clip(1e-7, 1e6)
    demand = jnp.where(scored, demand, 0)
    mass = jnp.exp(log_pmf(demand, mean, dispersion))
    if sold_out is not None:
        mass = jnp.where(sold_out > 0, at_least(jnp.maximum(demand, 1), mean, dispersion)[0], mass)
    selling = outlook.weight * active
    otherwise = jnp.where(demand > 0, 0, jnp.maximum(1 - selling.sum(axis=0), 0))
    total = (demand + 1) * (selling * mass).sum(axis=0) + otherwise + _UNEXPLAINED / (demand + 2)
    return jnp.where(scored, jnp.log(total), 0)


def _with_weights(network: Network, flat: Array) -> Network:
    """One vector of weights compiles quicker than five arrays."""
    ends = np.cumsum([part.size for part in network.weights])
    parts = zip(namespace(flat).split(flat, ends[:-1]), network.weights, strict=True)
    return network._replace(weights=Weights(*(part.reshape(like.shape) for part, like in parts)))


def _gradient(
    network: Network, flat: Array, batch: Array, like: tuple[Reading, Target]
) -> tuple[Array, Array]:
    """Of the likelihood's loss; and which examples were dropped because theirs overflowed."""
    reading, rows = unstacked(batch, like[0]), len(stacked(like[0]))
    targets = batch[rows:].reshape(SINGLE_PERIODS + 1, -1, BATCH)
    settings, back = jax.vjp(lambda x: adjust(_with_weights(network, x), reading), flat)
    outlook, spread = jax.vjp(lambda x: as_outlook(x, reading.comeback), settings)

    def add(slope: Outlook, target: Array) -> tuple[Outlook, None]:
        more = jax.grad(lambda x: log_likelihood(x, unstacked(target, like[1])).sum())(outlook)
        return jax.tree.map(jnp.add, slope, more), None

    # A loop over the targets keeps XLA from fusing everything into one slow scalar loop.
    slope = spread(scan(add, jax.tree.map(jnp.zeros_like, outlook), targets, len(targets))[0])[0]
    finite = jnp.isfinite(slope.sum(axis=(0, 1)))
    return back(jnp.where(finite, slope, 0))[0] / -targets[:, 0].size, ~finite


@jax.jit
def _train(
    network: Network, flat: Array, examples: Examples, precision: Array, steps: Array
) -> tuple[Array, Array]:
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(eps=1e-4))

    def advance(carry: tuple, batch: Array) -> tuple[tuple, None]:
        flat, state, step, dropped = carry
        gradient, more = _gradient(network, flat, batch, examples.like)
        direction, state = optimiser.update(gradient + precision * flat, state)
        size = _LEARNING_RATE * jnp.minimum((step + 1) / 20, 1) * (1 - step / steps)
        return (flat - size * direction, state, step + 1, dropped + more), None

    start = flat, optimiser.init(flat), jnp.float32(0), jnp.zeros(BATCH, jnp.float32)
    (flat, _, _, dropped), _ = scan(advance, start, examples.batches, steps, examples.used)
    return flat, dropped.sum()
