"""Warn of counts that a fit's prior cannot explain, and so all but ignores."""

import numpy as np

from eb_jax.core.audience import arg, item_name
from eb_jax.core.errors import RangeWarning, warn
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.demand import ItemDistributions
from eb_jax.distributions.priors import Prior
from eb_jax.methods.cases import Cases

# Poisson deviances of a count from its own item's estimated rate: six and three deviations.
_IMPOSSIBLE, _SUSPECT = 36.0, 9.0
_LOG_UNHEARD_OF = np.log(1e-12)
_LEAST_FOLLOWED = 0.8


def warn_of_outliers(
    method: str, priors: Prior | None, cases: Cases, found: ItemDistributions
) -> None:
    """Name the first such item. `found` has a row for each case, over its horizon."""
    if is_traced(found, cases):
        return
    timed = cases.horizon > 0
    expected = found.law.mean() * cases.exposure / np.where(timed, cases.horizon, 1.0)
    outliers = timed & _are_outliers(priors, cases, np.where(timed, expected, cases.counts))
    if not outliers.any():
        return
    index = np.atleast_1d(found.index)
    places = np.argwhere(outliers[index])
    case, others = index[tuple(places[0])], len(places) - 1
    item = item_name(places[0, -1]) + (f" of instance {places[0, 0]}" if index.ndim > 1 else "")
    source = "the given prior" if method == "oracle" else f"the {method} fit"
    outcome = f"as if its rate were {expected[case]:,.4g} in the same time"
    if np.isclose(expected[case], cases.counts[case]):
        outcome = "at its own rate"
    message = (
        f"{item} sold {cases.counts[case]:,.0f}, which {source} all but rules out, "
        f"and is predicted {outcome}"
    )
    if others:
        message += f"; likewise {others:,} more item{'s' * (others > 1)}"
    if method not in ("auto", "oracle"):
        message += f". {arg('method', 'auto')} follows such counts"
    warn(RangeWarning(message, tuple(np.unique(places[:, -1]).tolist())))


def deviance(counts: Array, expected: Array) -> Array:
    """Poisson deviance: about the square of how many deviations a count is from its mean."""
    xp = namespace(counts, expected)
    expected = xp.maximum(expected, 1e-200)
    return 2 * (counts * xp.log(xp.maximum(counts, 1) / expected) - counts + expected)


def _are_outliers(priors: Prior | None, cases: Cases, expected: Array) -> Array:
    """Whether each count is impossible at the count that its item is now expected to have.

    A broad prior moves part of the way toward any count, so one that is less far off is an
    outlier too if the prior gives it no chance and cuts it by over a fifth.
    """
    counts, misfit = cases.counts, deviance(cases.counts, expected)
    if cases.sold_out is not None:
        misfit *= (cases.sold_out == 0) | (expected < counts)
    outliers = misfit > _IMPOSSIBLE
    if priors is None:
        return outliers
    suspects = ~outliers & (misfit > _SUSPECT) & (expected < _LEAST_FOLLOWED * counts)
    if suspects.any():
        _, log_chances = priors.components().given(*(column[suspects] for column in cases[:3]))
        outliers[suspects] = log_chances < _LOG_UNHEARD_OF
    return outliers | ((counts > 0) & (priors.mean()[cases.instance] == 0))
