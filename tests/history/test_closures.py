"""Simulated shops that sell 20 of each item on a day of trade."""

import numpy as np
import pytest

import eb_jax as eb
from eb_jax.history.data.calendar import as_calendar
from eb_jax.history.data.closures import Trade, before_opening

DAYS = np.datetime64("2024-01-01") + np.arange(63)  # from a Monday to a Sunday
SIX, FIVE, MARKET = ([1] * 6 + [0], [1] * 5 + [0] * 2, [0] * 5 + [1] * 2)


def sales(trading, shut=0.0, items=40):
    return np.where(trading, np.random.default_rng(0).poisson(20, (items, len(trading))), shut)


def next_week(fit):
    return np.array([fit.predict(start=day).mean().mean() / 20 for day in range(7)])


@pytest.mark.parametrize(("shut", "items"), [(0, 3), (np.nan, 3), (0, 40)])
def test_closed_days_have_no_demand_and_do_not_lower_the_others(shut, items):
    fit = eb.fit_history(sales(np.resize(SIX, 63), shut, items), dates=DAYS)
    np.testing.assert_allclose(next_week(fit), SIX, rtol=0.1)
    assert not fit.sample(7, 20)[..., 6].any()
    assert "no demand is expected: Sun" in fit.summary()


@pytest.mark.parametrize("shut", [0, np.nan])
@pytest.mark.parametrize(
    ("usual", "days", "trading", "expected"),
    [
        (SIX, [48], 1, SIX),
        (SIX, [55, 62], 1, [1] * 7),
        (SIX, range(35, 63, 7), 0, [0, *SIX[1:]]),
        (FIVE, range(42, 45), 0, FIVE),
        (FIVE, range(21, 56), 0, FIVE),
        (MARKET, [47, 48], 0, MARKET),
    ],
    ids=["one Sunday", "now Sundays", "no more Mondays", "a break", "five weeks off", "a market"],
)
def test_the_week_follows_the_shops_habit(shut, usual, days, trading, expected):
    record = np.resize(usual, 63)
    record[list(days)] = trading
    trade = Trade.of(as_calendar(DAYS, 63), sales(record, shut))
    np.testing.assert_array_equal(~trade.usually_shut(np.arange(63, 70)), expected)


def test_an_update_sees_new_opening_hours():
    fit = eb.fit_history(sales(np.resize(SIX, 63)), dates=DAYS).update(sales(np.ones(14)))
    np.testing.assert_allclose(next_week(fit), 1, rtol=0.1)


@pytest.mark.parametrize(("days", "shut"), [(1, 14), (7, 2)])
def test_a_fit_and_an_update_agree_that_a_shut_shop_will_reopen(days, shut):
    units, dates = sales(np.arange(50) < 50 - shut), DAYS[0] + days * np.arange(50)
    with pytest.warns(UserWarning, match=f"nothing sold in the last {shut} periods"):
        fit = eb.fit_history(units, dates=dates)
    updated = eb.fit_history(units[:, :-shut], dates=dates).update(units[:, -shut:])
    np.testing.assert_allclose([next_week(fit), next_week(updated)], 1, rtol=0.1)


def test_a_long_silence_or_a_yearly_one_is_no_closure():
    weeks = as_calendar(DAYS[0] + 7 * np.arange(120), 120)
    assert not Trade.of(weeks, sales(np.arange(120) < 110)).closed().any()
    once_and_yearly = ~np.isin(np.arange(120), [10, 30, 83])
    assert np.flatnonzero(Trade.of(weeks, sales(once_and_yearly)).closed()).tolist() == [10]


@pytest.mark.parametrize("on", [1.0, "holiday"])
@pytest.mark.parametrize(
    ("past", "shut", "expected"),
    [([10], 0, 0), ([10, 33], np.nan, 0), ([10], np.nan, 1), ([13, 20], 0, 1)],
    ids=["shut once", "twice no record", "once no record", "only on closed Sundays"],
)
def test_an_event_closes_the_shop_if_it_always_has(on, past, shut, expected):
    event = np.isin(np.arange(70), [*past, 65])
    units = sales((np.resize(SIX, 70) * ~event)[:63], shut)
    driver = np.where(event, on, type(on)())
    fit = eb.fit_history(units, dates=DAYS, drivers={"event": driver})
    np.testing.assert_allclose(next_week(fit)[1:4], [1, expected, 1], rtol=0.1)


@pytest.mark.parametrize(
    ("pattern", "items", "before"),
    [
        ("0001111", 20, 3),
        ("0000101", 20, 4),
        ("0001100011", 20, 0),
        ("0001111", 3, 0),
        ("00", 20, 0),
    ],
    ids=["a new shop", "with a day off", "an off-season", "too small to tell", "no sale"],
)
def test_the_time_before_a_shop_opened_is_told_from_no_demand(pattern, items, before):
    sales = np.tile([float(sold) for sold in pattern], (items, 1))
    assert before_opening(sales).tolist() == [at < before for at in range(len(pattern))]
