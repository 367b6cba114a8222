"""Simulated weekly shops in which a few things happen, at known times."""

import numpy as np
import pytest

import eb_jax as eb

WEEKS = np.datetime64("2023-01-02") + 7 * np.arange(130)
FELL, ENDED, LAUNCHED, ROSE, BULK, BACK = range(6)
TERMS = {"on_hand": 0, "lead_time": 2, "holding_cost": 1, "shortage_cost": 19}


def lumpy(mean, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(mean * rng.gamma(30, 1 / 30, mean.shape))


@pytest.fixture(scope="module")
def sales():
    mean = np.random.default_rng(0).gamma(2, 10, (80, 1)) * np.ones(130)
    mean[:6] = np.array([40, 1000, 25, 20, 50, 60])[:, None]
    mean[FELL, 114:], mean[ENDED, 26:], mean[LAUNCHED, :120], mean[ROSE, 118:] = 6, 0, 0, 100
    mean[BULK, 126], mean[BACK, 90:110] = 500, 0
    return lumpy(mean)


@pytest.fixture(scope="module", params=["fit", "update"])
def fit(sales, request):
    known = 130 if request.param == "fit" else 100
    fitted = eb.fit_history(sales[:, :known], dates=WEEKS)
    return fitted if known == 130 else fitted.update(sales[:, known:])


def test_each_change_is_listed_once_with_its_date_and_levels(fit):
    table = fit.changes()
    assert list(table) == ["item", "period", "what", "before", "after"]
    assert list(zip(table["item"], table["what"], table["period"], strict=True)) == [
        (ENDED, "end", WEEKS[26]),
        (BACK, "end", WEEKS[90]),
        (BACK, "return", WEEKS[110]),
        (FELL, "jump", WEEKS[114]),
        (ROSE, "jump", WEEKS[118]),
        (LAUNCHED, "launch", WEEKS[120]),
    ]
    np.testing.assert_allclose(table["before"], [1000, 60, 0, 40, 20, 0], rtol=0.25)
    np.testing.assert_allclose(table["after"], [0, 0, 60, 6, 100, 25], rtol=0.25)


def test_forecasts_and_orders_follow_the_changes(fit):
    mean = fit.predict(4).mean() / 4
    np.testing.assert_allclose(mean[[FELL, LAUNCHED, ROSE, BULK, BACK]], [6, 25, 100, 50, 60], 0.2)
    assert mean[ENDED] < 2
    assert eb.replenish(fit, **TERMS).order[ENDED] == 0


def test_changes_are_said_in_a_planners_words(fit):
    notes, summary = fit._notes(), fit.summary()
    assert notes[FELL].startswith("fell from ")
    assert notes[FELL].endswith(" a week in March")
    assert notes[ENDED].startswith("stopped selling in July 2023, from ")
    assert notes[LAUNCHED].startswith("began selling in April, at ")
    assert notes[BULK] is None
    assert f"item {ROSE} {notes[ROSE]}." in summary


def test_a_bulk_order_in_the_last_period_is_not_yet_a_jump(sales):
    fit = eb.fit_history(sales[:, :127], dates=WEEKS)
    assert BULK not in fit.changes()["item"]
    assert fit.predict().quantile(0.5)[BULK] < 65


@pytest.mark.parametrize("known", [60, 40])
def test_a_step_of_the_whole_catalogue_is_its_own_and_no_items(known):
    mean = np.random.default_rng(0).gamma(2, 10, (60, 1)) * np.where(np.arange(60) < 50, 1, 0.5)
    sales = lumpy(mean)
    fit = eb.fit_history(sales[:, :known])
    fit = fit if known == 60 else fit.update(sales[:, known:])
    table = fit.changes()
    assert (table["item"], table["period"].tolist(), table["what"]) == ([None], [50], ["jump"])
    assert [*table["before"], *table["after"]] == pytest.approx(mean[:, [0, -1]].sum(0), rel=0.08)
    assert fit.predict().mean().sum() == pytest.approx(mean[:, -1].sum(), rel=0.05)
    assert "all items together fell from" in fit.summary()


def test_slow_and_lumpy_items_are_not_said_to_have_changed():
    rng = np.random.default_rng(0)
    sales = rng.poisson(rng.gamma(2, 0.1, (500, 1)), (500, 48)) * rng.integers(1, 9, (500, 1))
    assert len(eb.fit_history(sales).changes()["item"]) <= 5


def test_items_share_the_catalogues_shocks_and_its_drift_widens_every_interval():
    rng = np.random.default_rng(0)
    common = np.exp(rng.normal(0, 0.1, 200) + rng.normal(0, 0.04, 200).cumsum())
    fit = eb.fit_history(rng.poisson(rng.uniform(2000, 9000, (50, 1)) * common))
    totals = np.log(fit.sample(24, 2000).sum(axis=1))
    assert totals[:, 0].std() == pytest.approx(np.hypot(0.1, 0.065), rel=0.3)
    assert totals[:, 23].std() == pytest.approx(np.sqrt(0.014 + 23 * 0.04**2), rel=0.35)
    near, far = (fit.predict(start=step) for step in (0, 23))
    assert (far.var() / far.mean() ** 2 > 1.8 * near.var() / near.mean() ** 2).all()
    orders = eb.replenish(fit, **TERMS).order  # three periods' demand, and a margin for shocks
    assert (orders > 1.1 * fit.predict(start=2).mean()).all()


def test_one_items_fall_is_no_trend_of_a_tiny_catalogue():
    fit = eb.fit_history([[40] * 12 + [6] * 8, [9] * 20])
    assert fit.predict(5).mean()[1] == pytest.approx(45, rel=0.05)
