"""Plain sums of each item's past, which the network reads beside the filter's beliefs."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.filter.filtering import Counts, Periods

HALF_LIVES = np.array([0.7, 2, 5, 13, 35, 100, 400], np.float32)


class Averages(NamedTuple):
    """Plain fading sums, (half-lives, items), from which the forecast reads trend and reversion.

    Attributes:
        exposure: The weights of the periods observed since the item's first sale.
        units: Demand over its factor.
        roots: The square root of that, which lumps move less.
        sales: Whether there was any.
        lifted: With `lifted_units` and `lifted_sales`: the same, with each period times its lift.
    """

    exposure: Array
    units: Array
    roots: Array
    sales: Array
    lifted: Array
    lifted_units: Array
    lifted_sales: Array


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


def average(past: Array, period: Periods, counts: Counts, demand: Array) -> Array:
    """The (fields, half-lives, items) of `Averages`, with one more period."""
    sold, rate = period.sales > 0, demand / period.factor
    launched = sold | (period.sales == 0) & (counts.sales > 0)
    weight = launched * 2 * period.factor / (1 + period.factor)
    lifted = weight * period.lift
    now = weight, weight * rate, weight * jnp.sqrt(rate), weight * sold
    more = jnp.stack([*now, lifted, lifted * rate, lifted * sold])
    return past * (0.5 ** (1 / HALF_LIVES))[:, None] + more[:, None]
