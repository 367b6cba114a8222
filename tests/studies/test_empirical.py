import numpy as np
import pytest

import eb_jax as eb
from eb_jax.studies.empirical import empirical_demand

SALES = np.random.default_rng(0).negative_binomial(1, 0.3, (50, 10)).astype(float)


@pytest.mark.parametrize("q", [0.05, 0.3, 0.5, 0.99])
def test_quantiles_are_numpys(q):
    expected = np.quantile(SALES, q, axis=1, method="inverted_cdf")
    np.testing.assert_array_equal(empirical_demand(SALES, 1).quantile(q), expected)


def test_plans_earn_the_best_average_over_past_periods():
    stock = np.arange(40)[:, None]
    profits = np.minimum(stock[..., None], SALES).mean(axis=2) - 0.35 * stock - 0.3 * (stock > 0)
    plan = eb.newsvendor(empirical_demand(SALES, 1), 1.0, 0.35, 0.3)
    np.testing.assert_allclose(plan.expected_profit, profits.max(axis=0), atol=1e-12)


def test_longer_horizons_use_whole_runs_where_there_are_any():
    nan = np.nan
    demand = empirical_demand(np.array([[1, 2, 4, nan], [3, nan, 5, nan], [nan] * 4]), 2)
    assert demand.mean().tolist() == [4.5, 8, 0]
    assert demand.pmf([3, 10, 0]).tolist() == [0.5, 0.5, 1]
