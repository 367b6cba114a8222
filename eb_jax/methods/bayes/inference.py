"""The NumPyro model, and draws from its posterior by NUTS or SVI.

NUTS is from Hoffman and Gelman (2014), "The No-U-Turn Sampler".
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import optax
from numpyro import distributions
from numpyro.infer import NUTS, SVI, Trace_ELBO
from numpyro.infer.util import ParamInfo, potential_energy

from eb_jax.core.batching import take
from eb_jax.core.compiling import Kernel
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array
from eb_jax.methods.bayes.families import FAMILIES
from eb_jax.methods.bayes.frame import find_frame

CHAINS = 4
_WARMUP = 200
_MAX_TREE_DEPTH = 6  # a standard normal needs 2 or 3
_STEP_SIZES = 16  # to each doubling
_SVI_STEPS = 400
_SVI_PARTICLES = 8
_MEAN_PRIOR_WIDTH = 3.0
_SPREAD_PRIOR_WIDTH = 1.0

# NumPyro keeps its handlers on one global stack, and kernels are traced from several threads.
_TRACING = threading.RLock()

Potential = Callable[[Array], Array]


class Draws(NamedTuple):
    points: Array  # (chains, draws, 2): the logs of the mean and the spread
    statistics: dict[str, Array]  # each (chains, draws), under ArviZ's names


def model(family: str, data: Histogram, log_pooled_rate: jax.Array) -> None:
    """Weak hyperpriors, centred on the catalogue's own rate so that the time unit is immaterial."""
    mean = numpyro.sample("mean", distributions.LogNormal(log_pooled_rate, _MEAN_PRIOR_WIDTH))
    spread = numpyro.sample("spread", distributions.LogNormal(0.0, _SPREAD_PRIOR_WIDTH))
    point = jnp.log(jnp.stack([mean, spread]))
    log_chances = FAMILIES[family].log_chance(point, data.counts, data.exposure, data.sold_out)
    numpyro.factor("counts", jnp.sum(data.weights * log_chances))


@functools.partial(Kernel, static_argnames=("family", "inference", "draws"))
def sample(
    data: Histogram,
    log_pooled_rate: jax.Array,
    seed: jax.Array,
    target_accept: jax.Array,
    family: str,
    inference: str,
    draws: int,
) -> Draws:
    """Draws for a batch. All instances share one key, so that none depends on its position."""

    def one(data: Histogram, log_pooled_rate: Array) -> Draws:
        def log_posterior(point: Array) -> Array:
            logs = {"mean": point[0], "spread": point[1]}
            return -potential_energy(model, (family, data, log_pooled_rate), {}, logs)

        frame = find_frame(log_posterior, log_pooled_rate)

        @jax.jit
        def potential(standard: jax.Array) -> jax.Array:
            point, log_jacobian = frame.place(standard)
            with numpyro.handlers.block():  # to SVI this is one factor, not a model
                return -log_posterior(point) - log_jacobian

        key = jax.random.key(seed, impl="threefry2x32")
        if inference == "nuts":
            standard, statistics = _run_nuts(potential, draws, target_accept, key)
        else:
            standard, statistics = _run_svi(potential, draws, key)
        return Draws(jax.vmap(jax.vmap(frame.place))(standard)[0], statistics)

    with _TRACING:
        if len(log_pooled_rate) == 1:  # each `vmap` traces NUTS's nested loops many times over
            return take(one(*take((data, log_pooled_rate), 0)), None)
        return jax.vmap(one)(data, log_pooled_rate)


def _run_nuts(potential: Potential, draws: int, target_accept: jax.Array, key: jax.Array) -> Any:
    kernel = NUTS(
        potential_fn=potential,
        adapt_mass_matrix=False,
        target_accept_prob=target_accept,
        max_tree_depth=_MAX_TREE_DEPTH,
    )

    @jax.vmap
    def advance(state: Any, _: None) -> Any:
        state = kernel.sample(state, (), {})
        # Adapting the step would magnify rounding errors, and so tie the draws to the hardware.
        step = 2 ** (jnp.round(_STEP_SIZES * jnp.log2(state.adapt_state.step_size)) / _STEP_SIZES)
        state = state._replace(adapt_state=state.adapt_state._replace(step_size=step))
        statistics = {"diverging": state.diverging, "energy": state.energy}
        return state, (state.z, statistics)

    @jax.vmap
    def start(key: jax.Array) -> Any:
        start_key, key = jax.random.split(key)
        position = jax.random.uniform(start_key, (2,), minval=-2, maxval=2)
        # A start of huge energy is left at once, and saves compiling the gradient a second time.
        return kernel.init(key, _WARMUP, ParamInfo(position, jnp.float64(1e100), position))

    _, history = jax.lax.scan(advance, start(jax.random.split(key, CHAINS)), length=_WARMUP + draws)
    return jax.tree.map(lambda x: x[_WARMUP:].swapaxes(0, 1), history)


def _run_svi(potential: Potential, draws: int, key: Array) -> Any:
    """Independent normals suffice, since the frame has taken the dependence out."""

    def standardised() -> None:
        flat = distributions.Normal(jnp.zeros(2)).mask(False).to_event(1)
        numpyro.factor("posterior", -potential(numpyro.sample("standard", flat)))

    def normal(centre: Array, log_width: Array) -> Any:
        return distributions.Normal(centre, jnp.exp(log_width)).to_event(1)

    def guide() -> None:
        numpyro.sample("standard", normal(*numpyro.param("normal", jnp.zeros((2, 2)))))

    rate = optax.cosine_decay_schedule(0.02, _SVI_STEPS)
    optimiser = optax.chain(optax.clip_by_global_norm(10.0), optax.adam(rate))
    svi = SVI(standardised, guide, optimiser, Trace_ELBO(_SVI_PARTICLES))
    fit_key, key = jax.random.split(key)
    state, _ = jax.lax.scan(
        lambda state, _: svi.stable_update(state), svi.init(fit_key), length=_SVI_STEPS
    )
    fitted = normal(*svi.get_params(state)["normal"])
    standard = fitted.sample(key, (CHAINS, draws))
    energy = jax.lax.map(jax.vmap(potential), standard.swapaxes(0, 1)).T
    return standard, {"log_weight": -energy - fitted.log_prob(standard)}
