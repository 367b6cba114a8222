import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import eb_jax as eb


def test_norbergs_prior(data_dir):
    norberg = pd.read_csv(data_dir / "norberg.csv")
    prior = eb.fit(norberg.deaths, norberg.exposure / 344, "gamma").prior
    assert (prior.shapes.round(2), prior.rates.round(2)) == (6.02, 5.25)


@given(seed=st.integers(0, 29))
def test_scipy_finds_no_more_likely_gamma(seed):
    rng = np.random.default_rng(seed)
    exposure = np.exp(rng.normal(0, 1.5, 30))
    counts = rng.poisson(rng.gamma(rng.uniform(0.2, 4), 3, 30) * exposure)

    def loss(logs):
        shape, rate = np.exp(np.clip(logs, -12, 12))
        return -stats.nbinom.logpmf(counts, shape, rate / (rate + exposure)).sum()

    fit = eb.fit(counts, exposure, "gamma")
    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-9)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert fit.log_likelihood >= -best.fun - 1e-7


@pytest.mark.parametrize("counts", [[3, 4, 4, 5], [7] * 9, [0, 0, 1], [10**9]])
def test_without_overdispersion_it_is_the_poisson(counts):
    fit, truth = eb.fit(counts, method="gamma"), stats.poisson(np.mean(counts))
    demand, k = fit.predict(counts), np.median(counts).round()
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(truth.logpmf(counts).sum(), abs=1e-5)
    np.testing.assert_allclose(demand.cdf(k), truth.cdf(k), atol=1e-7)
