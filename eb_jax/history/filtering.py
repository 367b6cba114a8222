"""Follow items through their periods, predicting each from those before it.

Arrays here are (kinds, items), and sales are (periods, items): items run along the fast axis. The
number of periods is an argument rather than a shape, so one compilation serves many tables.
All of it is float32: the rounding is far below the statistical error, and it halves the time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import bucket, in_parallel, widen
from eb_jax.core.precision import Array
from eb_jax.history.fast_likelihood import log_pmf
from eb_jax.history.kinds import Kinds, constrain
from eb_jax.history.outlook import Outlook

_WIDTH = 128
# A sliver of probability, spread with a very heavy tail, bounds the pull of any one surprise.
_UNEXPLAINED = 1e-5
_NEARLY_ONE = 1 - 1e-6


class Evidence(NamedTuple):
    """All that is kept of an item's past. The three sums fade at each kind's own pace."""

    weight: Array
    units: Array
    active_periods: Array
    periods: Array
    log_lumpiness: Array  # relative to the kind's
    launched: Array


def _no_evidence(kinds: Kinds) -> Evidence:
    none = jnp.zeros_like(kinds.share)
    return Evidence(kinds.share, none, none, none, none, none[0])


def _outlook(kinds: Kinds, seen: Evidence) -> Outlook:
    """Conjugate updates: a beta for the chance, and a credibility average for the rate."""
    periods = kinds.chance_strength + seen.periods
    chance = (kinds.chance_strength * kinds.chance + seen.active_periods) / periods
    active_periods = kinds.rate_strength + seen.active_periods
    rate = (kinds.rate_strength * kinds.rate + seen.units) / active_periods
    lumpiness = (kinds.batching / rate + kinds.burstiness) * jnp.exp(seen.log_lumpiness)
    rate_doubt = (1 / rate + lumpiness) / active_periods
    return Outlook(
        seen.weight, chance * _NEARLY_ONE, 1 / (1 + periods), rate, rate_doubt, lumpiness
    )


def _step(kinds: Kinds, seen: Evidence, sales: Array) -> tuple[Evidence, Array]:
    """The evidence after one more period, and the log-probability given to its sales."""
    observed, sold = sales >= 0, sales > 0
    units = jnp.where(sold, sales, 0)
    ahead = _outlook(kinds, seen)
    dispersion = ahead.lumpiness + ahead.rate_doubt
    # Probabilities are carried times `units + 1`, or their gradients would overflow float32.
    if_active = (units + 1) * ahead.chance * jnp.exp(log_pmf(units, ahead.rate, dispersion))
    by_kind = if_active + jnp.where(sold, _UNEXPLAINED / (units + 2), 1 - ahead.chance)
    active = jnp.where(sold, 1, jnp.where(observed, if_active / by_kind, 0))
    joint = seen.weight * jnp.where(observed, by_kind, 1)
    total = sum(joint)
    weight = joint / total
    squared_error = (units / ahead.rate - 1) ** 2 / (1 / ahead.rate + dispersion)
    surprise = 5 - 24 / (squared_error + 4)  # from -1 to 5, and about 0 on average
    kept = jnp.where(sold & (seen.launched == 0), kinds.patience, 1)
    return Evidence(
        weight=weight + kinds.switching * (kinds.share - weight),
        units=(seen.units + units) * kinds.memory,
        active_periods=(seen.active_periods * kept + active) * kinds.memory,
        periods=(seen.periods * kept + observed) * kinds.memory,
        log_lumpiness=(seen.log_lumpiness + kinds.adaptation * active * surprise) * kinds.memory,
        launched=jnp.where(sold, 1, seen.launched),
    ), jnp.where(observed, jnp.log(total / (units + 1)), 0)


def by_period(table: Array, fill: float = np.nan) -> Array:
    """One block of an (items, periods) table, in the shape that the kernels take."""
    block = np.full((bucket(table.shape[1], 64), widen(_WIDTH)), fill, np.float32)
    block[: table.shape[1], : len(table)] = table.T
    return block


def blocks(items: int) -> list[slice]:
    """The items in runs that `by_period` can take."""
    return [slice(start, start + widen(_WIDTH)) for start in range(0, items, widen(_WIDTH))]


def follow(free: Array, sales: Array) -> tuple[Outlook, Array]:
    """Each item's outlook after its (items, periods) sales, and their log-likelihood."""
    items, periods = sales.shape
    outlook = np.empty((len(Outlook._fields), items, free.shape[1] + 1), np.float32)
    log_likelihood = np.empty(items)

    def run(block: slice) -> None:
        size = len(sales[block])
        ahead, total = _follow(free, by_period(sales[block]), periods)
        outlook[:, block] = np.asarray(ahead)[:, :size]
        log_likelihood[block] = np.asarray(total)[:size]

    in_parallel(run, blocks(items))
    return Outlook(*outlook), log_likelihood


def _for_each_item(free: Array, sales: Array) -> Array:
    return jnp.broadcast_to(free[..., None], (*free.shape, sales.shape[1]))


@jax.jit
def _follow(free: Array, sales: Array, periods: Array) -> tuple[Array, Array]:
    kinds = constrain(_for_each_item(free, sales))

    def advance(t: Array, state: tuple[Evidence, Array]) -> tuple[Evidence, Array]:
        seen, log_chance = _step(kinds, state[0], sales[t])
        return seen, state[1] + log_chance

    start = _no_evidence(kinds), jnp.zeros_like(sales[0])
    seen, log_likelihood = jax.lax.fori_loop(0, periods, advance, start)
    return jnp.stack([part.T for part in _outlook(kinds, seen)]), log_likelihood


@jax.jit
def score(free: Array, sales: Array, importance: Array, periods: Array) -> tuple[Array, Array]:
    """Each item's log-likelihood, weighted by `importance`, and its gradient (settings, items).

    JAX cannot reverse a loop of unknown length, so the way back is written out.
    """
    kinds, to_free = jax.vjp(constrain, _for_each_item(free, sales))

    def advance(t: Array, state: tuple[Evidence, Evidence, Array]) -> tuple:
        seen, trail, total = state
        trail = jax.tree.map(lambda past, now: past.at[t].set(now), trail, seen)
        seen, log_chance = _step(kinds, seen, sales[t])
        return seen, trail, total + importance[t] * log_chance

    start = _no_evidence(kinds)
    trail = jax.tree.map(lambda part: jnp.zeros((len(sales), *part.shape), part.dtype), start)
    _, trail, total = jax.lax.fori_loop(0, periods, advance, (start, trail, start.launched))

    def retreat(done: Array, slopes: tuple[Kinds, Evidence]) -> tuple[Kinds, Evidence]:
        t = periods - 1 - done
        seen = jax.tree.map(lambda past: past[t], trail)
        _, back = jax.vjp(lambda kinds, seen: _step(kinds, seen, sales[t]), kinds, seen)
        of_kinds, of_seen = back((slopes[1], importance[t]))
        return jax.tree.map(jnp.add, slopes[0], of_kinds), of_seen

    flat = jax.tree.map(jnp.zeros_like, (kinds, start))
    of_kinds, of_start = jax.lax.fori_loop(0, periods, retreat, flat)
    (gradient,) = to_free(of_kinds._replace(share=of_kinds.share + of_start.weight))
    return total, gradient.reshape(free.size, -1)
