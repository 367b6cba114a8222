"""Does a catalogue need more than constant rates and Poisson sales?

Were that all there is, an item's units would fall on its periods in proportion to their factors,
whatever its rate. So score tests for lumps and for trends can judge it before anything is fitted.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammainc, gammaln, logsumexp

from eb_jax.core.precision import Array
from eb_jax.history.filter.dynamics import STEADY_KINDS
from eb_jax.history.filter.filtering import Periods
from eb_jax.history.hyperparameters import HYPER

_LOUDEST_ITEM = 6.0  # in standard deviations, so that a few odd items cannot speak for the rest
_CENSORED_ROUNDS = 8
_PRIOR_SPREAD = 1.5  # of the log of each gamma's weight, mean and shape, about its first guess
_OUTLIERS = 1e-4


def steadiness(table: Periods) -> float:
    """From 1, no sign of lumps or drift, to 0, no doubt of them."""
    observed = table.sales >= 0
    telling = (observed.sum(axis=0) > 1) & (np.nansum(table.sales, axis=0) > 1)
    if not telling.any():
        return 1.0
    units, observed = np.nan_to_num(table.sales[:, telling].astype(float)), observed[:, telling]
    exposure = observed * table.factor[:, telling].astype(float)
    share, hidden = exposure / exposure.sum(axis=0), 0.0
    if table.sold_out is not None:
        units, hidden = _completed(units, share, table.sold_out[:, telling])
    periods, total = observed.sum(axis=0), units.sum(axis=0)
    mean = total * share
    excess = units - mean
    # Potthoff and Whittinghill's (1966) statistic, which is steady where factors are small.
    squares, cubes = (np.sum(share**power, axis=0) for power in (2, 3))
    spread = 2 * total * (total - 1) * (squares - 2 * cubes + squares**2)
    lumps = np.sum(excess**2 + hidden - units * (1 - 2 * share) - mean * share, axis=0)
    lumps /= np.sqrt(spread) + 1e-12
    time = np.arange(len(units))[:, None]
    time = time - np.sum(time * share, axis=0)
    trend = np.sum(excess * time, axis=0) / np.sqrt(np.sum(mean * time**2, axis=0))
    own_trends = (trend**2 - 1) / np.sqrt(2)
    by_item = np.clip([lumps, own_trends, trend, -trend], -_LOUDEST_ITEM, _LOUDEST_ITEM)
    evidence = by_item.sum(axis=1).max() / np.sqrt(len(periods))
    return float(np.interp(evidence, HYPER.unsteady, [1.0, 0.0]))


def gamma_mixture(table: Periods) -> tuple[Array, Array, Array]:
    """The weights, means and shapes of the few gammas that best explain the items' totals."""
    units, exposure = np.nan_to_num(table.sales.astype(float)), (table.sales >= 0) * table.factor
    if table.sold_out is not None:
        units = _completed(units, exposure / exposure.sum(axis=0), table.sold_out)[0]
    totals = np.array([units.sum(axis=0), exposure.sum(axis=0, dtype=float)])
    rates = (totals[0] + 0.02) / totals[1]
    selling = rates[totals[0] > 0] if totals[0].any() else rates
    middles = (np.arange(STEADY_KINDS - 1) + 0.5) / (STEADY_KINDS - 1)
    means = np.r_[np.quantile(rates, 0.05), np.quantile(selling, middles, method="inverted_cdf")]
    guess = np.log([np.r_[0.1, np.ones(STEADY_KINDS - 1)], means, np.full(STEADY_KINDS, 3.0)])
    (count, time), items = np.unique(totals, axis=1, return_counts=True)

    def loss(offset: Array) -> tuple[float, Array]:
        weight, mean, shape = np.exp(guess + offset.reshape(guess.shape))[..., None]
        weight, mean = weight / weight.sum(), mean * time
        log_none = -np.log1p(mean / shape)
        log_joint = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1) + np.log(weight)
        log_joint += shape * log_none - count * np.log1p(shape / mean)
        log_total = np.logaddexp(logsumexp(log_joint, axis=0), np.log(_OUTLIERS / (count + 1) ** 2))
        owned = np.exp(log_joint - log_total) * items
        by_mean = shape * (count - mean) / (shape + mean)
        by_shape = shape * (digamma(count + shape) - digamma(shape) + log_none) - by_mean
        slope = np.sum(
            [owned - weight * owned.sum(axis=0), owned * by_mean, owned * by_shape], axis=2
        )
        pull = offset / _PRIOR_SPREAD**2
        return pull @ offset / 2 - items @ log_total, pull - slope.ravel()

    bounds, exact = [(-12, 12)] * guess.size, {"ftol": 1e-14, "gtol": 1e-6}
    best = minimize(loss, np.zeros(guess.size), jac=True, bounds=bounds, options=exact)
    weights, means, shapes = np.exp(guess + best.x.reshape(guess.shape))
    return weights / weights.sum(), means, shapes


def _completed(sales: Array, share: Array, sold_out: Array) -> tuple[Array, Array]:
    """The mean and variance of each period's demand, were it Poisson at a constant rate."""
    sold_out = sold_out & (sales > 0)
    units, variance, least = sales.copy(), np.zeros(sales.shape), sales[sold_out]
    for _ in range(_CENSORED_ROUNDS):
        mean = (units.sum(axis=0) * share)[sold_out]
        mass = np.exp(least * np.log(mean) - mean - gammaln(least))
        excess = np.maximum(mass / (gammainc(least, mean) + 1e-300), least - mean)
        units[sold_out] = mean + excess
        variance[sold_out] = np.maximum(mean + excess * (least - mean - excess), 0)
    return units, variance
