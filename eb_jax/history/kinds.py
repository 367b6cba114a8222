"""The kinds of item that the filter tries on every item's sales."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from eb_jax.core.precision import Array

ADJUSTED_KINDS = 5  # the network adjusts all but the last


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
        memory: The discount factor: the weight that evidence keeps from one period to the next.
        prelaunch: The weight that the zeros before an item's first sale keep after it.
        reversion: Near 1, an item's own long-run size of sale takes the place of `rate`.
        switching: The chance, each period, that an item draws its kind afresh.
        first_sale: The usual size of a sale that follows a period without one.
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
    prelaunch: Array
    reversion: Array
    switching: Array
    first_sale: Array


_FRACTIONS = ("chance", "adaptation", "memory", "prelaunch", "reversion", "switching")
# From steady and even to fast-changing. These only span the ways in which items behave: each
# item's sales weigh them, and the network then corrects them to the catalogue.
_DRIFTING = {
    "share": [0.2, 0.2, 0.2, 0.2, 0.2],
    "rate_strength": [0.3, 0.3, 0.2, 0.3, 0.3],
    "chance": [0.999, 0.999, 0.999, 0.3, 0.5],
    "chance_strength": [100, 100, 100, 1, 0.5],
    "batching": [0.05, 0.1, 0.2, 0.5, 0.3],
    "burstiness": [0.003, 0.005, 0.02, 0.3, 0.2],
    "adaptation": [0.15, 0.2, 0.2, 0.05, 0.1],
    "memory": [0.99, 0.88, 0.65, 0.98, 0.82],
    "prelaunch": 0.3,
    "reversion": 0.99,
    "switching": 0.02,
}
# Poisson sales at a constant rate: with a gamma prior for each kind, the paper's model.
_STEADY = {
    "chance": 0.9999,
    "chance_strength": 1e4,
    "batching": 1e-4,
    "burstiness": 1e-6,
    "adaptation": 1e-4,
    "memory": 0.99999,
    "prelaunch": 0.9999,
    "reversion": 1e-7,
    "switching": 1e-5,
}
_ODD_SHARE = 0.002
# The last kind believes an item's own history and little else, for an item unlike all the others.
_FALLBACK = {
    "share": 1e-4,
    "rate": 1.0,
    "rate_strength": 0.01,
    "chance": 0.9,
    "chance_strength": 0.3,
    "batching": 0.1,
    "burstiness": 0.1,
    "adaptation": 0.4,
    "memory": 0.95,
    "prelaunch": 0.01,
    "reversion": 1e-7,
}
STEADY_KINDS = ADJUSTED_KINDS - 1


def drifting_kinds(rates: Array) -> Kinds:
    """For a catalogue with lumps or drift, from its (periods, items) sales over their factors."""
    selling = (rates > 0).sum(axis=0)
    sizes = np.nansum(rates, axis=0, dtype=float)[selling > 0] / selling[selling > 0]
    sizes = np.quantile(sizes if sizes.size else [1.0], [0.5, 0.9, 0.3, 0.7, 0.1])
    after_none = np.log(rates[1:][(rates[:-1] == 0) & (rates[1:] > 0)], dtype=float)
    first_sale = np.exp(after_none.sum() / (after_none.size + 5))
    given: dict[str, Array] = _DRIFTING | {
        "rate": np.maximum(sizes - 0.5, sizes / 2),
        "first_sale": first_sale,
    }
    return Kinds(**{name: np.broadcast_to(x, ADJUSTED_KINDS) for name, x in given.items()})


def steadied(drifting: Kinds, gammas: tuple[Array, Array, Array], steadiness: float) -> Kinds:
    """Some way from those kinds to the paper's model, with these weights, means and shapes.

    One rare kind drifts all the same, for the odd item out.
    """
    share, rate, shape = gammas
    given = _STEADY | {"share": share, "rate": rate, "rate_strength": shape / rate}
    blended = {}
    for name, start in drifting._asdict().items():
        end = np.array(start, float)
        end[:STEADY_KINDS] = given.get(name, start[0])
        end[STEADY_KINDS] = {"share": _ODD_SHARE, "switching": end[0]}.get(name, end[STEADY_KINDS])
        there, back = (logit, expit) if name in _FRACTIONS else (np.log, np.exp)
        blended[name] = back(there(start) + steadiness * (there(end) - there(start)))
    return Kinds(**blended)


def completed(kinds: Kinds) -> Kinds:
    """With the last kind, as the float32 arrays of shape (kinds, 1) that the filter takes."""
    kinds = kinds._replace(share=kinds.share / kinds.share.sum() * (1 - _FALLBACK["share"]))
    columns = (np.append(x, _FALLBACK.get(name, x[0])) for name, x in kinds._asdict().items())
    return Kinds(*(column.astype(np.float32)[:, None] for column in columns))
