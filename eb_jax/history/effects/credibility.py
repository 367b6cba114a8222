"""Share an effect between the catalogue, its categories and its items.

This is hierarchical credibility (Jewell, 1975). At each level an effect is shrunk toward that of
the level above, by a spread that is learned. The history is cut into folds, such as years, and
only what repeats from one fold to another counts toward that spread.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eb_jax.core.precision import Array
from eb_jax.history.hyperparameters import HYPER

_MOST_CELLS = 4000  # for learning three variances
_ROUNDS = 12
_NEGLIGIBLE = 0.03
_LEAST_INFORMATION = 0.05


class Shared(NamedTuple):
    """An effect, added up over the levels.

    Attributes:
        estimate: (items, knots).
        unseen: (chosen items, folds, knots) what leaving each fold out would add to it.
        variances: (levels, 3) those of `_variances`, of which the last is the effect's.
    """

    estimate: Array
    unseen: Array
    variances: Array

    def common(self) -> Array:
        """(1, knots) the effect on the average item."""
        return self.estimate.mean(axis=0, keepdims=True)

    def differs(self, size: float = 1.0) -> bool:
        """Whether the items differ enough to matter, where the effect multiplies about `size`."""
        return bool(size * np.sqrt(np.mean((self.estimate - self.common()) ** 2)) > _NEGLIGIBLE)


def share(
    score: Array,
    information: Array,
    levels: Sequence[Array | None],
    chosen: Array,
    whole: bool,
    memory: float,
    variances: Array | None = None,
) -> Shared:
    """Shrink the estimates `score / information`, of shape (items, folds, knots).

    `levels` gives each item's group at each level from the top, -1 for none; None is the item.
    If `whole`, the first level is the whole catalogue. Each fold has `memory` times the weight of
    the next. `variances` are learned unless they are given.
    """
    estimate = np.zeros(score[:, 0].shape, np.float32)
    unseen = np.zeros((len(chosen), *score.shape[1:]), np.float32)
    used, recency = [], memory ** np.arange(score.shape[1], dtype=np.float32)[:, None]
    for depth, groups in enumerate(levels):
        total, known = (add_up(x, groups) for x in (score, information))
        used.append(
            _variances(total, known, groups is not None)
            if variances is None
            else variances[depth].tolist()
        )
        noise, shock, variance = used[-1]
        weight = recency / (noise + shock * known)
        evidence, precision = total * weight, known * weight
        sums = evidence.sum(axis=1, keepdims=True), precision.sum(axis=1, keepdims=True)
        top = whole and depth == 0
        variance = _by_knot(variance, *sums) if top else _by_group(variance, evidence, precision)
        effect = variance * sums[0] / (1 + variance * sums[1])
        others = sums[1] - precision
        change = variance * (sums[0] - evidence) / (1 + variance * others) - effect
        if top:  # what was seen only once would look like a wild error of forecasting
            change *= np.minimum(2 * others / (sums[1] + 1e-12), 1)
        each = slice(None) if groups is None else groups
        estimate += effect[each, 0]
        unseen += change[chosen if groups is None else groups[chosen]]
        if depth < len(levels) - 1:
            passed = effect + shock * (evidence - precision * effect)
            score = score - information * passed[each]
    return Shared(estimate, unseen, np.array(used))


def _by_knot(variance: float, evidence: Array, precision: Array) -> Array:
    """The catalogue's prior has heavy tails, so that one large effect is hardly shrunk."""
    chance = max(2.0, 2 * float(np.log(evidence.shape[2])))  # the largest of so many errors
    own = np.maximum(evidence**2 - chance * precision, 0) / (precision**2 + 1e-12)
    return (HYPER.season_tails * variance + own) / (HYPER.season_tails + 1)


def _by_group(variance: float, evidence: Array, precision: Array) -> Array:
    """Each group's own variance, as far as its folds agree on it: some are far more seasonal.

    The standard error is from the products themselves, so two lumps that coincide prove little.
    """
    agreed, squares, pairs = (
        _pairs(x).sum(axis=2, keepdims=True).clip(0) + 1e-12
        for x in (evidence, evidence**2, precision)
    )
    own = np.maximum(agreed - 2 * HYPER.own_error**2 * squares / agreed, 0) / pairs
    signal = np.maximum(own, variance) * np.sqrt(_pairs(precision).clip(0))
    knots = np.sum((signal / (1 + signal)) ** 2, axis=2, keepdims=True)
    return (HYPER.own_freedom * variance + knots * own) / (HYPER.own_freedom + knots)


