"""How often each count was seen, and how often a fit expects it, in bands that a chart can hold."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from eb_jax.core.arrays import ArrayLike, Bools, Floats, Ints
from eb_jax.core.attributes import as_sold_out
from eb_jax.core.checks import as_counts, as_exposure
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.distributions.priors import DiscretePrior, Prior
from eb_jax.methods.result import Fit

_MOST_BANDS = 12
_MOST_ITEMS = 2048  # evenly spaced ones stand for the rest
_LONGEST_SUM = 10**6  # of a spline's probabilities


class Frequencies(NamedTuple):
    """Shares that fall in each band; a band runs from its start to the next, the last for ever."""

    starts: Array
    observed: Array
    expected: Array

    def misplaced(self) -> float:
        """The share that would have to change band for the two to agree."""
        return float(np.abs(self.observed - self.expected).sum() / 2)


def band_starts(counts: Ints) -> Ints:
    """Single counts if there are few, equal bands if they are bunched, else widening ones."""
    most, top = np.quantile(counts, [0.97, 0.995], method="higher").astype(int)
    if most <= _MOST_BANDS:
        return np.arange(np.clip(top, 2, _MOST_BANDS) + 1)
    steps = np.outer(10 ** np.arange(16), [1, 2, 5]).ravel()
    if np.median(counts) > top / 6:
        step = steps[np.searchsorted(steps, top / _MOST_BANDS)]
        return np.arange(0, top + 1, step)
    widening = np.r_[0, 1, 2, 3, steps[2:]]
    return widening[widening <= top] if top < 10**5 else np.r_[0, steps[steps <= top][::3]]


def band_labels(starts: Ints) -> list[str]:
    """Such as 0, 1, 2-4 and 5+."""
    ends = starts[1:] - 1
    pairs = zip(starts, ends, strict=False)
    closed = [f"{a:,}" if a == b else f"{a:,}\N{EN DASH}{b:,}" for a, b in pairs]
    return [*closed, f"{starts[-1]:,}+"]


def band_of(values: np.ndarray, starts: np.ndarray) -> Ints:
    """The position of each value's band."""
    return np.searchsorted(starts, values, side="right") - 1


def observations(fit: Fit, counts: ArrayLike, exposure: ArrayLike | None) -> tuple[Ints, Floats]:
    """The counts and exposures, both (items,), of the items that were observed."""
    require_one(fit)
    sold = as_counts("counts", counts).ravel()
    if exposure is None and np.isnan(fit.exposure):
        problem = "exposure must be given, because it varied between the items of the fit"
        raise InputError(problem, argument="exposure")
    times = as_exposure(fit.exposure if exposure is None else exposure, sold)
    if not (seen := np.broadcast_to(times > 0, sold.shape)).any():
        raise InputError("every item has zero exposure", argument="exposure")
    return sold[seen], np.broadcast_to(times, sold.shape)[seen]


def require_one(fit: Any) -> None:
    """Refuse a batch, and anything that is not a fit."""
    if not isinstance(fit, Fit):
        problem = f"fit must come from eb.fit, but is a {type(fit).__name__}"
        raise InputError(problem, argument="fit")
    if np.ndim(fit.converged):
        raise InputError("fit is a batch; choose one, as in fits[0]", argument="fit")


def of_totals(
    fit: Fit, counts: ArrayLike, exposure: ArrayLike | None, sold_out: ArrayLike | None = None
) -> Frequencies:
    """Shares of items. With sell-outs, those observed are Kaplan and Meier's estimate of demand."""
    bounds = as_sold_out(sold_out, np.shape(counts))
    if bounds is not None and exposure is not None:
        bounds = bounds[np.broadcast_to(np.asarray(exposure) > 0, bounds.shape)]
    counts, exposure = observations(fit, counts, exposure)
    starts = band_starts(counts)
    if hasattr(fit, "marginal"):
        starts = starts[starts <= _LONGEST_SUM]
        below = np.r_[0, fit.marginal(np.arange(max(starts[-1], 1))).cumsum()][starts[1:]]
    else:
        size = min(counts.size, _MOST_ITEMS)
        spaced = ((np.arange(size) + 0.5) * counts.size / size).astype(int)
        if fit.prior is None:
            some = np.lexsort((exposure, counts))[spaced]
            demand = fit.predict(counts[some], horizon=exposure[some], exposure=exposure[some])
        else:  # what new items would sell, were they observed for as long
            horizon = np.sort(exposure)[spaced]
            if fit._effects is not None:
                factors = np.random.default_rng(0).permutation(fit._effects.typical)
                horizon = np.resize(horizon, _MOST_ITEMS) * np.resize(factors, _MOST_ITEMS)
            demand = fit.replace(_effects=None).predict(0 * horizon, horizon, exposure=0.0)
        below = demand.cdf(starts[1:, None] - 1).mean(axis=1)
    observed = np.bincount(band_of(counts, starts), minlength=starts.size) / counts.size
    if bounds is not None:
        observed = -np.diff(np.r_[_share_reaching(starts, counts, bounds), 0])
    return Frequencies(starts, observed, np.diff(np.r_[0, below, 1]).clip(0))


def _share_reaching(levels: Ints, counts: Ints, sold_out: Bools) -> Floats:
    """The product-limit estimate of P[demand >= level]."""
    values, ending = np.unique(counts[~sold_out], return_counts=True)
    higher = counts.size - np.searchsorted(np.sort(counts), values, side="right")
    return np.r_[1, np.cumprod(higher / (higher + ending))][np.searchsorted(values, levels)]


def of_history(fit: Any) -> Frequencies:
    """Shares of the periods of all items, each predicted from the periods before it."""
    observed, expected = fit.observed_frequencies, fit.expected_frequencies
    return Frequencies(np.arange(len(observed)), np.asarray(observed), np.asarray(expected))


def share_below(spread: Prior, rates: Floats) -> Floats:
    """The share of items whose rate is at most each of `rates`."""
    parts, rates = spread.components(), rates[:, None]
    if isinstance(spread, DiscretePrior):
        return (parts.means <= rates) @ parts.weights
    shapes = 1 / parts.dispersions
    return special.gammainc(shapes, rates * shapes / parts.means) @ parts.weights


def upper_rate(spread: Prior) -> float:
    """A little past all but a hundredth of the items, so that one outlier hides nothing."""
    rates = np.geomspace(1e-4, 100, 200) * (spread.mean() or 1.0)
    enough = rates[np.argmax(np.r_[share_below(spread, rates[:-1]) >= 0.99, True])]
    return 1.2 * max(enough, np.median(rates) if spread.mean() else 1.0)
