"""Learn the filter's rates from the catalogue, by the likelihood of its one-step forecasts.

The steps are those of Berndt, Hall, Hall and Hausman (1974): items are independent, so the sum of
the outer products of their scores stands in for the curvature. The scores are finite differences,
which need no kernel but the filter's own. The steps shrink on a fixed schedule, with no test of
when to stop, so like data give like rates.
"""

import numpy as np

from eb_jax.core.batching import bucket, in_parallel
from eb_jax.core.precision import Array
from eb_jax.history.filter import tracking
from eb_jax.history.filter.dynamics import LEARNED, Dynamics
from eb_jax.history.filter.filtering import Periods
from eb_jax.history.hyperparameters import HYPER

_CELLS = 2**16
_LONGEST = 128  # a longer history is cut into series of this length
_DIFFERENCE = 0.1


def estimate(guess: Dynamics, table: Periods) -> Dynamics:
    """The most probable rates, under a log-normal prior about the `guess`."""
    table = _sample(table)
    blocks = tracking.blocks(table.sales.shape[1])
    parts = [tracking.log_likelihood(table.cut(slice(None), block)) for block in blocks]

    def log_likelihood(logs: Array) -> Array:
        dynamics = guess.scaled(logs)
        return np.concatenate([part(dynamics) for part in parts])

    logs, axes = np.zeros(len(LEARNED)), np.eye(len(LEARNED))
    pull = 1 / HYPER.prior_spread**2
    for longest in HYPER.estimation_steps:
        here, *there = in_parallel(log_likelihood, [logs, *(logs + _DIFFERENCE * axes)])
        scores = (np.array(there) - here) / _DIFFERENCE
        step = np.linalg.solve(scores @ scores.T + pull * axes, scores.sum(axis=1) - pull * logs)
        logs += longest * np.tanh(step / longest)
    return guess.scaled(logs)


def _sample(table: Periods) -> Periods:
    """The latest periods of some items, as series of one length."""
    periods, items = table.sales.shape
    length = min(periods, _LONGEST)
    series = min(items * (periods // length), _CELLS // bucket(length, 8))
    piece, item = np.divmod(np.arange(series), items)
    item = item * items // min(series, items)
    return table.cut(periods - (piece + 1) * length + np.arange(length)[:, None], item)
