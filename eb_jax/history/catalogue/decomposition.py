"""Split the catalogue's index into a level, shocks, and the effects that all items share.

    index[t] = level[t] + shock[t] + sum_j x[t, j] beta[j] + sampling error
    level[t] = level[t - 1] + step[t]

Steps, shocks and coefficients have heavy tails, so each surprise is explained once, in the cheapest
way. One that happened once costs least as a shock or as steps of the level. One that recurs every
year costs least as a season.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.regression import (
    Equations,
    Errors,
    SparseLeastSquares,
    student_variance,
)
from eb_jax.history.catalogue.regressors import Regressor
from eb_jax.history.catalogue.trend import Trend
from eb_jax.history.hyperparameters import HYPER

SHOCK, STEP = range(2)  # the first groups of equations, each of a row for every period
AHEAD = 3  # periods past the index, from which the doubt about the next one is read
_MANY = 200  # coefficients of one effect, too many to solve for with the rest
_FIRST_ROUNDS = 8
_PLENTY = 30
_LONGEST_STEP = 3.0  # of Fisher scoring, in logs


class Index(NamedTuple):
    """Quasi-Poisson evidence, (periods,): `units` has the mean `exposure * exp(index)`."""

    units: Array
    exposure: Array

    def equations(self, matrix: Array, fitted: Array, apart: int = 0) -> Equations:
        """Its first rows are the working response about a fitted index, and the rest are priors."""
        mean = self.exposure * np.exp(fitted)
        ratio, least = (self.units + 1e-9) / (mean + 1e-9), np.minimum(mean, self.units)
        # Fisher's step is unbiased where little sold, and the log is exact where much did.
        exact = least / (least + _PLENTY)
        step = exact * np.log(ratio) + (1 - exact) * np.minimum(ratio - 1, _LONGEST_STEP)
        target, noise = np.zeros((2, matrix.shape[0]))
        target[: len(fitted)], noise[: len(fitted)] = fitted + step, 1 / (mean + 1e-6)
        return Equations(matrix, len(fitted), apart, target, noise)


class Decomposition:
    """The fit, which `improve` carries on as the index is refined.

    Attributes:
        index: (periods,) as fitted, like `level` and `shock`.
        scales: Of each group of equations.
    """

    def __init__(self, regressors: Sequence[Regressor], periods: int) -> None:
        self.periods = periods + AHEAD
        self._regressors = regressors = sorted(regressors, key=lambda each: each.matrix.shape[1])
        self._matrix = state_equations(self.periods)
        if regressors:
            contrasts = [sparse.vstack([p.contrasts for p in each.priors]) for each in regressors]
            effects = sparse.csr_array(sparse.hstack([each.matrix for each in regressors]))
            effects.resize(self._matrix.shape[0], effects.shape[1])
            blocks = [[self._matrix, effects], [None, sparse.block_diag(contrasts)]]
            self._matrix = sparse.block_array(blocks, format="csr")
        priors = [prior for each in regressors for prior in each.priors]
        sizes = [self.periods] * 2 + [prior.contrasts.shape[0] for prior in priors]
        self._group = np.repeat(np.arange(len(sizes)), sizes)
        self._cost = np.array([HYPER.shock_cost, 1, *(x.cost for x in priors)])[self._group]
        least = HYPER.least_scale  # steps add up, so theirs is less
        self._guess = np.array([least, least / 3, *(prior.scale for prior in priors)])
        self._freedom = np.full(len(self._group), HYPER.season_tails)
        self._freedom[: 2 * self.periods] = HYPER.level_tails
        self.index, self.shock = np.zeros((2, self.periods))

    def start(self, index: Index, raw: Array) -> None:
        """From a rough index, by least absolute errors: they have one minimum, and the t many."""
        self.index[: len(raw)] = raw
        moves = np.abs(np.diff(raw[index.exposure > 0]))
        unit = max(np.quantile(moves, 0.4) if moves.size else 0, HYPER.least_scale)
        self._variance = unit**2 / self._cost
        for _ in range(_FIRST_ROUNDS):
            errors = self._solve(index).errors
            self._variance = np.hypot(errors, unit / 2) * unit / self._cost
        # Small moves start as shocks, which pass, and must earn their place in the level.
        self.scales = np.maximum(unit / 2, self._guess)
        self.scales[STEP] = unit / 10
        self._variance = student_variance(errors**2, self.scales[self._group], self._freedom)

    def improve(self, index: Index, rounds: int) -> None:
        for _ in range(rounds):
            self.errors = mean, _, determined = Errors.of(self._solve(index))
            weight = self.scales[self._group] ** 2 / self._variance
            squares, freedom = (
                np.bincount(self._group, x, len(self.scales))
                for x in (weight * mean**2, determined)
            )
            self.scales = np.sqrt((squares + self._guess**2) / (freedom + 1))
            scale = self.scales[self._group]
            square = mean**2 + (1 - determined) * scale**2 / weight
            self._variance = student_variance(square, scale, self._freedom)

    def _solve(self, index: Index) -> SparseLeastSquares:
        apart = sum(x.matrix.shape[1] for x in self._regressors[-1:] if x.matrix.shape[1] > _MANY)
        index = Index(*(np.pad(x, (0, AHEAD)) for x in index))
        equations = index.equations(self._matrix, self.index, apart)
        self._solution = solution = SparseLeastSquares(equations, self._variance)
        self.level, self.shock = solution.states()
        self.index = (equations.target - solution.residuals)[: self.periods] + self.shock
        return solution

    def coefficients(self) -> dict[int, Array]:
        """Of each effect, by its number; 0 for one that is not here."""
        found: dict[int, Array] = defaultdict(float)
        rest = self._solution.unknowns[self.periods :]
        for regressor in self._regressors:
            own, rest = np.split(rest, [regressor.matrix.shape[1]])
            found[regressor.effect] += own
        return found

    def sustain(self, trend: Trend, slope: Array) -> Array:
        """The part of a fitted slope that has kept up. The rest goes back into the level."""
        time = trend.time(np.arange(self.periods))
        path = slope.item() * time + self.level + self.shock
        kept = trend.sustained(path)
        self.level = self.level + (slope.item() - kept) * time
        return np.full_like(slope, kept)

    def doubt(self) -> float:
        """The variance of the forecast of the next period, less its shock."""
        rows = self._matrix[self.periods - AHEAD : self.periods].toarray()
        return float(np.sum(rows.T * self._solution.solve(rows.T), axis=0).min())


@functools.lru_cache(4)
def state_equations(periods: int) -> sparse.csr_array:
    """The rows of the shocks and the steps, in each period's level. The first level is free."""
    now, before = sparse.eye_array(periods), sparse.eye_array(periods, k=-1)
    steps = sparse.diags_array(1.0 * (np.arange(periods) > 0)) @ (now - before)
    return sparse.csr_array(sparse.vstack([now, steps]))
