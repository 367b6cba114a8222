"""Variances, samples, distribution functions and densities, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import eb_jax as eb
from eb_jax.studies.empirical import empirical_demand

TWO_GAMMAS = eb.GammaMixture([0.6, 9.0], [1.0, 1.5], [0.7, 0.3])


def known(prior):
    return eb.fit([0], method=eb.Oracle(prior))


@pytest.mark.filterwarnings("ignore::eb_jax.RangeWarning")
@given(shape=st.floats(0.05, 1e4), rate=st.floats(0.01, 100), count=st.integers(0, 30))
def test_one_gamma(shape, rate, count):
    prior, before = eb.GammaMixture(shape, rate, 1), stats.gamma(shape, scale=1 / rate)
    places = before.ppf([0.01, 0.5, 0.999])
    assert (prior.mean(), prior.std()) == pytest.approx((before.mean(), before.std()))
    np.testing.assert_allclose(prior.cdf(places), [0.01, 0.5, 0.999], rtol=1e-8)
    np.testing.assert_allclose(prior.pdf(places), before.pdf(places), rtol=1e-8)
    after = stats.gamma(shape + count, scale=1 / (rate + 1))
    rates, demand = known(prior).posterior(count), known(prior).predict(count, horizon=2)
    assert (rates.std(), rates.cdf(after.median())) == pytest.approx((after.std(), 0.5))
    assert demand.var() == pytest.approx(stats.nbinom.var(shape + count, (rate + 1) / (rate + 3)))


def test_a_mixture_at_the_edges_and_in_a_batch():
    np.testing.assert_allclose(TWO_GAMMAS.cdf([-1, 0, np.inf]), [0, 0, 1])
    assert TWO_GAMMAS.pdf([-1, 0, np.inf]).tolist() == [0, np.inf, 0]
    assert eb.GammaMixture(1.0, 4.0, 1.0).pdf(0) == 4
    batch = eb.fit_many([[0], [1], [2]], method=eb.Oracle(TWO_GAMMAS)).prior
    expected = stats.gamma.cdf([[1], [5]], [0.6, 9], scale=[1, 1 / 1.5]) @ [0.7, 0.3]
    np.testing.assert_allclose(batch.cdf([1, 5]), [expected] * 3)


def test_atoms_have_steps_and_no_density():
    prior = eb.DiscretePrior([0, 2], [0.25, 0.75])
    assert prior.cdf([-0.1, 0, 1.9, 2]).tolist() == [0, 0.25, 0.25, 1]
    assert prior.var() == pytest.approx(0.75)
    with pytest.raises(eb.InputError, match="no density"):
        prior.pdf(1)


def test_closed_forms_of_the_variance_agree_with_the_sum_over_levels():
    mixed = known(TWO_GAMMAS).predict([0, 3, 12], horizon=[1, 50, 0])
    past = empirical_demand(np.array([[0, 1, 8.0], [3, np.nan, 4]]), 1)
    spline = eb.fit([0, 1, 2, 3, 6], weights=[50, 25, 13, 9, 3], method="spline_full")
    k = np.arange(2000)[:, None]
    for demand in (mixed, past, spline.predict([0, 1, 3, 12])):
        summed = (demand.pmf(k) * (k - demand.mean()) ** 2).sum(axis=0)
        np.testing.assert_allclose(demand.var(), summed, atol=1e-6)


def test_samples_follow_the_distribution_and_their_seed():
    demand = known(TWO_GAMMAS).predict([0, 7, 7])
    draws = demand.sample(20_000, seed=1)
    assert (draws.shape, draws.dtype) == ((20_000, 3), np.int64)
    for k in (0, 3, 8):
        np.testing.assert_allclose((draws <= k).mean(axis=0), demand.cdf(k), atol=0.012)
    assert abs(np.corrcoef(draws.T)[1, 2]) < 0.03
    np.testing.assert_array_equal(demand.sample(5, seed=1), draws[:5])
    assert (demand.sample(5, seed=2) != draws[:5]).any()
    with pytest.raises(eb.InputError, match="draws"):
        demand.sample(0)


def test_the_error_for_several_quantiles_shows_the_way():
    demand, q = known(TWO_GAMMAS).predict([0, 7]), [0.1, 0.5, 0.9]
    with pytest.raises(eb.InputError, match=r"np\.array\(q\)\[:, None\]"):
        demand.quantile(q)
    np.testing.assert_array_equal(
        demand.quantile(np.array(q)[:, None]), [demand.quantile(each) for each in q]
    )
