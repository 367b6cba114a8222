"""How well a catalogue fixes its prior, by Rubin (1981), "The Bayesian bootstrap"."""

from typing import Annotated

import jax
import numpy as np

from eb_jax.core.arrays import ArrayLike, Columns
from eb_jax.core.checks import as_amounts, require, require_positive, require_seed
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import coarsen, from_columns, unpadded
from eb_jax.core.precision import float64
from eb_jax.methods.fitting import fit_histograms, summarise
from eb_jax.methods.protocol import Method
from eb_jax.methods.registry import resolve

_MOST_ROWS = 2048
_RATES = 101


@float64
def prior_band(
    counts: Annotated[ArrayLike, "items"],
    exposure: Annotated[ArrayLike, "#items"] = 1.0,
    method: str | Method = "auto",
    *,
    rates: Annotated[ArrayLike, "places"] | None = None,
    level: float = 0.9,
    resamples: int = 200,
    seed: int = 0,
    weights: Annotated[ArrayLike, "items"] | None = None,
    sold_out: Annotated[ArrayLike, "items"] | None = None,
) -> Columns:
    """The share of items at or below each rate, with a band that holds at each rate by itself.

    Args:
        counts: As for `fit`, like `exposure`, `method`, `weights` and `sold_out`.
        rates: Where to evaluate it. By default from 0 to past all but a hundredth of the items.
        level: The share of the refits that the band holds.
        resamples: How many times to refit, each with random weights on the items.
        seed: Fixes those weights.

    Returns:
        Columns with a row for each rate: `rate`, `cdf`, `low` and `high`.

    >>> import eb_jax as eb
    >>> band = eb.prior_band([0, 1, 2, 7], method="gamma", weights=[60, 25, 10, 5], rates=[1])
    >>> [float(band[name][0].round(1)) for name in ("low", "cdf", "high")]
    [0.7, 0.7, 0.8]
    """
    require_positive("resamples", resamples, whole=True)
    require_positive("level", level)
    require("level", np.asarray(level), level < 1, "be between 0 and 1")
    if not resolve(method)._has_prior:
        raise InputError(f"{resolve(method).name} has no prior", argument="method")
    require_seed(seed)
    rng, data = np.random.default_rng(seed), summarise(counts, exposure, weights, sold_out)
    data = from_columns(*np.broadcast_arrays(*data))
    if np.ptp(data.counts) == 0:
        problem = "every item has the same count, so reweighting the items cannot show any doubt"
        raise InputError(problem, argument="counts")
    if rates is None:
        own = data.counts / data.exposure
        most = np.quantile(own, 0.99, weights=data.weights, method="inverted_cdf")
        rates = np.linspace(0, max(most, 1 / data.exposure.mean()), _RATES)
    rates = as_amounts("rates", rates).ravel()
    if data.counts.size > _MOST_ROWS:
        data = unpadded(coarsen(jax.tree.map(lambda x: x[None] * 1.0, data), _MOST_ROWS))
    # The items of a row have exponential weights, whose sum is a gamma.
    drawn = rng.gamma(data.weights, size=(resamples, data.weights.size)) + 1e-12
    drawn *= data.weights.sum() / drawn.sum(axis=1, keepdims=True)
    fits = fit_histograms([data, *(data._replace(weights=each) for each in drawn)], method)
    assert fits.prior is not None
    shares = fits.prior.cdf(rates).clip(0, 1)
    low, high = np.quantile(shares[1:], [(1 - level) / 2, (1 + level) / 2], axis=0)
    cdf = shares[0]
    return {"rate": rates, "cdf": cdf, "low": np.minimum(low, cdf), "high": np.maximum(high, cdf)}
