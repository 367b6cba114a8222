"""The rules that planners use today. Each sees the past alone, and orders by the position."""

import numpy as np
from scipy.special import ndtri

from eb_jax.core.arrays import Floats
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.terms import Terms

_AVERAGED_PERIODS = 13
_SMOOTHING = 0.1


def recent_mean(past: Floats) -> Floats:
    """Each item's mean over its last observed periods; 0 if it has none."""
    seen = ~np.isnan(past)
    recent = seen & (np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] <= _AVERAGED_PERIODS)
    return np.where(recent, past, 0).sum(axis=1) / np.maximum(recent.sum(axis=1), 1)


def croston(past: Floats) -> tuple[Floats, Floats]:
    """Demand a period, and the root of the smoothed squared error of forecasting it.

    Sizes and intervals are smoothed apart, as in Croston (1972), "Forecasting and stock control for
    intermittent demands", less the bias found by Syntetos and Boylan (2005), "The accuracy of
    intermittent demand estimates". All start from their means, rather than from one noisy value.
    """
    seen, units = ~np.isnan(past), np.nan_to_num(past)
    periods, sales = np.maximum(seen.sum(axis=1), 1), np.maximum((units > 0).sum(axis=1), 1)
    size, interval = units.sum(axis=1) / sales, periods / sales
    squared = ((units - (size / interval)[:, None]) ** 2 * seen).sum(axis=1) / periods
    since = np.zeros(len(past))
    for observed, sold in zip(seen.T, units.T, strict=True):
        error = sold - (1 - _SMOOTHING / 2) * size / interval
        squared += _SMOOTHING * observed * (error**2 - squared)
        since += observed
        size += _SMOOTHING * (sold > 0) * (sold - size)
        interval += _SMOOTHING * (sold > 0) * (since - interval)
        since *= sold == 0
    return (1 - _SMOOTHING / 2) * size / interval, np.sqrt(squared)


def by_cover(mean: Array, cover: float, terms: Terms) -> Array:
    """Order up to the demand of the lead time, the review interval and `cover` more periods."""
    return _order(mean * (terms.lead_time + terms.review + cover), mean, terms)


def by_safety_stock(mean: Floats, error: Floats, terms: Terms) -> Floats:
    """Order up to that demand plus a normal safety stock, at the newsvendor's fractile."""
    periods = terms.lead_time + terms.review
    odds = terms.shortage_cost / np.maximum(terms.holding_cost, 1e-300)
    odds = np.where(terms.backorders, odds, odds / terms.review)
    fractile = np.max([odds / (1 + odds), terms.min_service, terms.min_fill_rate], axis=0)
    safety = ndtri(fractile.clip(1e-9, 1 - 1e-9)) * error * np.sqrt(periods)
    return _order(mean * periods + safety, mean, terms)


def _order(level: Floats, mean: Floats, terms: Terms) -> Floats:
    """With an order cost, never less than the economic order quantity."""
    short = np.round(level).clip(0) - terms.position
    return terms.rounded_up(np.maximum(short, terms.economic_lot(mean).round()) * (short > 0))
