"""What is believed about each item after its last period, and the demand that follows."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from eb_jax.core.precision import Array
from eb_jax.distributions.mixture import Mixture


class Outlook(NamedTuple):
    """Beliefs about each item under each kind: arrays of shape (items, kinds).

    Attributes:
        weight: The chance that the item is of this kind.
        chance: The chance that it is active in a period.
        chance_doubt: The variance of that chance, over `chance * (1 - chance)`.
        rate: Its mean sales in an active period.
        rate_doubt: The variance of that rate, over `rate**2`.
        lumpiness: The dispersion of an active period's sales, were the rate known.
    """

    weight: Array
    chance: Array
    chance_doubt: Array
    rate: Array
    rate_doubt: Array
    lumpiness: Array


def total_demand(outlook: Outlook, memory: Array, horizon: Array) -> Mixture:
    """Demand over a horizon of shape (items, 1) or (): a point at 0, then one part for each kind.

    The number of active periods is beta-binomial. Given that there is one, the total is taken to
    be negative binomial, with the exact mean and variance. For one period this is the model itself.
    """
    weight, chance, chance_doubt, rate, rate_doubt, lumpiness = (
        part.astype(float) for part in outlook
    )
    periods = np.maximum(horizon, 1.0)
    # Forgetting implies a random walk, which adds this much doubt about the average ahead.
    drift = 1 + (1 - memory) * (periods - 1) * (2 - 1 / periods) / 6
    strength = (1 / chance_doubt - 1) / drift
    active, idle = chance * strength, (1 - chance) * strength
    if np.all(periods == 1):
        any_active = chance
    else:
        any_active = -np.expm1(betaln(active, idle + periods) - betaln(active, idle))
        any_active = np.clip(any_active, chance, np.minimum(periods * chance, 1.0))
    count = periods * chance / any_active
    count_square = count * (1 + (periods - 1) * (active + 1) / (strength + 1))
    dispersions = lumpiness / count + count_square / count**2 * (1 + rate_doubt * drift) - 1
    weights = weight / weight.sum(axis=1, keepdims=True) * any_active
    none = np.zeros((len(weights), 1))
    return Mixture(
        np.hstack([np.maximum(1 - weights.sum(axis=1, keepdims=True), 0.0), weights]),
        np.hstack([none, count * rate * (horizon / periods)]),
        np.hstack([none, np.maximum(dispersions, 0.0)]),
    )
