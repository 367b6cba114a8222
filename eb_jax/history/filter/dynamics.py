"""The regimes that an item can be in, and the rates at which it moves between them."""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.hyperparameters import HYPER

KINDS = len(HYPER.drift)  # the regimes of an item that is running, from steady to lumpy
JUMPED, ENDED, REGIMES = KINDS, KINDS + 1, KINDS + 2
STEADY_KINDS = KINDS - 1
_BY_KIND = "drift", "batching", "burstiness"
_CHANCES = "outlier", "jump", "end", "infancy", "comeback"
LEARNED = *_BY_KIND, *_CHANCES, "patience", "level", "variance"

# Poisson sales at a constant rate: with a gamma prior for each kind, the paper's model. An odd item
# may still leave it.
_STEADY = {"drift": 1e-8, "batching": 1e-4, "burstiness": 1e-6, "adaptation": 1e-4}
_ODD_SHARE, _ODD_RATE = 0.002, 1e-4


class Dynamics(NamedTuple):
    """What the items share. `Hyperparameters` explains the rates.

    Attributes:
        share: (regimes,) of new items; `level` and `variance` are their gamma prior in each.
        drift: (regimes,) like `batching`, `burstiness` and `adaptation`.
        outlier: A number, like the rest.
    """

    share: Array
    level: Array
    variance: Array
    drift: Array
    batching: Array
    burstiness: Array
    adaptation: Array
    outlier: Array
    jump: Array
    end: Array
    infancy: Array
    comeback: Array
    patience: Array
    switching: Array

    def scaled(self, logs: Array) -> Self:
        """With each of `LEARNED` multiplied by exp(logs); a chance, in its odds."""
        changed = {}
        for name, factor in zip(LEARNED, np.exp(logs), strict=True):
            value = getattr(self, name)
            limit = 1 + 2 * value * (factor - 1) if name in _CHANCES else 1  # none passes a half
            changed[name] = np.float32(value * factor / limit)
        return self._replace(**changed)


def first_guess(rates: Array) -> Dynamics:
    """For a catalogue whose items sell at these mean rates."""
    logs = np.log(rates[rates > 0]) if (rates > 0).any() else np.zeros(1)
    low, middle, high = np.exp(np.quantile(logs, [0.3, 0.6, 0.95]))
    unlaunched = HYPER.unlaunched

    def by_regime(values: tuple[float, ...]) -> Array:
        return np.r_[values, values[2], values[1]]

    return _in_float32(
        share=np.r_[np.full(KINDS, 0.8 / KINDS), 0.2, 0] * (1 - unlaunched)
        + unlaunched * (np.arange(REGIMES) == ENDED),
        level=np.r_[np.where(np.array(HYPER.burstiness) < 0.5, middle, low), high, middle],
        variance=np.r_[np.full(KINDS, 1.5), HYPER.widest_level, HYPER.widest_level],
        switching=HYPER.switching,
        adaptation=HYPER.adaptation * (np.arange(REGIMES) < KINDS),
        **{name: by_regime(getattr(HYPER, name)) for name in _BY_KIND},
        **{name: getattr(HYPER, name) for name in (*_CHANCES, "patience")},
    )


def steadied(dynamics: Dynamics, gammas: tuple[Array, Array, Array], steadiness: float) -> Dynamics:
    """Some way to the paper's model, whose prior has these weights, means and shapes."""
    share, level, shape = gammas
    odd = _ODD_SHARE, _ODD_RATE / 100, _ODD_RATE
    given = _STEADY | {"level": level, "variance": 1 / shape}
    steady: dict[str, Array] = {
        "share": np.r_[share * (1 - _ODD_SHARE), odd],
        "switching": _ODD_RATE / 10,
    }
    steady |= dict.fromkeys(("outlier", "jump", "end", "infancy"), _ODD_RATE)
    for name, value in given.items():
        steady[name] = np.r_[value * np.ones(STEADY_KINDS), getattr(dynamics, name)[STEADY_KINDS:]]
    blended = {
        name: start ** (1 - steadiness) * (dynamics._asdict() | steady)[name] ** steadiness
        for name, start in dynamics._asdict().items()
    }
    return _in_float32(**blended | {"share": blended["share"] / blended["share"].sum()})


def _in_float32(**fields: Array) -> Dynamics:
    return Dynamics(**{name: np.float32(value) for name, value in fields.items()})
