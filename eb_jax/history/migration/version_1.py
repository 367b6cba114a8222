"""Fits of format version 1, which hold each item's beliefs under a few kinds, and no calendar."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import logit

from eb_jax.history.effects.effects import Effects
from eb_jax.history.forecast.outlook import ANCHORS, DRIFT_STEPS
from eb_jax.history.forecaster import Forecaster
from eb_jax.history.migration.carrying import carrying
from eb_jax.history.model import HistoryFit


def fit(**fields: Any) -> HistoryFit:
    model = forecaster(*(fields.pop(name) for name in ("_kinds", "_outlook", "_wander")))
    kept = "converged", "log_likelihood", "one_offs", "_periods"
    return HistoryFit.unchecked(
        **{name: fields[name] for name in (*kept, "observed_frequencies", "expected_frequencies")},
        lost_sales=np.zeros(model.size),
        items=None,
        _sold=None,
        _largest=None,
        _steadiness=1 - fields["_restlessness"],
        _forecaster=model,
    )


def forecaster(kinds: SimpleNamespace, outlook: SimpleNamespace, wander: float) -> Forecaster:
    """`outlook` has (items, kinds) arrays. Each period added `wander` to the rate's variance."""
    old = SimpleNamespace(**{name: x.T.astype(float) for name, x in vars(outlook).items()})
    chance = old.chance.clip(1e-6, 1 - 1e-6)
    # Doubt about the chance of a sale lasted, as doubt about the rate does.
    lasting = old.rate_doubt + old.chance_doubt * (1 - chance) / chance
    lasting = np.minimum(lasting, old.rate_doubt + old.lumpiness).clip(1e-9)
    burstiness = (old.rate_doubt + old.lumpiness - lasting) / (1 + lasting)
    none = np.zeros_like(chance)
    settings = [
        np.log(old.weight + 1e-9),
        *[np.log(chance * old.rate)] * ANCHORS,
        *[logit(chance)] * ANCHORS,
        *np.log([none + 1e-6, burstiness + 1e-9, none + 1, np.log1p(lasting)]),
        none + logit(np.clip(DRIFT_STEPS * wander, 1e-9, 0.9)),
    ]
    one = np.ones(1, np.float32)
    counts = dict.fromkeys(("observed", "sales"), none[0] + 10)  # it kept none; the item is not new
    memory, switching = np.ravel(kinds.memory), float(np.mean(kinds.switching))
    effects = Effects(None, 0, (), (), one, one)
    return carrying(effects, np.array(settings), 2, memory, switching, counts)
