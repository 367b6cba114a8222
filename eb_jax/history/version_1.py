"""History fits that were saved in format version 1, which go on predicting as they did.

They hold each item's beliefs after its last period, but not the sums behind them, so they know no
calendar and cannot be updated.
"""

from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy.special import betaln

from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.distributions.mixture import Mixture
from eb_jax.history import summary


class Kinds(NamedTuple):
    """As in `kinds.Kinds`, where `patience` is `prelaunch`."""

    share: Array
    rate: Array
    rate_strength: Array
    chance: Array
    chance_strength: Array
    batching: Array
    burstiness: Array
    adaptation: Array
    memory: Array
    patience: Array
    switching: Array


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


class Forecaster(NamedTuple):
    """Stands in for `forecaster.Forecaster`. `wander` is the drift that each period adds."""

    kinds: Kinds
    outlook: Outlook
    wander: Array

    @property
    def size(self) -> int:
        return len(self.outlook.weight)

    def demand(self, start: Array, horizon: Array) -> Mixture:
        if start.any():
            self.refuse()
        return _total_demand(self.outlook, self.kinds, horizon[..., None], self.wander)

    def behaviours(self) -> dict[str, Array]:
        weight, chance, _, rate, _, lumpiness = (part.T.astype(float) for part in self.outlook)
        return summary.behaviours(weight, chance, rate, lumpiness, self.kinds.memory)

    def refuse(self) -> NoReturn:
        raise InputError(
            "this fit was saved by eb_jax 0.1, and can only predict totals from the next period; "
            "fit the history again"
        )


def migrate(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `HistoryFit`, from those that version 1 saved."""
    kept = (
        "converged",
        "log_likelihood",
        "one_offs",
        "observed_frequencies",
        "expected_frequencies",
    )
    forecaster = Forecaster(fields["_kinds"], fields["_outlook"], fields["_wander"])
    return {name: fields[name] for name in (*kept, "_periods")} | {
        "items": None,
        "lost_sales": np.zeros(forecaster.size),
        "_sold": None,
        "_largest": None,
        "_steadiness": 1 - fields["_restlessness"],
        "_forecaster": forecaster,
    }


def _total_demand(outlook: Outlook, kinds: Kinds, horizon: Array, wander: float) -> Mixture:
    """Demand over a horizon of shape (items, 1) or (): a point at 0, then one part for each kind.

    The number of active periods is beta-binomial. Given that there is one, the total is taken to
    be negative binomial, with the mean and variance that follow. For one period this is the model
    itself. Each further period adds `wander` to the relative variance of the rate.
    """
    weight, chance, chance_doubt, rate, rate_doubt, lumpiness = (
        part.astype(float) for part in outlook
    )
    periods = np.maximum(horizon, 1.0)
    if np.all(periods == 1):
        any_active, count, dispersions = chance, periods, lumpiness + rate_doubt
    else:
        on_prior = kinds.chance_strength * chance_doubt / (1 - chance_doubt)
        correlation = chance_doubt * _persistence(kinds.memory, on_prior, periods)
        any_active, count, count_spread = _active_periods(chance, correlation, periods)
        on_prior = kinds.rate_strength * rate_doubt / (1 / rate + lumpiness)
        shared = rate_doubt * _persistence(kinds.memory, on_prior, periods)
        between = count_spread * (1 + shared + wander * (periods - 1)) - 1
        dispersions = (lumpiness + rate_doubt - shared) / count + between
    weights = weight / weight.sum(axis=1, keepdims=True) * any_active
    none = np.zeros((len(weights), 1))
    return Mixture(
        np.hstack([np.maximum(1 - weights.sum(axis=1, keepdims=True), 0.0), weights]),
        np.hstack([none, count * rate * (horizon / periods)]),
        np.hstack([none, np.maximum(dispersions, 0.0)]),
    )


def _persistence(memory: Array, on_prior: Array, periods: Array) -> Array:
    """The covariance of two of the periods ahead, on average, over the doubt about the next one.

    It is 1 where nothing is forgotten. Forgetting implies that a surprise moves later periods by
    `gain`, which raises it, and that the move fades toward the kind's prior, which lowers it.
    """
    periods, on_prior = np.maximum(periods, 2.0), np.minimum(on_prior, 1.0)
    gain = (1 - memory) * (1 - on_prior)
    fade = np.clip((1 - memory) * on_prior, 1e-7, 1 - 1e-7)
    lasting = periods * fade + np.expm1(periods * np.log1p(-fade))
    lasting *= 2 / (fade**2 * periods * (periods - 1))  # the mean of (1 - fade) ** (lag - 1)
    return memory * lasting * (1 + gain * lasting * (2 * periods - 1) / 6)


def _active_periods(chance: Array, correlation: Array, periods: Array) -> tuple[Array, ...]:
    """For a beta-binomial N: P[N > 0], and given that, E[N] and E[N^2] / E[N]^2."""
    correlation = np.clip(correlation, 1e-6, 0.99)
    active, idle = chance * (1 / correlation - 1), (1 - chance) * (1 / correlation - 1)
    some = -np.expm1(betaln(active, idle + periods) - betaln(active, idle))
    some = np.clip(some, chance, np.minimum(periods * chance, 1.0))
    count = periods * chance / some
    return some, count, (1 + (periods - 1) * (chance + correlation * (1 - chance))) / count
