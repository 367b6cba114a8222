"""One period of an item's filter: `condition_on` its sales, and then `predict` the next.

In regime r the level has a gamma distribution, with mean m and variance v m^2, and

    sales ~ (1 - outlier - jump) NB(mean mu = m f, variance mu (1 + b) + mu^2 (c + v + c v))
            + outlier Lomax(shape 1, scale mu) + jump Lomax(shape 2, scale mu)

where f is the period's factor, b the batching and c the burstiness, part of which is periods with
no sale at all (`idling`). After an outlier the level stays. After a jump it starts afresh, in the
regime `JUMPED`, and the next periods decide between the two; a jump's lighter tail means that a
huge order is at first an outlier. An `ENDED` item has only these surprises, about 0.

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
_LUMPIEST = 300.0  # times the kind's own
_REGIME = np.arange(REGIMES)[:, None]
_RUNNING, _JUMPED, _ENDED = np.array(
    [_REGIME < KINDS, _REGIME == JUMPED, _REGIME == ENDED], np.float32
)
_LIVE = 1 - _ENDED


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


class Counts(NamedTuple):
    """(items,) that do not fade.

    Attributes:
        observed: Periods, and `sales` those of them with a sale.
        units: Sold in those, over their factors.
        silence: Observed periods since the last sale, and `since_sale` all periods.
        gap: Periods missed since the last one observed.
    """

    observed: Array
    sales: Array
    units: Array
    silence: Array
    since_sale: Array
    gap: Array


class Belief(NamedTuple):
    """An item under each regime, at a factor of 1.

    Attributes:
        weight: The chance of the regime.
        level: m, with `variance` v, `batching` b and `burstiness` c.
        jumped: The chance that it jumped of late.
    """

    weight: Array
    level: Array
    variance: Array
    batching: Array
    burstiness: Array
    jumped: Array

    def mean(self, values: Array) -> Array:
        """(items,) over the regimes."""
        return (self.weight * values).sum(axis=0)

    def live_mean(self, values: Array) -> Array:
        """The same, given that the item has not ended."""
        return self.mean(_LIVE * values) / self.mean(_LIVE)


class Posterior(NamedTuple):
    """The belief after a period's sales, in the form that adds up when paths meet.

    Attributes:
        moments: The weight, and its products with the level's root, the level, its variance and
            `jumped`.
        batching: With `burstiness`, as in `Belief`.
    """

    moments: tuple[Array, ...]
    batching: Array
    burstiness: Array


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
    dynamics: Dynamics, belief: Belief, period: Periods, past: Counts
) -> tuple[Posterior, Observation]:
    """Bayes' rule."""
    weight, level, variance, batching, burstiness, jumped = belief
    observed, sold = period.sales >= 0, period.sales > 0
    sales = units = jnp.where(sold, period.sales, 0)
    mean = level * period.factor
    dispersion = batching / mean + burstiness + variance * (1 + burstiness)
    chance, bursts = idling(burstiness)
    active = mean / chance, batching * chance / mean + bursts + variance * (1 + bursts)
    # Probabilities are carried times `sales + 1`, so that float32 holds them for any count.
    ordinary = (sales + 1) * chance * jnp.exp(log_pmf(sales, *active)) + (1 - chance) * ~sold
    centre = mean + 0.5
    beyond, further = centre / (centre + sales), centre / (centre + sales + 1)
    surprise = beyond * further * (sales + 1) / centre
    # Before its first sale an item's level is only a guess, and a launch may be far above it.
    leap = surprise * jnp.where(past.sales > 0, beyond + further, 1)
    squared_error, seen = (sales / mean - 1) ** 2, jnp.ones_like(mean)
    if period.sold_out is not None:
        censored = period.sold_out & sold
        tail, above, square = at_least(jnp.maximum(sales, 1), *active)
        square += (active[0] - mean) * (2 * above - active[0] - mean)  # about `mean`
        above = jnp.minimum(above, HYPER.largest_unseen * (sales + 1))
        ordinary = jnp.where(censored, (sales + 1) * chance * tail, ordinary)
        surprise = jnp.where(censored, (sales + 1) * beyond, surprise)
        leap = jnp.where(censored, surprise * jnp.where(past.sales > 0, beyond, 1), leap)
        units, seen = jnp.where(censored, above, sales), jnp.where(censored, 1 - tail, 1)
        squared_error = jnp.where(censored, square / mean**2, squared_error)

    # The chances of the three explanations. A first period has no level to be an outlier from.
    outlier, selling = dynamics.outlier * (past.observed > 0), weight * _LIVE * observed
    ordinary *= selling * (1 - outlier - dynamics.jump)
    # An ended item has both kinds of surprise too, about 0: a stray sale, or a new and low level.
    stirs = HYPER.strays * _fading(dynamics, past.silence) * (past.sales > 0) * observed
    small = stirs * sold / jnp.maximum(sales, 1)
    ended = outlier * small + (1 - stirs * (outlier + dynamics.jump)) * ~sold
    unmoved = selling * surprise * outlier + (weight - selling) * ended
    jump = ((selling * leap).sum(axis=0) + weight[ENDED] * small) * dynamics.jump
    total = (ordinary + unmoved).sum(axis=0) + jump
    ordinary, unmoved, jump = ordinary / total, unmoved / total + _TINY, jump / total

    # Each one's level. The gamma-Poisson update counts lumps for less, by their extra variance.
    precision = variance / (1 + batching + burstiness * mean)
    moved = level * (1 + precision * units) / (1 + precision * mean)
    narrower = variance / (
        1 + variance * units / (1 + batching + burstiness * moved * period.factor)
    )
    fresh = (
        (sales + 0.5) / period.factor,
        (1 + batching[JUMPED]) / (sales + 0.5) + burstiness[JUMPED],
    )
    paths = (
        _moments(ordinary, moved, narrower, jumped),
        _moments(unmoved, level, variance, jumped),
        [_JUMPED * part for part in _moments(jump, *fresh, 1)],
    )
    # The lumps follow a bounded score (Creal, Koopman and Lucas, 2013), less about its mean.
    spread = 1 / mean + dispersion
    score = seen * (6 * squared_error / (squared_error + 4 * spread) - 7.5 / (7.5 + spread))
    pace = dynamics.adaptation[:, None] * (observed * (1 - jump) * (0.3 + 6 / (6 + past.sales)))
    growth = jnp.exp(pace * score)
    moments = tuple(sum(parts) for parts in zip(*paths, strict=True))

    demand: Array = sales
    if period.sold_out is not None:  # a shelf that was empty throughout lost all of its demand
        lost = belief.mean(mean * _LIVE) * (past.sales > 0)
        demand = jnp.where(observed, sales + (ordinary * (units - sales)).sum(axis=0), lost)
    log_likelihood = jnp.where(observed, jnp.log(total / (sales + 1)), 0)
    posterior = Posterior(moments, batching * growth, burstiness * growth)
    return posterior, Observation(log_likelihood, demand, jump)


