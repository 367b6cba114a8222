"""One period of an item's filter: `condition_on` its sales, and then `predict` the next.

In regime r the level has a gamma distribution, with mean m and variance v m^2, and

    sales ~ (1 - outlier - jump) NB(mean mu = m f, variance mu (1 + b) + mu^2 (c + v + c v))
            + (outlier + jump) surprise(mu)

where f is the period's factor, b the batching and c the burstiness. A surprise is log-logistic
about mu. If it is an outlier the level stays; if it is a jump the level starts afresh, in the
regime `JUMPED`, and the next periods decide between the two. An `ENDED` item sells nothing.

This is West and Harrison's (1997, chapter 12) multi-process model. Paths that meet in one regime
are merged by their moments, as in Blom and Bar-Shalom (1988). Arrays are (regimes, items), in
float32: its rounding is far below the statistical error, and it halves the time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.filter.censoring import at_least
from eb_jax.history.filter.dynamics import ENDED, JUMPED, KINDS, REGIMES, Dynamics
from eb_jax.history.filter.likelihood import log_pmf
from eb_jax.history.hyperparameters import HYPER

_TINY = 1e-20
_LOWEST_LEVEL = 1e-6
_LUMP_RANGE = 1e-4, 60.0  # times the kind's own
_REGIME = np.arange(REGIMES)[:, None]
_RUNNING, _JUMPED, _ENDED = _REGIME < KINDS, _REGIME == JUMPED, _REGIME == ENDED


class Periods(NamedTuple):
    """A table of periods by items.

    Attributes:
        sales: NaN where not observed.
        factor: What the effects and the catalogue multiply demand by.
        lift: The share of that demand which drivers add, as a promotion does.
        sold_out: Or None if nothing ever was.
    """

    sales: Array
    factor: Array
    lift: Array
    sold_out: Array | None

    def cut(self, *index: Array | slice) -> "Periods":
        """Some periods, or some periods and items."""
        return jax.tree.map(lambda part: np.broadcast_to(part, self.sales.shape)[index], self)


class Belief(NamedTuple):
    """An item under each regime, at a factor of 1.

    Attributes:
        weight: The chance of the regime.
        level: m, with `variance` v, `batching` b and `burstiness` c.
        jumped: The chance of a recent jump that has yet to be listed among the changes.
    """

    weight: Array
    level: Array
    variance: Array
    batching: Array
    burstiness: Array
    jumped: Array

    def mean(self, values: Array) -> Array:
        """(items,) over the regimes."""
        return sum(self.weight * values)


class Observation(NamedTuple):
    """What a period showed, (items,).

    Attributes:
        log_likelihood: Of its sales; 0 if they were not observed.
        demand: The sales; or if they sold out, the expected demand.
        jump: The chance that the level jumped in it.
    """

    log_likelihood: Array
    demand: Array
    jump: Array


def prior(dynamics: Dynamics) -> Belief:
    """(regimes, 1) for an item that has no past."""
    fields = dynamics.share, dynamics.level, dynamics.variance, dynamics.batching
    return Belief(*(x[:, None] for x in (*fields, dynamics.burstiness, 0 * dynamics.share)))


def condition_on(
    dynamics: Dynamics, belief: Belief, period: Periods, sales_so_far: Array
) -> tuple[Belief, Observation]:
    """Bayes' rule. `sales_so_far` counts the earlier periods with a sale."""
    weight, level, variance, batching, burstiness, jumped = belief
    observed, sold = period.sales >= 0, period.sales > 0
    sales = units = unusual = jnp.where(sold, period.sales, 0)
    mean = level * period.factor
    dispersion = batching / mean + burstiness + variance * (1 + burstiness)
    centre = mean + 0.5
    beyond = centre / (centre + sales)
    # Probabilities are carried times `sales + 1`, so that float32 holds them for any count.
    ordinary = (sales + 1) * jnp.exp(log_pmf(sales, mean, dispersion))
    surprise = beyond * (sales + 1) / (centre + sales + 1)
    squared_error, seen = (sales / mean - 1) ** 2, jnp.ones_like(mean)
    if period.sold_out is not None:
        censored = period.sold_out & sold
        tail, above, square = at_least(jnp.maximum(sales, 1), mean, dispersion)
        above = jnp.minimum(above, HYPER.largest_unseen * (sales + 1))
        ordinary = jnp.where(censored, (sales + 1) * tail, ordinary)
        surprise = jnp.where(censored, (sales + 1) * beyond, surprise)
        units, seen = jnp.where(censored, above, sales), jnp.where(censored, 1 - tail, 1)
        squared_error = jnp.where(censored, square / mean**2, squared_error)

    # The chances of the three explanations. A first sale has no level to be an outlier from.
    outlier = dynamics.outlier * (sales_so_far > 0)
    selling = jnp.where(_ENDED, 0, weight) * observed
    ordinary = selling * ordinary * (1 - outlier - dynamics.jump)
    unmoved = selling * surprise * outlier + weight * (~observed | _ENDED & ~sold)
    jumping = selling * surprise * dynamics.jump
    jump = sum(jumping)
    total = sum(ordinary + unmoved) + jump

    # Each explanation's level. Lumps count for less than Poisson sales, by their extra variance.
    after, narrower = _conjugate(level, variance, units, period.factor, batching, burstiness, mean)
    old_level, old_batching, old_burstiness = (
        belief.mean(x) for x in (level, batching, burstiness)
    )
    fresh, vague = _conjugate(
        old_level + 0.5 / period.factor,
        1 / HYPER.jump_shape,
        unusual,
        period.factor,
        old_batching,
        old_burstiness,
        unusual,
    )
    # The lumps follow a bounded score, from -1 to 5 and about 0 on average (Creal et al., 2013).
    score = seen * (5 - 24 / (squared_error / (1 / mean + dispersion) + 4))
    pace = dynamics.adaptation[:, None] * (0.3 + 6 / (6 + sales_so_far))
    growth = jnp.exp(jnp.where(observed & ~_ENDED, pace * score, 0))

    paths = [
        Belief(ordinary, after, narrower, batching * growth, burstiness * growth, jumped),
        Belief(unmoved + _TINY * total, level, variance, batching * growth, burstiness * growth, jumped),
        Belief(jump * _JUMPED, fresh, vague, old_batching, old_burstiness, jnp.ones_like(jump)),
    ]
    moments = [sum(parts) / total for parts in zip(*map(_moments, paths), strict=True)]
    demand: Array = sales
    if period.sold_out is not None:  # a shelf that was empty throughout lost all of its demand
        lost = belief.mean(jnp.where(_ENDED, 0, mean)) * (sales_so_far > 0)
        demand = jnp.where(observed, sales + sum(ordinary * (units - sales)) / total, lost)
    log_likelihood = jnp.where(observed, jnp.log(total / (sales + 1)), 0)
    return _merged(*moments), Observation(log_likelihood, demand, jump / total)


