import numpy as np
import pytest

from eb_jax.history.learning import Height, climb, importance, sample_items
from eb_jax.history.restlessness import restlessness


def test_climb_finds_a_maximum_although_its_curvature_is_wrong():
    scales, top = np.array([1.0, 30.0, 900.0]), np.array([4.0, -2.0, 0.5])

    def height(x):
        return Height(-scales @ (x - top) ** 2 / 2, scales * (top - x), np.diag(5 * scales))

    point, converged = climb(height, np.zeros(3), damping=1, tolerance=1e-8, max_iterations=100)
    assert converged
    np.testing.assert_allclose(point, top, atol=1e-3)


def test_climb_never_calls_a_broken_objective_converged():
    broken = Height(0.0, np.full(2, np.nan), np.eye(2))
    assert not climb(lambda x: broken, np.zeros(2), damping=1, tolerance=1, max_iterations=50)[1]


def test_the_sample_is_bounded_repeatable_and_skips_unobserved_items():
    sales = np.repeat(np.arange(40_000.0)[:, None], 36, axis=1)
    sales[::2] = np.nan
    sample = sample_items(sales)
    assert 100_000 < sample.size < sales.size / 2
    assert not np.isnan(sample).any()
    assert sample[:, 0].mean() == pytest.approx(20_000, rel=0.02)
    np.testing.assert_array_equal(sample, sample_items(sales))


def test_recent_periods_count_most_only_in_a_large_restless_catalogue():
    large, small = np.ones((5000, 24), bool), np.ones((20, 24), bool)
    weights = importance(large, 1.0)[0]
    assert (weights[-1], weights[-4], weights[0]) == pytest.approx((1, 0.5, 0.1))
    assert importance(large, 0.0).min() == 1
    assert importance(small, 1.0).min() > 0.99


def test_constant_rates_seldom_look_restless():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(200):
        sales = rng.poisson(rng.lognormal(-1, 1.5, (200, 1)), (200, 12)).astype(float)
        sales[rng.random(sales.shape) < 0.2] = np.nan
        verdicts.append(restlessness(sales))
    assert np.mean(np.array(verdicts) > 0) < 0.15
    assert max(verdicts) < 1


@pytest.mark.parametrize("change", ["lumps", "growth", "decline", "own trends"])
def test_lumps_and_drift_look_restless(change):
    rng = np.random.default_rng(0)
    slope = {"growth": 0.01, "decline": -0.01, "own trends": rng.normal(0, 0.04, (300, 1))}
    sales = rng.poisson(np.exp(slope.get(change, 0) * np.arange(24)), (300, 24))
    assert restlessness(sales * (2.0 if change == "lumps" else 1.0)) == 1
