import numpy as np
import pytest
from scipy import stats

from eb_jax.distributions.demand import Demand
from eb_jax.history.kinds import Kinds
from eb_jax.history.outlook import Outlook, total_demand


def demand_of(outlook, horizon, memory=1.0, strength=1.0):
    kinds = Kinds(*np.ones(11))._replace(
        memory=memory, rate_strength=strength, chance_strength=strength
    )
    outlook = Outlook(*(np.full((1, 1), part) for part in outlook))
    return Demand(total_demand(outlook, kinds, np.float64(horizon)), np.arange(1))


def moments(demand):
    k = np.arange(2000)
    pmf = demand.pmf(k[:, None])[:, 0]
    return pmf[0], pmf @ k, pmf @ k**2 - (pmf @ k) ** 2


@pytest.mark.parametrize("horizon", [0.25, 1, 2.5, 12])
def test_a_poisson_item_has_the_gamma_poisson_predictive(horizon):
    demand = demand_of(Outlook(1, 1 - 1e-6, 1e-4, 2.0, 1 / 6, 0), horizon)
    k = np.arange(40)
    exact = stats.nbinom.pmf(k, 6, 3 / (3 + horizon))
    np.testing.assert_allclose(demand.pmf(k[:, None])[:, 0], exact, atol=1e-5)


def test_an_intermittent_item_matches_a_simulation_with_shared_doubt():
    rng, size = np.random.default_rng(0), 400_000
    active = rng.binomial(6, rng.beta(1.5, 3.5, size))
    # Within the model an active period's extra variance is 0.3 * 9**2, whatever its rate.
    rate = rng.gamma(8, 9 / 8, size)
    total = rng.poisson(rng.gamma(active * (1 + 1 / 8) / 0.3, rate * 0.3 / (1 + 1 / 8)))
    none, mean, variance = moments(demand_of(Outlook(1, 0.3, 1 / 6, 9.0, 1 / 8, 0.3), 6))
    assert none == pytest.approx(np.mean(total == 0), abs=0.006)
    assert (mean, variance) == pytest.approx((total.mean(), total.var()), rel=0.01)


def test_forgetting_adds_the_variance_of_a_random_walk():
    memory, rate, horizon = 0.8, 20.0, 6
    periods = memory / (1 - memory)
    outlook = Outlook(1, 1 - 1e-6, 1e-6, rate, 1 / (rate * periods), 0)
    *_, variance = moments(demand_of(outlook, horizon, memory, strength=1e-9))
    # Exponential smoothing: each surprise moves all later periods by 1 - memory.
    expected = rate / memory * np.sum((1 + (1 - memory) * np.arange(horizon)) ** 2)
    assert variance == pytest.approx(expected, rel=0.12)