def predict(dynamics: Dynamics, belief: Belief, silence: Array, listed: Array) -> Belief:
    """One period on, for items that are `listed`. `silence` counts periods since the last sale."""
    moments = jnp.stack(_moments(belief), axis=1)
    moved = jnp.tensordot(_transitions(dynamics), moments, 1, precision="highest")
    returning = comeback_hazard(dynamics, silence) * moments[ENDED]
    moved += (_JUMPED.astype(np.float32) - _ENDED)[..., None] * returning
    after = _merged(*jnp.unstack(moved, axis=1))

    def lumps(own: Array, mixed: Array, usual: Array) -> Array:
        """A kind keeps its own, which slowly return to the catalogue's."""
        ratio = (own / usual[:, None]).clip(*_LUMP_RANGE) ** HYPER.lump_memory
        return jnp.where(_RUNNING, usual[:, None] * ratio, mixed)

    after = after._replace(
        variance=jnp.minimum(after.variance + dynamics.drift[:, None], HYPER.widest_level),
        batching=lumps(belief.batching, after.batching, dynamics.batching),
        burstiness=lumps(belief.burstiness, after.burstiness, dynamics.burstiness),
    )
    return jax.tree.map(lambda new, old: jnp.where(listed, new, old), after, belief)


def comeback_hazard(dynamics: Dynamics, silence: Array) -> Array:
    """It falls as the silence grows, as in the beta-geometric model (Fader and Hardie, 2007)."""
    return dynamics.comeback * HYPER.patience / (HYPER.patience + silence)


def _transitions(dynamics: Dynamics) -> Array:
    """(to, from), leaving out comebacks, whose chance differs by item."""
    kinds = dynamics.share[:, None] * _RUNNING
    leaving = (dynamics.switching * _RUNNING + np.float32(HYPER.settling) * _JUMPED).T
    running = np.eye(REGIMES, dtype=np.float32) * (1 - leaving) + kinds / kinds.sum() * leaving
    return running * (1 - dynamics.end) + dynamics.end * _ENDED


def _conjugate(
    level: Array,
    variance: Array,
    units: Array,
    factor: Array,
    batching: Array,
    burstiness: Array,
    mean: Array,
) -> tuple[Array, Array]:
    """The gamma-Poisson update, on the quasi-likelihood of sales that are lumpy about `mean`."""
    precision = variance / (1 + batching + burstiness * mean)
    level *= (1 + precision * units) / (1 + precision * level * factor)
    return level, variance / (1 + variance * units / (1 + batching + burstiness * level * factor))


def _moments(belief: Belief) -> list[Array]:
    """What adds up when paths meet."""
    weight, level, *rest = belief
    return [weight, *(weight * x for x in (jnp.sqrt(level), level, *rest))]


def _merged(weight: Array, *moments: Array) -> Belief:
    """The spread between levels is measured in square roots, so that a far one cannot blur it."""
    root, level, variance, *rest = (x / weight for x in moments)
    between = 4 * jnp.maximum(1 - root**2 / level, 0)
    return Belief(weight, jnp.maximum(level, _LOWEST_LEVEL), variance + between, *rest)
