"""Does a catalogue need more than constant rates and Poisson sales?

Were that all there is, an item's units would fall uniformly over its periods, whatever its rate.
So this can be judged before anything is fitted.
"""

import numpy as np

from eb_jax.core.precision import Array

_LOUDEST_ITEM = 6.0  # in standard deviations, so that a few odd items cannot speak for the rest
_NO_EVIDENCE, _FULL_EVIDENCE = 2.0, 4.0


def restlessness(sales: Array) -> float:
    """From 0, no sign of lumps or drift in the (items, periods) table, to 1, no doubt of them."""
    observed = ~np.isnan(sales)
    telling = (observed.sum(axis=1) > 1) & (np.nansum(sales, axis=1) > 1)
    if not telling.any():
        return 0.0
    units, observed = np.nan_to_num(sales[telling].astype(float)), observed[telling]
    periods, total = observed.sum(axis=1), units.sum(axis=1)
    mean = total / periods
    excess = (units - mean[:, None]) * observed
    pearson = np.sum(excess**2, axis=1) / mean
    lumps = (pearson - (periods - 1)) / np.sqrt(2 * (periods - 1) * (1 - 1 / total))
    time = observed * np.arange(sales.shape[1])
    time = (time - (time.sum(axis=1) / periods)[:, None]) * observed
    trend = np.sum(excess * time, axis=1) / np.sqrt(mean * np.sum(time**2, axis=1))
    own_trends = (trend**2 - 1) / np.sqrt(2)
    by_item = np.clip([lumps, own_trends, trend, -trend], -_LOUDEST_ITEM, _LOUDEST_ITEM)
    evidence = by_item.sum(axis=1).max() / np.sqrt(len(total))
    return float(np.interp(evidence, [_NO_EVIDENCE, _FULL_EVIDENCE], [0.0, 1.0]))
