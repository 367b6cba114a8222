"""The catalogue's regression against dense linear algebra, and its split of simulated indexes."""

import numpy as np
import pytest
from scipy import sparse

from eb_jax.history.catalogue.decomposition import state_equations
from eb_jax.history.catalogue.regression import Equations, LeastSquares, SparseLeastSquares
from eb_jax.history.catalogue.trend import Trend


@pytest.mark.parametrize(
    ("solver", "dense", "apart"),
    [(LeastSquares, 0, 0), (SparseLeastSquares, 3, 0), (SparseLeastSquares, 3, 5)],
)
def test_the_solvers_agree_with_least_squares(solver, dense, apart):
    rng, periods, size = np.random.default_rng(0), 14, dense + apart
    effects = np.zeros((2 * periods, size))
    effects[:periods] = np.c_[
        rng.normal(size=(periods, dense)), np.eye(5)[np.arange(periods) % 5, :apart]
    ]
    states = state_equations(periods).toarray()
    matrix = np.block([[states, effects], [np.zeros((size, periods)), np.eye(size)]])
    target, (noise, variance) = (
        rng.normal(size=len(matrix)),
        rng.uniform(0.01, 0.03, (2, len(matrix))),
    )
    given = sparse.csr_array(matrix) if size else matrix
    found = solver(Equations(given, periods, apart, target, noise), variance)
    scaled = matrix / np.sqrt(noise + variance)[:, None]
    exact = np.linalg.lstsq(scaled, target / np.sqrt(noise + variance))[0]
    np.testing.assert_allclose(found.unknowns, exact, atol=2e-3)
    if not apart:
        hat = np.diag(scaled @ np.linalg.pinv(scaled))
        np.testing.assert_allclose(found.leverages(), hat, atol=2e-3)


@pytest.mark.parametrize(
    ("path", "slope"),
    [
        (0.02 * np.arange(48), 0.02),
        (1.0 * (np.arange(48) > 40), 0),
        (1.0 * (np.arange(48) > 20), 0),
        (0.02 * np.arange(48).clip(max=24), 0),
    ],
    ids=["growth", "a late step", "an early step", "growth that stopped"],
)
def test_only_growth_that_has_kept_up_is_carried_on(path, slope):
    assert Trend(12, 48).sustained(path) == pytest.approx(slope, abs=1e-3)
