"""The default method erases no item, and keeps the doubt that the data leave."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import eb_jax as eb
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods import auto
from eb_jax.methods.auto import families
from eb_jax.methods.auto.templates import templates
from experiments import choice, coverage, reference
from tests.catalogues import ORDINARY

pytestmark = pytest.mark.filterwarnings("error::eb_jax.RangeWarning")

EVEN = [11, 12, 13, 45], [1667, 1666, 1667, 1]
MILLION = [*range(30), 55], [*np.round(1e6 * stats.poisson.pmf(range(30), 10)), 2]
SLOW_MOVERS = np.random.default_rng(0).poisson(1.0, 1000)


@pytest.mark.parametrize("method", ["auto", "smooth"])
@pytest.mark.parametrize(("counts", "weights"), [EVEN, MILLION])
def test_a_best_seller_stands_out_from_an_even_bulk(counts, weights, method):
    fit = eb.fit(counts, weights=weights, method=method)
    assert fit.converged
    bulk = np.average(counts, weights=weights)
    np.testing.assert_allclose(fit.predict([12, counts[-1]]).mean(), [bulk, counts[-1]], rtol=0.02)


@pytest.mark.slow
@given(seed=st.integers(0, 29))
def test_no_fitted_count_is_impossible_under_its_own_prediction(seed):
    rng = np.random.default_rng(seed)
    level, items = int(10 ** rng.uniform(0, 4)), 10 ** rng.uniform(2, 7)
    bulk = np.abs(level + rng.integers(0, 2 + level**0.5) * np.arange(-1, 2))
    counts = np.r_[bulk, np.round(level * 10 ** rng.uniform(-1.5, 1.5, 2))]
    fit = eb.fit(counts, weights=[items / 4, items / 2, items / 4, *rng.integers(1, 4, 2)])
    demand = fit.predict(counts)
    assert np.minimum(demand.cdf(counts), 1 - demand.cdf(counts - 1)).min() > 0.01 / items


@given(seed=st.integers(0, 29))
def test_it_follows_overwhelming_evidence(seed):
    rng = np.random.default_rng(seed)
    exposure, rates = 10 ** rng.uniform(-3, 3), rng.gamma(s := rng.uniform(1, 30), 1 / s, 300)
    counts = rng.poisson(rates * rng.choice([0, 0.1, 1, 3]))
    new = (10 * counts.max() + 50) * np.array([1, 10, 10**3, 10**7])
    for time in (exposure, exposure / 30):
        means = eb.fit(counts, exposure).predict(new, time, time).mean()
        np.testing.assert_allclose(means, new, rtol=0.2)


def test_the_tail_leaves_a_new_item_alone():
    new = eb.fit(SLOW_MOVERS).predict(0, exposure=0.0)
    assert (new.mean(), new.var()) == pytest.approx((SLOW_MOVERS.mean(), SLOW_MOVERS.mean()), 0.04)
    assert eb.fit(SLOW_MOVERS).predict(500).mean() == pytest.approx(500, rel=0.05)


@pytest.mark.slow
def test_the_tail_has_no_gaps_and_leaves_the_spread_of_fast_movers_alone():
    fit, counts = eb.fit(SLOW_MOVERS), np.geomspace(50, 1e9, 60).round()
    for time in (1e-2, 1e-4):
        np.testing.assert_allclose(fit.predict(counts, time, time).mean(), counts, rtol=0.2)
    bounded = fit.predict(counts, sold_out=counts > 0).mean() / counts
    assert 1 < bounded.min() <= bounded.max() < 3
    fast = np.repeat([900, 950, 1000, 1050, 1100], [10, 25, 30, 25, 10])
    assert eb.fit(fast).prior.std() == pytest.approx(np.sqrt(fast.var() - 1000), rel=0.15)


def test_one_catalogue_compiles_nothing_for_the_families(compilations):
    eb.fit(ORDINARY)
    assert not [name for name in compilations if "families" in name]
    families._compiled.clear_cache()
    eb.fit_many([ORDINARY] * 2)
    assert [name for name in compilations if "families" in name]


@pytest.mark.parametrize("method", ["npmle", "gamma", "smooth", "spline_plugin"])
def test_other_methods_name_the_item_that_they_crush(method):
    fit = eb.fit(SLOW_MOVERS, method=method)
    fit.predict(SLOW_MOVERS)
    for ask in (fit.predict, fit.posterior):
        with pytest.warns(eb.RangeWarning, match="item 2 sold 500, .*; likewise 1 more") as seen:
            assert ask([0, 3, 500, 800]).mean()[2] < 400
        assert (seen[0].message.items, seen[0].filename) == ((2, 3), __file__)


def test_a_broad_prior_warns_of_a_count_that_it_halves():
    fit = eb.fit([0], method=eb.Oracle(eb.GammaMixture(1.0, 1.0, 1.0)))
    fit.predict(20)
    with pytest.warns(eb.RangeWarning, match=r"the given prior .* were 25\.5 in the same time$"):
        fit.predict(50)


@pytest.mark.parametrize(("items", "exposure"), [(30, 1.0), (30, 52.0), (10**5, 0.1)])
def test_no_sales_is_not_proof_of_no_demand(items, exposure):
    fit, time = eb.fit([0], exposure, weights=items), items * exposure
    assert 0.15 / time < fit.posterior(0).mean() < 1 / time
    # Rates up to 1.5 / time give no sale at all over a fifth of the time.
    assert 1.2 / time < fit.posterior(0).quantile(0.95) < 4 / time
    assert eb.newsvendor(fit.predict([0], exposure), 1.0, 0.5).service_level < 1 - 0.1 / items


@pytest.mark.slow
def test_a_group_split_off_with_no_sales_keeps_its_doubt():
    counts = np.r_[np.zeros(30, int), ORDINARY]
    grouping = eb.pool_or_split(counts, np.arange(counts.size) < 30)
    assert grouping.split[0]
    assert 0.008 < grouping.predict().mean()[0] < 0.034


def test_a_groups_warning_gives_positions_in_the_whole_catalogue():
    counts = np.r_[np.zeros(40, int), 1 + SLOW_MOVERS[:59], 500]
    grouping = eb.pool_or_split(counts, np.arange(100) < 40)
    assert grouping.split.all()
    with pytest.warns(eb.RangeWarning, match="item 99 sold 500") as seen:
        grouping.predict(method=eb.Oracle(eb.DiscretePrior(1.0, 1.0)))
    assert seen[0].message.items == (99,)


def test_templates_have_mean_one():
    shapes = templates()
    np.testing.assert_allclose(shapes.weights.sum(axis=1), 1)
    assert np.exp(shapes.log_chances) @ np.abs(shapes.weights @ shapes.means - 1) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("items", [100, 1000])
def test_intervals_cover(items):
    assert coverage.of_intervals(coverage.priors()["gamma(10)"], items, 150, 3, "auto") > 0.86


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("gamma(12)", 0.88), ("two humps", 0.85)])
def test_intervals_cover_a_narrow_hump_and_two_humps(name, least):
    assert coverage.of_intervals(coverage.priors()[name], 800, 600, 3, "auto") > least


def test_blurring_joins_only_close_components_and_keeps_two_moments():
    counts = Mixture(
        np.array([[0.3, 0.3, 0.4, 0]]), np.array([[0.7, 1.2, 30, 1]]), np.zeros((1, 4))
    )
    few, many = (auto._blurred(counts, np.array([[items]])) for items in (100, 1e12))
    for blurred in (few, many):
        np.testing.assert_allclose(blurred.mean(), counts.mean())
        np.testing.assert_allclose(blurred.variance(), counts.variance())
    np.testing.assert_allclose(few.means[0, :3], [0.95, 0.95, 30], rtol=1e-3)
    np.testing.assert_allclose(many.means[0, :3], [0.7, 1.2, 30])


@pytest.mark.slow
def test_it_loses_less_profit_than_smooth():
    found = choice.gaps(reference.study_priors()["uniform"], 100, 40, 7, ["auto", "smooth"])
    assert 0 < found["auto"] < 0.85 * found["smooth"]


@pytest.mark.slow
def test_it_runs_under_jit():
    counts = ORDINARY[:25]
    with jax.enable_x64(True):
        traced = np.asarray(jax.jit(lambda x: eb.fit(x).predict(x).mean())(counts))
    np.testing.assert_allclose(traced, eb.fit(counts).predict(counts).mean(), rtol=1e-3)


def test_humps_that_a_few_long_histories_tell_apart_stay_apart():
    rng, exposure = np.random.default_rng(0), np.repeat([0.1, 30], [360, 40])
    counts = rng.poisson(rng.choice([0.1, 1.0], 400) * exposure)
    assert np.diff(eb.fit(counts, exposure).prior.cdf([0.25, 0.6])) < 0.02
