"""How well the model predicted the last periods, each from those before it."""

import numpy as np

from eb_jax.core.likelihood import recursion
from eb_jax.core.precision import Array
from eb_jax.history.forecaster import Forecaster

CHECKED_ITEMS, CHECKED_PERIODS = 2048, 6
_CHECKED_UNITS = 10


def frequencies(
    forecaster: Forecaster, sales: Array, sold_out: Array | None
) -> tuple[Array, Array]:
    """How often 0, 1, ..., 10 or more units were demanded here, and how often predicted.

    A period that sold out is shared between the counts that it allows.
    """
    observed, expected = np.zeros((2, _CHECKED_UNITS + 1))
    counts = np.arange(_CHECKED_UNITS + 1)
    for period, units in enumerate(sales.T):
        seen = ~np.isnan(units)
        chances = _chances(forecaster)[seen]
        least = units[seen, None].clip(max=_CHECKED_UNITS)
        flags = None if sold_out is None else sold_out[:, period, None]
        allowed = (
            counts == least
            if flags is None
            else (counts == least) | (flags[seen] & (counts > least))
        )
        shares = allowed * (chances + 1e-100)
        observed += np.sum(shares / shares.sum(axis=1, keepdims=True), axis=0)
        expected += chances.sum(axis=0)
        forecaster = forecaster.after(units[:, None], flags)[0]
    return observed / max(observed.sum(), 1), expected / max(observed.sum(), 1)


def _chances(forecaster: Forecaster) -> Array:
    """(items, counts) by one walk up from 0; asking the law for each takes ten times as long."""
    law = forecaster.demand(np.zeros(()), np.ones(()))
    spread = np.maximum(law.dispersions, 1e-12)
    mass = law.weights * np.exp(-np.log1p(spread * law.means) / spread)
    chances, next_mass = np.empty((len(mass), _CHECKED_UNITS + 1)), recursion(law.means, spread)
    for k in range(_CHECKED_UNITS):
        chances[:, k] = mass.sum(axis=1)
        mass = next_mass(mass, k)
    chances[:, -1] = np.maximum(1 - chances[:, :-1].sum(axis=1), 0)
    return chances
