"""Split the catalogue's index into a level, shocks, and the effects that all items share.

    index[t] = level[t] + swell[t] + shock[t] + sum_j x[t, j] beta[j] + sampling error
    level[t] = level[t - 1] + step[t]        swell[t] = rho swell[t - 1] + push[t]

Steps, pushes, shocks and coefficients all have heavy tails, so each surprise is explained once, in
the cheapest way. One that happened once costs least as a shock or as steps of the level. One that
recurs every year costs least as a season.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.regression import Equations, Errors, Solution, student_variance
from eb_jax.history.hyperparameters import HYPER

SHOCK, STEP, PUSH = range(3)  # the first groups of equations, each of a row for every period
_MANY = 200  # coefficients of one effect, too many to solve for with the rest
AHEAD = 3
_NORMAL = 1e3  # degrees of freedom
_PLENTY = 30
_LONGEST_STEP = 3.0  # of Fisher scoring, in logs


class Index(NamedTuple):
    """Quasi-Poisson evidence, (periods,): `units` has the mean `exposure * exp(index)`."""

    units: Array
    exposure: Array

    def linearised(self, fitted: Array) -> tuple[Array, Array]:
        """The working response about a fitted index, and its variance."""
        mean = self.exposure * np.exp(fitted)
        ratio = (self.units + 1e-9) / (mean + 1e-9)
        # Fisher's step is unbiased where little sold, and the log is exact where much did.
        exact = np.minimum(mean, self.units) / (np.minimum(mean, self.units) + _PLENTY)
        step = exact * np.log(ratio) + (1 - exact) * np.minimum(ratio - 1, _LONGEST_STEP)
        return fitted + step, 1 / (mean + 1e-6)


class Prior(NamedTuple):
    """Some of the coefficients' equations: `contrasts @ beta` is a heavy-tailed error.

    Attributes:
        cost: Of an error's size at the start, beside that of a step of the level.
        scale: A guess at the error's, worth one observation.
    """

    contrasts: sparse.csr_array
    cost: float
    scale: float


class Regressor(NamedTuple):
    """A (periods, coefficients) matrix, and the priors of those coefficients."""

    matrix: sparse.csr_array
    priors: list[Prior]


class Decomposition:
    """The fit, which `improve` carries on as the index is refined.

    The periods run past the index, so that the doubt about the next ones can be read off.
    """

    def __init__(self, regressors: Sequence[Regressor], periods: int, rho: float) -> None:
        self.periods = periods = periods + AHEAD
        self._sizes = [each.matrix.shape[1] for each in regressors]
        self._apart = sum(size for size in self._sizes[-1:] if size > _MANY)
        self._matrix = state_equations(periods, rho)
        priors = [prior for each in regressors for prior in each.priors]
        if regressors:
            contrasts = [sparse.vstack([p.contrasts for p in each.priors]) for each in regressors]
            effects = sparse.csr_array(sparse.hstack([each.matrix for each in regressors]))
            effects.resize(self._matrix.shape[0], effects.shape[1])
            blocks = [[self._matrix, effects], [None, sparse.block_diag(contrasts)]]
            self._matrix = sparse.block_array(blocks, format="csr")
        sizes = [periods] * 3 + [prior.contrasts.shape[0] for prior in priors]
        self._group = np.repeat(np.arange(len(sizes)), sizes)
        self._cost = np.array([1.6, 1.0, 3.0, *(prior.cost for prior in priors)])[self._group]
        self._guess = np.array([HYPER.least_scale] * 3 + [prior.scale for prior in priors])
        self._freedom = np.full(len(self._group), HYPER.season_tails)
        self._freedom[: 3 * periods] = state_freedom(periods)
        self._variance: Array = None
        self.scales = self._guess
        self.index = np.zeros(periods)

    def start(self, index: Index, raw: Array, rounds: int = 8) -> None:
        """By least absolute errors, which have one minimum: the t's has many."""
        self.index[: len(raw)] = raw
        seen = index.exposure > 0
        moves = np.abs(np.diff(raw[seen]))
        unit = max(np.quantile(moves, 0.4) if moves.size else 0, HYPER.least_scale)
        self._guess[STEP] = self._guess[STEP] / 3
        self._variance = unit**2 / self._cost
        for _ in range(rounds):
            equations, solution = self._solve(index)
            errors = solution.residuals * self._variance / (equations.noise + self._variance)
            size = np.hypot(errors * (self._freedom < _NORMAL), unit / 2)
            self._variance = size * unit / self._cost
        self.scales = np.maximum(unit / 2, self._guess)
        self.scales[[STEP, PUSH]] = unit * HYPER.step_start, unit * HYPER.push_start
        self._variance = student_variance(errors**2, self.scales[self._group], self._freedom)

    def improve(self, index: Index, rounds: int) -> None:
        for _ in range(rounds):
            equations, solution = self._solve(index)
            self.errors = errors = Errors.of(equations, self._variance, solution)
            weight = self.scales[self._group] ** 2 / self._variance
            squares, freedom = (
                np.bincount(self._group, x, len(self.scales))
                for x in (weight * errors.mean**2, errors.determined)
            )
            self.scales = np.sqrt((squares + self._guess**2) / (freedom + 1))
            square = (
                errors.mean**2 + (1 - errors.determined) * self.scales[self._group] ** 2 / weight
            )
            self._variance = student_variance(square, self.scales[self._group], self._freedom)

    def _solve(self, index: Index) -> tuple[Equations, Solution]:
        ahead = np.zeros(self.periods - len(index.units))
        equations = with_index(self._matrix, Index(*(np.r_[x, ahead] for x in index)), self.index, self._apart)
        self._solution = solution = Solution(equations, self._variance)
        self.level, self.swell, self.shock = states(equations, self._variance, solution)
        self.index = (equations.target - solution.residuals)[: self.periods] + self.shock
        return equations, solution

    def coefficients(self) -> list[Array]:
        return np.split(self._solution.unknowns[2 * self.periods :], np.cumsum(self._sizes))[:-1]

    def doubt(self) -> float:
        """The variance of the forecast of the next period, less its shock."""
        rows = self._matrix[self.periods - AHEAD : self.periods].toarray()
        return float(np.sum(rows.T * self._solution.solve(rows.T), axis=0).min())


def state_equations(periods: int, rho: float) -> sparse.csr_array:
    """The rows of the three groups, in each period's level and swell. The first level is free."""
    now, before = sparse.eye_array(periods), sparse.eye_array(periods, k=-1)
    steps = sparse.diags_array(1.0 * (np.arange(periods) > 0)) @ (now - before)
    rows = (now, [[1.0, 1.0]]), (steps, [[1.0, 0.0]]), (now - rho * before, [[0.0, 1.0]])
    return sparse.vstack([sparse.kron(*pair) for pair in rows], format="csr")


def state_freedom(periods: int) -> Array:
    return np.repeat([HYPER.level_tails, HYPER.level_tails, _NORMAL], periods)


def with_index(matrix: sparse.csr_array, index: Index, fitted: Array, apart: int = 0) -> Equations:
    target, noise = np.zeros((2, matrix.shape[0]))
    target[: len(fitted)], noise[: len(fitted)] = index.linearised(fitted)
    return Equations(matrix, 2 * len(fitted), apart, target, noise)


def states(equations: Equations, variance: Array, solution: Solution) -> tuple[Array, Array, Array]:
    """Each period's level, swell and shock."""
    level, swell = solution.unknowns[: equations.states].reshape(-1, 2).T
    shock = solution.residuals * variance / (equations.noise + variance)
    return level, swell, shock[: len(level)]
