import itertools

import numpy as np
import pytest

import eb_jax as eb
from experiments.history import accuracy, constant_rates, panels
from experiments.reference import study_priors

NAN = np.nan
# name: (24 periods, the range in which next period's median should fall)
AWKWARD = {
    "all zero": ([0] * 24, (0, 0)),
    "one sale": ([0] * 10 + [1] + [0] * 13, (0, 0)),
    "no zeros": ([50] * 24, (45, 55)),
    "discontinued": ([8] * 8 + [0] * 16, (0, 0)),
    "one huge order": ([0] * 12 + [74_000] + [0] * 11, (0, 0)),
    "a huge order among small ones": ([2, 1, 3] * 4 + [74_000] + [2] * 11, (1, 6)),
    "giant": ([10**10] * 24, (0.98e10, 1.02e10)),
    "late launch": ([NAN] * 20 + [9, 12, 10, 11], (6, 13)),
    "never observed": ([NAN] * 24, (0, 3)),
}


@pytest.mark.parametrize("catalogue", ["drifting", "constant"])
def test_awkward_items_get_sensible_answers_and_spoil_no_others(drifting, catalogue):
    rng = np.random.default_rng(1)
    constant = rng.poisson(rng.gamma(1, 1, (600, 1)), (600, 24))
    ordinary = drifting[:, :24] if catalogue == "drifting" else constant
    fit = eb.fit_history(np.vstack([ordinary, *(row for row, _ in AWKWARD.values())]))
    demand = fit.predict()
    for median, (name, (_, (low, high))) in zip(
        demand.quantile(0.5)[600:], AWKWARD.items(), strict=True
    ):
        assert low <= median <= high, name
    assert np.isfinite(eb.newsvendor(fit.predict(6), 1.0, 0.1).expected_profit).all()
    alone = eb.fit_history(ordinary).predict().mean()
    assert np.abs(demand.mean()[:600] - alone).sum() < 0.04 * alone.sum()
    assert fit.one_offs.tolist() == [604, 605]


@pytest.mark.parametrize(
    ("sales", "low", "high"),
    [
        ([[0]], 0, 0.5),
        ([[5]], 3, 7),
        (np.zeros((50, 12)), 0, 0.01),
        (np.full((50, 12), 3), 2.9, 3.1),
        (np.full((20, 3), 10**9), 0.98e9, 1.02e9),
        ([[4, 4, NAN, NAN]] * 20, 3.5, 4.5),
    ],
)
def test_tiny_and_uniform_tables(sales, low, high):
    fit = eb.fit_history(sales)
    assert fit.converged
    assert np.all((low <= fit.predict().mean()) & (fit.predict().mean() <= high))
    assert "nan" not in fit.summary()


def test_it_learns_that_old_sales_fade_only_where_they_do(drifting):
    probes = [[4] * 12 + [1] * 12, [1] * 12 + [4] * 12]
    falling, rising = eb.fit_history(np.vstack([drifting[:, :24], probes])).predict().mean()[-2:]
    assert rising > 2 * falling
    rng = np.random.default_rng(0)
    steady = eb.fit_history(rng.poisson(rng.gamma(2, 1, (600, 1)), (600, 24)))
    assert steady.behaviours()["half_life"][0] > 100
    assert "no clear sign of lumps or drift" in steady.summary()


def test_it_learns_each_items_lumpiness(drifting_fit):
    demand = drifting_fit.predict()
    similar = (demand.mean() > 2) & (demand.mean() < 5)
    none = demand.cdf(0)
    assert none[300:][similar[300:]].mean() > 3 * none[:300][similar[:300]].mean()


def test_promised_service_is_achieved():
    """On so many items that chance moves the share served by under 0.01."""
    rng = np.random.default_rng(0)
    log_rates = rng.normal(0, 0.7, (3000, 1)) + rng.normal(0, 0.2, (3000, 30)).cumsum(axis=1)
    sales = rng.poisson(np.exp(log_rates)) * np.repeat([1.0, 6.0], 1500)[:, None]
    fit = eb.fit_history(sales[:, :24])
    for horizon, target in itertools.product((1, 3, 6), (0.5, 0.9)):
        demand, actual = fit.predict(horizon), sales[:, 24 : 24 + horizon].sum(axis=1)
        stock = demand.quantile(target)
        assert np.mean(actual <= stock) == pytest.approx(demand.cdf(stock).mean(), abs=0.05)


def test_a_new_item_is_predicted_like_the_catalogue():
    rng = np.random.default_rng(0)
    sales = rng.poisson(rng.gamma(2, 1.5, (600, 1)), (600, 12))
    new = eb.fit_history(np.vstack([sales, [NAN] * 12])).predict()[-1:]
    assert new.mean() == pytest.approx(3, rel=0.1)
    assert new.cdf(0) == pytest.approx(0.16, abs=0.03)


