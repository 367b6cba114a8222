"""A history fit's forecast of each coming period on its own."""

from typing import NamedTuple

import numpy as np

from eb_jax.core.audience import Progress
from eb_jax.core.precision import Array
from eb_jax.history.model import HistoryFit


class ByPeriod(NamedTuple):
    mean: Array  # (items, periods)
    quantiles: Array  # (chances, items, periods)


def by_period(
    fit: HistoryFit,
    periods: int,
    probabilities: Array,
    items: Array | slice = slice(None),
    progress: Progress | None = None,
) -> ByPeriod:
    """The mean and the quantiles of some items' demand in each of the next periods."""
    means, quantiles = [], []
    for start in range(periods):
        demand = fit.predict(start=start)[items]
        means.append(demand.mean())
        quantiles.append([demand.quantile(chance) for chance in probabilities])
        if progress is not None:
            progress(start + 1, periods)
    return ByPeriod(np.stack(means, axis=-1), np.stack(quantiles, axis=-1))
