"""Odd things that a few cells of a simulated weekly shop may hold, and that must not mislead."""

import numpy as np
import pytest

import eb_jax as eb

WEEKS = np.datetime64("2022-01-03") + 7 * np.arange(140)
NOW = 130
STRAY, BULK, COIN = 0, 1, slice(2, 7)


def shop(seed=0):
    return np.random.default_rng(seed).lognormal(3, 1, (100, 1)) * np.ones(len(WEEKS))


def sold(mean):
    rng = np.random.default_rng(1)
    return rng.poisson(mean * rng.gamma(25, 1 / 25, mean.shape)).astype(float)


def fitted(sales, now=NOW, **more):
    return eb.fit_history(sales[:, :now], dates=WEEKS, **more)


@pytest.fixture(scope="module")
def odd_items():
    mean = shop()
    mean[STRAY], mean[BULK] = 1000 * (np.arange(140) < 100), 200
    mean[COIN] = 400 * (np.random.default_rng(2).random((5, 140)) < 0.5)
    mean[COIN, NOW - 5 : NOW] = 400 * (np.arange(5) < 5 - np.arange(5)[:, None])
    sales = sold(mean)
    sales[STRAY, NOW - 1], sales[BULK, NOW - 1] = 1, 4000
    fit = fitted(sales)
    orders = eb.replenish(fit, on_hand=0, lead_time=2, holding_cost=1, shortage_cost=19)
    return fit.predict().mean(), orders.order, fit.changes()


def test_one_stray_unit_does_not_revive_an_item(odd_items):
    mean, order, changes = odd_items
    assert mean[STRAY] < 20
    assert order[STRAY] < 5
    assert [x for at, x in zip(changes["item"], changes["what"], strict=True) if at == STRAY] == [
        "end"
    ]


def test_a_bulk_order_in_the_last_period_is_not_yet_a_jump(odd_items):
    assert 170 < odd_items[0][BULK] < 300


def test_an_item_that_sells_every_other_week_outlives_a_few_zeros(odd_items):
    np.testing.assert_allclose(odd_items[0][COIN], 200, rtol=0.4)


def test_one_item_does_not_speak_for_those_that_were_not_observed():
    mean = shop()
    sales = sold(mean)
    sales[0, NOW:] *= 10
    sales[1:, NOW:] = np.nan
    for fit in fitted(sales).update(sales[:, NOW : NOW + 3]), fitted(sales, NOW + 3):
        assert fit.predict().mean()[1:].sum() == pytest.approx(mean[1:, 0].sum(), rel=0.05)
        assert fit.changes()["item"] == [0]


@pytest.mark.parametrize(
    ("weeks", "factor"), [(slice(-10, -2), 0.05), (slice(-1, None), 0.15), (slice(-1, None), 6)]
)
def test_a_reopening_is_believed_and_one_odd_week_is_not(weeks, factor):
    mean = shop()[:, :NOW]
    mean[:, weeks] *= factor
    assert fitted(sold(mean)).predict().mean().sum() == pytest.approx(mean[:, 0].sum(), rel=0.15)


def test_a_part_week_does_not_undo_a_step():
    mean = shop()[:, :NOW]
    mean[:, -15:-1] *= 2
    assert fitted(sold(mean)).predict().mean().sum() > 0.65 * mean[:, -2].sum()


def test_strays_of_many_ended_items_are_no_comebacks():
    mean = shop()
    mean[:8] = 300 * (np.arange(140) < 100)
    sales = sold(mean)
    sales[np.arange(8), NOW - 1 - 2 * np.arange(8)] = sales[np.arange(8), 105 + np.arange(8)] = 1
    demand = fitted(sales).predict()[:8]
    assert demand.mean().max() < 30
    assert not demand.quantile(0.8).any()


def test_deep_cuts_of_a_few_items_are_no_slips():
    price = np.where(np.random.default_rng(3).random((100, 140)) < 0.1, 9.5, 10.0)
    price[:5, NOW - 4 : NOW], price[:5, NOW:] = 5, 10
    mean = shop() * (price / 10) ** -2
    forecast = fitted(sold(mean), drivers={"price": price}).predict().mean()
    assert forecast[:5].sum() == pytest.approx(mean[:5, NOW].sum(), rel=0.2)


def test_items_that_stay_while_most_end_have_not_changed():
    mean = shop()
    mean[:60, NOW:] = 0
    sales = sold(mean)
    changes = fitted(sales).update(sales[:, NOW : NOW + 8]).changes()
    assert not [at for at in changes["item"] if at is not None and at >= 60]
    ends = [row for row, what in enumerate(changes["what"]) if what == "end"]
    before = changes["before"][ends] / mean[[changes["item"][row] for row in ends], 0]
    assert np.median(before) == pytest.approx(1, abs=0.1)


def test_a_slip_in_one_items_prices_neither_stops_it_nor_excuses_anothers():
    price = np.where(np.random.default_rng(3).random((100, 140)) < 0.1, 7.0, 10.0)
    mean = shop() * (price / 10) ** -2
    price[0, 50] /= 100
    price[1, NOW] /= 100
    price[2, NOW - 10 :] *= 100
    with pytest.warns(UserWarning, match="far outside its history"):
        forecast = fitted(sold(mean), drivers={"price": price}).predict().mean() / mean[:, NOW]
    assert forecast[1] < 6
    assert 0.4 < forecast[2] < 2
