"""What is believed of each item's periods to come, and the demand over any window of them.

An item follows one of a few scenarios. Under each, its mean and its chance of being active move
with the step ahead, through values at three steps: the next, a far one, and one between. The
demand that drivers add has three such anchors of its own. Doubt about the rate is shared by all
steps, and grows with the step, more slowly than in a random walk.
"""

import math
from typing import NamedTuple

import numpy as np

from eb_jax.core.precision import Array, namespace
from eb_jax.history.hyperparameters import HYPER

STEPS = 3
ANCHORS = 2 * STEPS
DRIFT_STEPS = 28
_LONGEST_WALK = 128


class Outlook(NamedTuple):
    """Arrays of shape (scenarios, items), at a factor of 1.

    Attributes:
        weight: The chance of the scenario. What is left is the chance that the item has ended.
        mean: (anchors, scenarios, items) mean demand in a period.
        chance: At each anchor, that a period is active.
        batching: With `burstiness`, as in `filtering`.
        lifted_lumps: What multiplies those two in the demand that drivers add.
        doubt: log(1 + the squared coefficient of variation) of the next period's rate.
        drift: What that gains by step `DRIFT_STEPS`.
    """

    weight: Array
    mean: Array
    chance: Array
    batching: Array
    burstiness: Array
    lifted_lumps: Array
    doubt: Array
    drift: Array


class Common(NamedTuple):
    """The variance of the log of the catalogue's factor in each period ahead.

    Attributes:
        lasting: The part that all later periods share.
        passing: The period's own.
    """

    lasting: Array
    passing: Array


class Window(NamedTuple):
    """All that matters of a run of periods, for each item.

    Attributes:
        exposure: (anchors, items) the sum of the factors, shared out between the anchors.
        periods: How many periods of equal factors would be as lumpy.
        own: The mean of `elapsed` over the periods.
        shared: Its mean over the earlier of two different periods.
        common: Those two means of the catalogue's variance; empty if its course is known.
    """

    exposure: Array
    periods: Array
    own: Array
    shared: Array
    common: tuple[Array, ...]


def anchor_shares(steps: Array, reach: int) -> Array:
    """(`STEPS`, *steps.shape) each anchor's weight at steps from 1; level from `reach` on."""
    position = np.minimum(np.log(steps) / math.log(max(reach, 2)), 1) * (STEPS - 1)
    return np.array([np.maximum(1 - np.abs(position - anchor), 0) for anchor in range(STEPS)])


def elapsed(steps: Array) -> Array:
    """The clock of the random walk."""
    steps = np.minimum(steps, _LONGEST_WALK)
    return (steps**HYPER.drift_power - 1) / (DRIFT_STEPS**HYPER.drift_power - 1)


def window(
    factors: Array, lift: Array, steps: Array, reach: int, common: Common | None = None
) -> Window:
    """From (periods, items) factors, 0 outside each item's window, at rising (periods, 1) steps."""
    total = factors.sum(axis=0)
    share = factors / np.where(total > 0, total, 1)
    squares, pairs = share**2, share * np.maximum(1 - share.cumsum(axis=0), 0)
    anchors, lifted, clock = anchor_shares(steps, reach), factors * lift, elapsed(steps)

    def add(weights: Array, values: Array) -> Array:
        return np.einsum("pi,...pi->...i", weights, values)

    def mean(weights: Array, values: Array) -> Array:
        return add(weights, values) / (weights.sum(axis=0) + 1e-30)

    return Window(
        exposure=np.concatenate([add(factors - lifted, anchors), add(lifted, anchors)]),
        periods=1 / np.where(total > 0, np.minimum(squares.sum(axis=0), 1), 1),
        own=mean(squares, clock),
        shared=mean(pairs, clock),
        common=() if common is None else (mean(squares, sum(common)), mean(pairs, common.lasting)),
    )


def total_demand(outlook: Outlook, window: Window) -> tuple[Array, Array, Array]:
    """For each scenario: the chance that any period is active, and the mean and dispersion if so.

    The negative binomial with those two has the total's variance, and for one period it is exact.
    """
    xp = namespace(outlook, window)
    exposure = window.exposure[:, None] + 1e-20
    whole = exposure.sum(axis=0)
    mean, chance = ((exposure * x).sum(axis=0) for x in (outlook.mean, outlook.chance))
    chance /= whole
    active = -xp.expm1(window.periods * xp.log1p(-chance))
    own, shared = window.common or (0, 0)
    between = xp.expm1(outlook.doubt + outlook.drift * window.shared + shared)
    within = xp.expm1(outlook.doubt + outlook.drift * window.own + own)
    lumps = 1 + exposure[STEPS:].sum(axis=0) / whole * (outlook.lifted_lumps - 1)
    within += (1 + within) * outlook.burstiness * lumps
    # The spread of the number of active periods comes first: for one period it cancels exactly.
    count = xp.maximum(active * (1 + (1 - chance) / (chance * window.periods)) - 1, 0)
    rates = between * (1 - 1 / window.periods) + within / (chance * window.periods)
    return active, mean / active, count + active * (rates + outlook.batching * lumps / mean)
