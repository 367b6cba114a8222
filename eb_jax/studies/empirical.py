"""The plain yardstick: an item's next demand is one of its own past periods."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.precision import Array
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.law import Law, Level


class Samples(Law):
    """Equally likely values, of shape (rows, samples): each row is sorted, with any NaN last."""

    values: Array
    sizes: Array

    def mean(self) -> Array:
        return np.nansum(self.values, axis=1) / self.sizes

    def variance(self) -> Array:
        return np.nanvar(self.values, axis=1)

    def pmf(self, rows: Array, k: Array) -> Array:
        return (self.values[rows] == k[:, None]).sum(axis=1) / self.sizes[rows]

    def at(self, rows: Array, k: Array) -> Level:
        values, sizes = self.values[rows], self.sizes[rows]
        covered = (values <= k[:, None]).sum(axis=1)
        sales = np.nansum(np.minimum(values, k[:, None]), axis=1)
        return Level(k.astype(float), covered / sizes, (sizes - covered) / sizes, sales / sizes)

    def invert(self, rows: Ints, q: Floats, upper: bool) -> Level:
        # The allowance keeps rounding from making 0.3 of 10 samples more than 3.
        needed = np.ceil((1 - q if upper else q) * self.sizes[rows] - 1e-9).astype(int)
        return self.at(rows, np.where(needed > 0, self.values[rows, needed - 1], 0))


def empirical_demand(sales: Floats, horizon: int) -> Demand:
    """Each item's totals over its past runs of `horizon` observed periods, all equally likely.

    An item with no such run uses single periods times `horizon`; one never observed gets 0.
    """
    totals = np.full(sales.shape, np.nan)
    if horizon <= sales.shape[1]:
        totals[:, horizon - 1 :] = sliding_window_view(sales, horizon, axis=1).sum(axis=2)
    short = np.isnan(totals).all(axis=1)
    totals[short] = sales[short] * horizon
    totals[np.isnan(totals).all(axis=1), 0] = 0
    totals.sort(axis=1)
    return Demand(Samples(totals, np.sum(~np.isnan(totals), axis=1)), np.arange(len(sales)))
