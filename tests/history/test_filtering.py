import jax
import numpy as np
import pytest
from scipy import special, stats

from eb_jax.distributions.demand import Demand
from eb_jax.history.filtering import by_period, follow, score
from eb_jax.history.kinds import Kinds, constrain, first_guess
from eb_jax.history.outlook import total_demand


@pytest.fixture(autouse=True)
def _same_kernels_as_a_fit():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def sales(drifting):
    table = drifting[::10, :12].copy()
    table[::3, :4] = table[1::3, 6] = np.nan
    return table


def test_without_drift_or_lumps_it_is_the_exact_gamma_poisson_model():
    rates, strength = np.array([0.2, 1.0, 2.0, 4.0, 9.0]), 2.0
    free = Kinds(0, np.log(rates), np.log(strength), 20, 20, -20, -20, -20, 20, 20, -20)
    free = np.array([np.broadcast_to(row, 5) for row in free], np.float32)
    sales = np.array([[1, 0, 2, np.nan], [5, 3, np.nan, 6], [0, 0, 0, 0]])
    outlook, log_likelihood = follow(free, sales)
    for row, item in enumerate(sales):
        seen = item[~np.isnan(item)]
        total, periods = seen.sum(), len(seen)
        by_kind = stats.nbinom.pmf(total, strength * rates, strength / (strength + periods)) / 5
        spread = special.gammaln(total + 1) - special.gammaln(seen + 1).sum()
        expected = np.log(by_kind.sum()) + spread - total * np.log(periods)
        assert log_likelihood[row] == pytest.approx(expected, abs=3e-3)
        np.testing.assert_allclose(outlook.weight[row, :5], by_kind / by_kind.sum(), atol=1e-3)
        posterior = (strength * rates + total) / (strength + periods)
        np.testing.assert_allclose(outlook.rate[row, :5], posterior, rtol=1e-3)


def test_the_likelihood_is_that_of_the_predictions_handed_out(sales):
    free = first_guess(sales, 1.0).astype(np.float32)
    outlook, before = follow(free, sales[:, :-1])
    demand = Demand(total_demand(outlook, constrain(free), np.ones(())), np.arange(len(sales)))
    scored = np.exp(follow(free, sales)[1] - before)
    np.testing.assert_allclose(scored, demand.pmf(sales[:, -1]), rtol=2e-3, atol=2e-6)


def test_the_gradient_matches_finite_differences(sales):
    rng = np.random.default_rng(0)
    free = first_guess(sales, 1.0).astype(np.float32)
    table = by_period(sales), by_period(rng.random(sales.shape), 0), sales.shape[1]
    gradient = np.asarray(score(free, *table)[1], float).sum(axis=1).reshape(free.shape)
    for row, name in enumerate(Kinds._fields):
        step = np.zeros_like(free)
        step[row] = rng.uniform(-0.02, 0.02, free.shape[1])
        up, down = (np.asarray(score(free + s, *table)[0], float).sum() for s in (step, -step))
        assert (up - down) / 2 == pytest.approx(np.sum(gradient * step), rel=0.02, abs=1e-4), name
