"""Starting atoms: spread evenly over the items' own rates, or merged from a larger fit."""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.arrays import Floats
from eb_jax.core.batching import pad
from eb_jax.core.precision import Array, namespace
from eb_jax.distributions.priors import DiscretePrior
from eb_jax.methods.npmle.objective import Problem, Support

_SPACING = 1.6  # in widths
_LOWEST_ROOT = 0.3  # an atom that starts at 0 cannot leave it


class StartingGrid(NamedTuple):
    """Rows in order of their own rates, with how many starting atoms' worth lie before each."""

    position: Array
    rates: Array
    shares: Array

    @classmethod
    def of(cls, problems: Problem, ordered: bool = False) -> Self:
        """`ordered` promises that the rows need no sorting."""
        xp = namespace(problems)
        exposure = problems.exposure + (problems.shares == 0)
        rates = problems.counts / exposure
        rates = xp.where(problems.shares > 0, rates, rates.max(axis=1, keepdims=True))
        shares = problems.shares
        if not ordered and (xp is not np or (rates[:, 1:] < rates[:, :-1]).any()):
            order = np.arange(len(rates))[:, None], rates.argsort(axis=1, stable=True)
            rates, exposure, shares = rates[order], exposure[order], shares[order]
        variance = 1 / exposure
        if problems.dispersion is not None:
            variance = variance + problems.dispersion[:, None] * rates
        before, roots = np.maximum(np.arange(rates.shape[1]) - 1, 0), xp.sqrt(rates)
        spacing = _SPACING / 2 * xp.sqrt(xp.minimum(variance, variance[:, before]))
        position = xp.minimum((roots - roots[:, before]) / spacing, 1.0).cumsum(axis=1)
        return cls(position, rates, shares)

    def how_many(self) -> Array:
        """How many cells each instance has."""
        return self.position[:, -1].astype(int) + 1

    def support(self, slots: int, atoms: Array) -> Support:
        """One atom for each cell, at the mean of its rows; cells widen to make at most `atoms`."""
        xp = namespace(self.rates)
        instances = len(self.rates)
        widening = xp.maximum(
            self.position[:, -1:] / (xp.minimum(atoms, slots)[:, None] - 1e-3), 1.0
        )
        # NaN, from a blank instance, must not stray into a neighbour's cells.
        cell = (
            xp.fmax(self.position / widening, 0).astype(int) + slots * np.arange(instances)[:, None]
        )
        length = {"minlength" if xp is np else "length": instances * slots}
        weights, totals = (
            xp.bincount(cell.ravel(), part.ravel(), **length).reshape(instances, slots)
            for part in (self.shares, self.shares * self.rates)
        )
        roots = xp.sqrt(totals / xp.where(weights > 0, weights, 1.0))
        return Support(xp.maximum(roots, _LOWEST_ROOT), weights)


def merge_closest(prior: DiscretePrior, where: Array = True) -> DiscretePrior:
    """Priors with one atom fewer, as starts for smaller fits; atoms are sorted, padding last.

    This is a step of Ward (1963), "Hierarchical grouping to optimize an objective function", on
    the scale where every Poisson is equally wide.
    """
    xp, slots = namespace(prior), prior.weights.shape[-1]
    left, right = prior.weights[..., :-1], prior.weights[..., 1:]
    share = right / xp.where(right > 0, left + right, 1.0)
    costs = xp.where(right > 0, left * share * xp.diff(xp.sqrt(prior.atoms)) ** 2, np.inf)
    first = xp.where(where & (right[..., 0] > 0), costs.argmin(axis=-1), slots)[..., None]

    def joined(part: Floats) -> Floats:
        following = pad(part[..., 1:], slots)
        return part * (np.arange(slots) <= first) + following * (np.arange(slots) >= first)

    weights, totals = joined(prior.weights), joined(prior.weights * prior.atoms)
    return prior.replace(atoms=totals / xp.where(weights > 0, weights, 1.0), weights=weights)
