"""Least squares in which every equation has a heavy-tailed error, of a scale that is learned.

The unknowns are a long banded part, a state for each period, and a short dense part, the
coefficients. Each group of equations has a Student's t error, as a normal whose variance differs
from row to row. The fit alternates between the unknowns and those variances (Lange, Little and
Taylor, 1989), and learns each group's scale by MacKay's (1992) updates.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from eb_jax.core.precision import Array

_PROBES = 47
_STEPS = 12  # of conjugate gradients
# A season's mean, or what no period saw, is otherwise free.
_RIDGE, _STATE_RIDGE = 1e-2, 1e-6


class Equations(NamedTuple):
    """Rows of `matrix @ unknowns = target + error`.

    Attributes:
        matrix: (rows, states + coefficients).
        states: How many unknowns are banded, each tied to the next.
        apart: How many of the last coefficients share no row together, and few with the rest.
        noise: (rows,) a normal variance that is known, and adds to the heavy-tailed one.
    """

    matrix: Array
    states: int
    apart: int
    target: Array
    noise: Array


class LeastSquares:
    """The normal posterior of a few unknowns, given each row's variance.

    Attributes:
        residuals: (rows,) of which `errors` are the heavy-tailed part, and `share` its share.
    """

    def __init__(self, equations: Equations, variance: Array) -> None:
        self._states, self.variance = equations.states, variance
        self.share = variance / (equations.noise + variance)
        self._root = 1 / np.sqrt(equations.noise + variance)
        self.unknowns = self._fit(equations)
        self.residuals = equations.target - equations.matrix @ self.unknowns
        self.errors = self.share * self.residuals

    def _fit(self, equations: Equations) -> Array:
        self._scaled = equations.matrix * self._root[:, None]
        normal = self._scaled.T @ self._scaled + _STATE_RIDGE * np.eye(equations.states)
        self._gain = np.linalg.solve(normal, self._scaled.T)
        return self._gain @ (equations.target * self._root)

    def leverages(self) -> Array:
        """The diagonal of the hat matrix."""
        return np.sum(self._scaled * self._gain.T, axis=1)

    def states(self) -> tuple[Array, Array]:
        """Each period's state, and the error of its first equation."""
        return self.unknowns[: self._states], self.errors[: self._states]


class SparseLeastSquares(LeastSquares):
    """For many unknowns, by the Schur complement of the banded ones."""

    def _fit(self, equations: Equations) -> Array:
        matrix, states = equations.matrix, equations.states
        self._scaled = sparse.csr_array(matrix * self._root[:, None])
        normal = sparse.csr_array(self._scaled.T @ self._scaled)
        ridge = np.where(np.arange(normal.shape[0]) < states, _STATE_RIDGE, _RIDGE)
        normal += sparse.diags_array(ridge)
        end = normal.shape[0] - equations.apart
        bands = np.array([np.pad(normal.diagonal(at)[: states - at], (0, at)) for at in range(2)])
        self._banded = linalg.cholesky_banded(bands, lower=True, check_finite=False), True
        self._border, self._diagonal = normal[states:end, :states], normal.diagonal()[end:]
        self._reach = self._solve_states(self._border.toarray().T)
        inner = normal[states:end, states:end].toarray() - self._border @ self._reach
        self._dense = linalg.cho_factor(inner, check_finite=False)
        right = self._scaled.T @ (equations.target * self._root)
        if not equations.apart:
            return self.solve(right)
        nearly = sparse.linalg.LinearOperator(normal.shape, self.solve, dtype=float)
        return sparse.linalg.cg(normal, right, self.solve(right), maxiter=_STEPS, M=nearly)[0]

    def _solve_states(self, right: Array) -> Array:
        # The answer to a lone entry dies away into subnormal numbers, which are very slow.
        return linalg.cho_solve_banded(self._banded, right + 1e-30, True, check_finite=False)

    def solve(self, right: Array) -> Array:
        """The posterior covariance times `right`, leaving out that with the unknowns `apart`."""
        top, rest, apart = np.split(right, np.cumsum(self._reach.shape))
        top = self._solve_states(top)
        rest = linalg.cho_solve(self._dense, rest - self._border @ top, check_finite=False)
        return np.concatenate([top - self._reach @ rest, rest, (apart.T / self._diagonal).T])

    def leverages(self) -> Array:
        """Nearly: far rows share a probe, under a seeded sign."""
        rows = np.arange(len(self._root))
        sign = np.random.default_rng(0).choice([-1.0, 1.0], len(rows))
        probes = sparse.csr_array((sign, (rows, rows % _PROBES)))
        fitted = self._scaled @ self.solve((self._scaled.T @ probes).toarray())
        return (fitted[rows, rows % _PROBES] * sign).clip(0, 1)


class Errors(NamedTuple):
    """The posterior of each row's heavy-tailed error.

    Attributes:
        mean: With `square`, its first two moments.
        determined: How far the data have settled it, from 0 to 1.
    """

    mean: Array
    square: Array
    determined: Array

    @classmethod
    def of(cls, solution: LeastSquares) -> "Errors":
        mean, determined = solution.errors, solution.share * (1 - solution.leverages())
        return cls(mean, mean**2 + solution.variance * (1 - determined), determined)


def student_variance(square: Array, scale: Array, freedom: Array) -> Array:
    """The variance of the normal that stands in for a t, at an error of this expected square."""
    return (freedom * scale**2 + square) / (freedom + 1)