def test_each_item_may_have_its_own_horizon(drifting_fit):
    horizons = np.resize([0, 0.5, 1, 3, 52], 600)
    demand = drifting_fit.predict(horizons)
    np.testing.assert_allclose(demand.mean()[1::5], drifting_fit.predict().mean()[1::5] / 2)
    for horizon in horizons[:5]:
        same = horizons == horizon
        np.testing.assert_allclose(demand.cdf(2)[same], drifting_fit.predict(horizon).cdf(2)[same])
    assert not demand.quantile(0.99)[::5].any()


@pytest.mark.parametrize("horizon", [-1, NAN, [1, 2], 1e300])
def test_bad_horizons_are_refused(drifting_fit, horizon):
    with pytest.raises(eb.InputError, match="horizon"):
        drifting_fit.predict(horizon)


def test_the_account_agrees_with_the_predictions(drifting, drifting_fit):
    table = drifting_fit.behaviours()
    assert table["share_of_items"].sum() == pytest.approx(1, abs=0.005)
    mean = table["share_of_items"] @ table["units_per_period"]
    assert mean == pytest.approx(drifting_fit.predict().mean().mean(), rel=0.02)
    assert "in lumps" in drifting_fit.summary()
    assert drifting_fit.observed_frequencies[0] == pytest.approx(np.mean(drifting[:, 18:24] == 0))
    assert drifting_fit.expected_frequencies[0] == pytest.approx(
        drifting_fit.observed_frequencies[0], abs=0.03
    )


def test_a_fit_that_ran_out_of_steps_says_so(drifting):
    with pytest.warns(eb.ConvergenceWarning, match="raise max_iterations") as caught:
        fit = eb.fit_history(drifting, max_iterations=2)
    assert not fit.converged
    assert caught[0].filename == __file__
    assert "did not converge" in fit.summary()


def test_refitting_and_loading_give_identical_predictions(drifting, drifting_fit, tmp_path):
    drifting_fit.save(tmp_path / "fit")
    for other in (eb.load(tmp_path / "fit"), eb.fit_history(drifting[:, :24])):
        np.testing.assert_array_equal(other.predict(3).cdf(4), drifting_fit.predict(3).cdf(4))
        assert other.summary() == drifting_fit.summary()


@pytest.mark.parametrize(
    ("first", "fewer", "more"), [(450, 37, 301), (600, 513, 577)], ids=["narrow", "wide"]
)
def test_other_numbers_of_items_and_periods_compile_nothing(
    drifting, compilations, first, fewer, more
):
    eb.fit_history(drifting[:first, :24])
    compilations.clear()
    eb.fit_history(drifting[:fewer, :5])
    eb.fit_history(drifting[:more])
    assert compilations == []


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["weibull 3", "two points", "half dead"])
def test_constant_rates_cost_under_one_percent_of_smooths_profit(prior):
    assert constant_rates.advantage(study_priors()[prior], 2000, 24, 1, seed=1) > -0.01


@pytest.mark.slow
def test_it_beats_empirical_quantiles_before_the_final_periods(data_dir):
    for panel in panels.load_panels(earlier=True):
        for levels in accuracy.QUANTILES.values():
            loss = accuracy.losses(panel, levels)
            assert loss["history"] < 1.005 * loss["empirical quantiles"], (panel.name, levels)


@pytest.mark.parametrize("dispersion", [1e-9, 0.5])
def test_fast_neighbours_do_not_lift_a_dead_item(dispersion):
    rng = np.random.default_rng(0)
    rates = np.r_[0, rng.gamma(0.7, 1, 289), np.full(10, 20_000)][:, None]
    sales = rng.poisson(rates * rng.gamma(1 / dispersion, dispersion, (300, 24)))
    assert 0.005 < eb.fit_history(sales).predict().mean()[0] < 0.08


def test_one_large_order_does_not_lift_a_dead_item_in_a_tiny_table():
    _, selling, dead, _ = (
        eb.fit_history([[0, 1], [3, 5], [0, 0], [100, 0]]).predict().quantile(0.95)
    )
    assert dead <= 2 < selling <= 12


def test_one_more_sale_hardly_moves_the_other_items(drifting, drifting_fit):
    more = drifting[:, :24].copy()
    more[0, -1] += 1
    after, before = (fit.predict().mean()[1:] for fit in (eb.fit_history(more), drifting_fit))
    np.testing.assert_allclose(after, before, rtol=0.005)


def test_the_network_learns_from_a_table_with_gaps():
    """Items launch at a steady pace, so one that has never sold is expected to."""
    rng = np.random.default_rng(0)
    sales = rng.poisson(3, (900, 24)) * (np.arange(24) >= rng.geometric(0.05, (900, 1))) * 1.0
    sales[::3, 10:] = np.nan
    waiting = ~sales.any(axis=1)
    assert eb.fit_history(sales).predict(start=2).mean()[waiting].mean() == pytest.approx(
        0.43, rel=0.4
    )
