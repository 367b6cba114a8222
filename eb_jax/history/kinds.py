"""The settings that a catalogue shares: a few kinds of item, and how each behaves."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from eb_jax.core.precision import Array, namespace

LEARNED_KINDS = 5
_FALLBACK_SHARE = 1e-4


class Kinds(NamedTuple):
    """One entry for each kind of item, along the first axis.

    In each period an item is active or not. If it is, its sales are negative binomial, with
    variance `rate + batching * rate + burstiness * rate**2`.

    Attributes:
        share: How common the kind is.
        rate: Mean sales in an active period, before an item's own are seen.
        rate_strength: How many active periods of its own that guess is worth.
        chance: The chance of being active, before an item's own periods are seen.
        chance_strength: How many periods of its own that guess is worth.
        batching: Extra variance from orders of several units.
        burstiness: Extra variance from periods that differ.
        adaptation: How fast an item's own surprises rescale that extra variance.
        memory: The weight that evidence keeps from one period to the next.
        patience: The weight that the zeros before an item's first sale keep after it.
        switching: The chance, each period, that an item draws its kind afresh; one for all.
    """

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


# The last kind is never learned. It believes an item's own history and little else, so an item
# unlike any that the settings were learned from is not dragged toward strangers.
_FALLBACK = {
    "rate": 1.0,
    "rate_strength": 0.01,
    "chance": 0.9,
    "chance_strength": 0.3,
    "batching": 0.1,
    "burstiness": 0.1,
    "adaptation": 0.4,
    "memory": 0.95,
    "patience": 0.01,
}
_FRACTIONS = ("chance", "adaptation", "memory", "patience", "switching")


def constrain(free: Array) -> Kinds:
    """Kinds from unconstrained numbers of shape (settings, learned kinds, ...)."""
    xp = namespace(free)
    learned = {
        name: 1 / (1 + xp.exp(-row)) if name in _FRACTIONS else xp.exp(row)
        for name, row in zip(Kinds._fields, free, strict=True)
    }
    learned["share"] *= (1 - _FALLBACK_SHARE) / learned["share"].sum(axis=0)
    switching = learned.pop("switching")[0]
    fallback = {**_FALLBACK, "share": _FALLBACK_SHARE}
    return Kinds(
        switching=switching,
        **{
            name: xp.concatenate([rows, xp.full_like(rows[:1], fallback[name])])
            for name, rows in learned.items()
        },
    )


def first_guess(sales: Array, restlessness: float) -> Array:
    """Unconstrained settings (settings, learned kinds): the start and the hyperprior's centre.

    With no `restlessness`, this is close to the paper's model with a mixture of gammas as prior.
    """
    restless = _restless(sales)
    steady = _steady(sales)
    steady[1:, -1] = restless[1:, -2]  # one rare kind stays restless, for the odd item out
    return steady + restlessness * (restless - steady)


def _restless(sales: Array) -> Array:
    """Kinds spread over the catalogue's sizes of sale, with short and long memories by turns."""
    selling = (sales > 0).sum(axis=1)
    sizes = np.nansum(sales, axis=1)[selling > 0] / selling[selling > 0]
    calm = np.arange(LEARNED_KINDS) % 2 == 0
    return _unconstrain(
        Kinds(
            share=1.0,
            rate=_spread(sizes if sizes.size else np.ones(1), LEARNED_KINDS) - 0.5,
            rate_strength=1.0,
            chance=0.6,
            chance_strength=3.0,
            batching=0.2,
            burstiness=np.where(calm, 0.07, 0.27),
            adaptation=0.05,
            memory=np.where(calm, 0.95, 0.75),
            patience=0.5,
            switching=0.02,
        )
    )


def _steady(sales: Array) -> Array:
    """Poisson kinds that never forget: one for the slowest items and the rest spread out."""
    rates = (np.nansum(sales, axis=1) + 0.02) / np.sum(~np.isnan(sales), axis=1)
    selling = rates[(sales > 0).any(axis=1)]
    others = _spread(selling if selling.size else rates, LEARNED_KINDS - 2)
    rates = np.r_[np.quantile(rates, 0.05), others, 1.0]
    return _unconstrain(
        Kinds(
            share=np.r_[0.1, np.ones(LEARNED_KINDS - 2), 0.003],
            rate=rates,
            rate_strength=3 / rates,
            chance=0.999,
            chance_strength=1e4,
            batching=1e-3,
            burstiness=1e-3 / (1 + rates),
            adaptation=0.005,
            memory=0.9999,
            patience=0.999,
            switching=1e-5,
        )
    )


def _spread(values: Array, count: int) -> Array:
    return np.quantile(values, (np.arange(count) + 0.5) / count, method="inverted_cdf")


def _unconstrain(kinds: Kinds) -> Array:
    return np.array(
        [
            np.broadcast_to(logit(value) if name in _FRACTIONS else np.log(value), LEARNED_KINDS)
            for name, value in kinds._asdict().items()
        ]
    )