def predict(dynamics: Dynamics, posterior: Posterior, age: Array, silence: Array) -> Belief:
    """One period on. `age` counts the periods observed, and `silence` those since the last sale."""
    transitions, comeback = _transitions(dynamics), comeback_hazard(dynamics, silence)
    end = dynamics.end + dynamics.infancy * (HYPER.youth / (HYPER.youth + age)) ** 2
    kept = _LIVE * (1 - end) + _ENDED * end
    returning = _JUMPED * comeback + _ENDED * (1 - comeback)
    weight, *sums = (kept * (transitions @ x) + returning * x[ENDED] for x in posterior.moments)
    root, level, variance, jumped = (x / weight for x in sums)
    # The spread between the paths' levels is measured in roots, so that a far one cannot blur it.
    variance += 4 * jnp.maximum(1 - root**2 / level, 0)
    # An item that is more regular than its kind also drifts less.
    regular = jnp.minimum(posterior.burstiness / dynamics.burstiness[:, None], 1)
    variance += dynamics.drift[:, None] * jnp.sqrt(regular)

    returning = 4 * (1 - HYPER.lump_memory) * _RUNNING
    running, following = weight * _RUNNING, HYPER.lump_following * (1 - _RUNNING)

    def lumps(own: Array, usual: Array) -> Array:
        """A kind's slowly return to the catalogue's. The other regimes follow the item's kinds."""
        usual = usual[:, None]
        kept = jnp.minimum(own, _LUMPIEST * usual + 1e3 * following) * (
            1 - returning * (own - usual) / (own + usual)
        )
        return kept + following * ((running * own).sum(axis=0) - running.sum(axis=0) * own)

    return Belief(
        weight=weight,
        level=jnp.maximum(level, _LOWEST_LEVEL),
        variance=jnp.minimum(variance, HYPER.widest_level),
        batching=lumps(posterior.batching, dynamics.batching),
        burstiness=lumps(posterior.burstiness, dynamics.burstiness),
        jumped=jumped * HYPER.jump_memory,
    )


def idling(burstiness: Array) -> tuple[Array, Array]:
    """The chance that a period is active, and the burstiness if so. The variance is the same."""
    idle = HYPER.zero_inflation * burstiness**2 / (1 + burstiness)
    return 1 / (1 + 1e-5 + idle), (burstiness - idle) / (1 + idle)


def comeback_hazard(dynamics: Dynamics, silence: Array) -> Array:
    """It falls as the silence grows, as in the beta-geometric model (Fader and Hardie, 2007)."""
    return dynamics.comeback * _fading(dynamics, silence)


def _fading(dynamics: Dynamics, silence: Array) -> Array:
    return (dynamics.patience / (dynamics.patience + silence)) ** 2


def _transitions(dynamics: Dynamics) -> Array:
    """(to, from) among the live regimes. The row of `ENDED` adds them all up."""
    kinds = dynamics.share[:, None] * _RUNNING
    leaving = (dynamics.switching * _RUNNING + np.float32(HYPER.settling) * _JUMPED).T
    running = np.eye(REGIMES, dtype=np.float32) * (1 - leaving) + kinds / kinds.sum() * leaving
    return (running + _ENDED) * _LIVE.T


def _moments(weight: Array, level: Array, variance: Array, jumped: Array) -> list[Array]:
    return [weight, *(weight * x for x in (jnp.sqrt(level), level, variance, jumped))]