def _pairs(values: Array) -> Array:
    """The sum of the products of two different folds, which run along the second axis."""
    return values.sum(axis=1, keepdims=True) ** 2 - np.sum(values**2, axis=1, keepdims=True)


def add_up(values: Array, groups: Array | None) -> Array:
    """Sums by group, and then a row of zeros for the items of none."""
    if groups is None:
        return values
    member = np.flatnonzero(groups >= 0)
    ones = np.ones(len(member), values.dtype)
    matrix = sparse.csr_array((ones, (groups[member], member)), (groups.max() + 2, len(groups)))
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _variances(score: Array, information: Array, grouped: bool) -> tuple[float, float, float]:
    """Of `score / information`: `noise / information + shock` in each fold, and `variance` in all.

    They maximise a normal likelihood, by MacKay's (1992) fixed-point updates.
    """
    stride = 1 + score[:, 0].size // _MOST_CELLS
    score, information = (
        x[::stride].transpose(1, 0, 2).reshape(x.shape[1], -1).astype(float)
        for x in (score, information)
    )
    repeated = (information > _LEAST_INFORMATION).sum(axis=0) > 1
    if not repeated.any():
        return 1.0, 0.0, 0.0
    score, information = score[:, repeated], information[:, repeated]
    noise = 1.0
    shock = variance = np.sum(score**2) / np.sum(information**2) / 3 + 1e-12
    if grouped:  # else the precise groups would drown one with a wild season, from the start
        estimates, seen = score / (information + 1e-12), information > _LEAST_INFORMATION
        repeats = np.sum(_pairs((estimates * seen).T)) / np.sum(_pairs(seen.T))
        variance = max(variance, repeats)
    for _ in range(_ROUNDS):
        weight = 1 / (noise + shock * information)
        precision = information * weight
        doubt = variance / (1 + variance * precision.sum(axis=0))
        error = weight * (score - information * doubt * (weight * score).sum(axis=0))
        expected = precision * (1 - precision * doubt)
        noise *= np.sum(error**2 / (1 + information)) / np.sum(expected / (1 + information))
        noise = max(noise, 0.5)
        shock *= np.sum(error**2) / np.sum(expected)
        variance *= np.sum(error.sum(axis=0) ** 2) / np.sum(
            precision.sum(axis=0) * doubt / variance
        )
        variance = max(variance, 1e-12)
    return float(noise), float(shock), float(variance)


def category_scales(units: Array, exposure: Array, levels: Sequence[Array]) -> Array:
    """How fast each item would be expected to sell, over the usual, from its categories alone.

    An item's own sales are left out of its scale, so that it is as good a guide for a new item as
    it seems to be for the old ones.
    """
    seen = exposure > 0
    floor = 0.5 * np.minimum(exposure / exposure.max(), 1)
    rest = np.log((units + floor + ~seen) / (exposure + ~seen))
    rest = (rest - rest[seen].mean()) * seen
    total = np.zeros(len(rest))
    for groups in levels:
        member = seen & (groups >= 0)
        sizes, sums = (np.bincount(groups + 1, x * member)[groups + 1] for x in (1.0, rest))
        others, mean = sizes - member, (sums - rest * member) / np.maximum(sizes - member, 1)
        if not (paired := member & (others > 0)).any():
            continue
        # The covariance of two items of one group, less two standard errors for chance.
        variance = np.mean(rest[paired] ** 2) + 1e-12
        shared = np.mean((rest * mean)[paired])
        shared -= 2 * variance * np.sqrt(2 * np.sum(1 / others[paired])) / paired.sum()
        shared = np.clip(shared / variance, 0, 0.99)
        effect = mean * others * shared / (others * shared + 1 - shared)
        total += effect
        rest -= effect * seen
    return np.exp(total).astype(np.float32)
