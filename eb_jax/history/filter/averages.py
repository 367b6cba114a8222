"""Plain sums of each item's past, which the network reads beside the filter's beliefs."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.filter.filtering import Counts, Periods

HALF_LIVES = np.array([0.7, 2, 5, 13, 35, 100, 400], np.float32)
LIFTED = slice(0, None, 2)


class Averages(NamedTuple):
    """Plain fading sums, (half-lives, items), from which the forecast reads trend and reversion.

    Attributes:
        exposure: The weights of the periods observed since the item's first sale.
        units: Demand over its factor.
        roots: The square root of that, which lumps move less.
        sales: Whether there was any.
        lifted: At some of the half-lives: exposure, units and sales, each period by its lift.
    """

    exposure: Array
    units: Array
    roots: Array
    sales: Array
    lifted: tuple[Array, ...]


def count(past: Counts, period: Periods, ended: Array) -> Counts:
    """With one more period. A sale breaks the silence as far as the item has not `ended`."""
    observed, sold = period.sales >= 0, period.sales > 0
    return Counts(
        observed=past.observed + observed,
        sales=past.sales + sold,
        units=past.units + jnp.where(sold, period.sales / period.factor, 0),
        silence=jnp.where(sold, jnp.floor(ended * past.silence), past.silence + observed),
        since_sale=jnp.where(sold, 0, past.since_sale + 1),
        gap=jnp.where(observed | (past.observed == 0), 0, past.gap + 1),
    )


def average(past: Averages, period: Periods, weight: Array, rate: Array) -> Averages:
    """With one more period, of this weight and demand over its factor."""
    sold, decay = period.sales > 0, (0.5 ** (1 / HALF_LIVES))[:, None]
    now = weight, weight * rate, weight * jnp.sqrt(rate), weight * sold
    sums = [total * decay + more for total, more in zip(past[:4], now, strict=True)]
    lifted = zip(past.lifted, (now[0], now[1], now[3]), strict=True)
    later = tuple(x * decay[LIFTED] + more * period.lift for x, more in lifted)
    return Averages._make([*sums, later])
