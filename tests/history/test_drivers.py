"""Holidays, many labels, and numbers in any unit, in simulated shops."""

import tracemalloc

import numpy as np
import pytest

import eb_jax as eb
from eb_jax.history.data.calendar import as_calendar
from eb_jax.history.data.holidays import holiday_drivers

EASTERS = np.array(["2022-04-17", "2023-04-09", "2024-03-31", "2025-04-20"], "M8[D]")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_moving_holiday_and_the_day_before_it_are_foreseen(rng):
    days = np.arange("2022-01-03", "2025-04-24", dtype="M8[D]")
    lift = np.where(np.isin(days, EASTERS - 3), 2, np.where(np.isin(days, EASTERS - 2), 0.3, 1))
    fit = eb.fit_history(
        rng.poisson(20 * lift[:-10], (20, len(days) - 10)), dates=days, holidays="DE"
    )
    means = [fit.predict(start=step).mean().mean() / 20 for step in range(10)]
    np.testing.assert_allclose(means, lift[-10:], rtol=0.15)
    assert "day before Good Friday" in fit.effects()["level"]


def test_a_moving_holiday_is_foreseen_by_week(rng):
    weeks = np.arange("2022-01-03", "2025-05-05", 7, dtype="M8[D]")
    lift = np.where(np.isin(weeks, EASTERS - 6), 1.8, 1)
    sales = rng.poisson(20 * lift[:-6], (30, len(weeks) - 6))
    fit = eb.fit_history(sales, dates=weeks, holidays="de")
    means = [fit.predict(start=step).mean().mean() / 20 for step in range(6)]
    np.testing.assert_allclose(means, lift[-6:], rtol=0.1)


def test_a_part_of_a_country_has_its_own_holidays():
    days = as_calendar(["2025-01-06", "2025-01-07"], 2)
    assert [holiday_drivers(x, days, 2)["holiday"][0, 0] for x in ("DE", "DE-BY")] == [
        "",
        "Epiphany",
    ]


@pytest.mark.parametrize(
    ("code", "dates", "message"),
    [
        ("XX", ["2025-01-06", "2025-01-07"], "ISO country code .* not 'XX'"),
        ("DE-ZZ", ["2025-01-06", "2025-01-07"], "The parts of DE are .*BY"),
        ("DE", None, "needs sales with dates"),
    ],
)
def test_holidays_that_cannot_be_known_are_refused(code, dates, message):
    with pytest.raises(eb.InputError, match=message):
        eb.fit_history([[1, 2]], dates=dates, holidays=code)


@pytest.mark.parametrize("labels", [5, 300])
def test_a_driver_may_have_hundreds_of_labels_that_differ_by_item(rng, labels):
    codes, lifts = rng.integers(-labels, labels, (300, 61)).clip(-1), rng.uniform(0.5, 3, labels)
    mean = 15 * np.r_[lifts, 1][codes]
    offer = np.r_[[f"offer {at}" for at in range(labels)], [""]][codes]
    fit = eb.fit_history(rng.poisson(mean[:, :59]), drivers={"offer": offer[:, :59]})
    fit = fit.update(rng.poisson(mean[:, 59]), drivers={"offer": offer[:, 59:]})
    assert np.quantile(np.abs(fit.predict().mean() / mean[:, 60] - 1), 0.95) < 0.15


def test_free_text_is_refused_before_it_takes_memory(rng):
    notes = np.full((1000, 100), "fine", object)
    notes[3, 4] = "x" * 2000
    sales = rng.poisson(2, notes.shape)
    tracemalloc.start()
    try:
        with pytest.raises(eb.InputError, match=r"'note' has one of 2,000.*free text"):
            eb.fit_history(sales, drivers={"note": notes})
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("values", ["many", "two"])
@pytest.mark.parametrize("items", [1, 20])
@pytest.mark.parametrize(("unit", "origin"), [(1.8, 32), (1, 273.15), (1e-6, 0), (1, 1e9)])
def test_a_number_forecasts_alike_in_any_unit_and_origin(rng, values, items, unit, origin):
    warmth = (
        rng.uniform(-2, 25, (items, 31)) if values == "many" else rng.integers(0, 2, (items, 31))
    )
    sales = rng.poisson(3 * np.exp(1.5 * warmth[:, :30] / warmth.max()), (20, 30))
    plain, other = (
        eb.fit_history(sales, drivers={"warmth": x}).predict(2).mean()
        for x in (warmth, unit * warmth + origin)
    )
    np.testing.assert_allclose(other, plain, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "price"), [("UnitPrice", True), ("prix_vente", True), ("surprise", False)]
)
def test_only_a_name_makes_a_price(rng, name, price):
    values = rng.choice([4.0, 4.5, 5.0], (20, 30))
    fit = eb.fit_history(rng.poisson(400 / values**2), drivers={name: values})
    assert ("elasticity" in fit.summary()) == price


def test_the_dip_beside_a_promotion_is_foreseen(rng):
    promo = rng.random((60, 83)) < 0.08
    near = sum(np.roll(promo, shift, axis=1) for shift in (-2, -1, 1, 2)) / 4
    mean = 20 * np.where(promo, 2, np.exp(-2 * near))
    fit = eb.fit_history(rng.poisson(mean[:, :79]), drivers={"promo": promo})
    np.testing.assert_allclose(fit.predict().mean(), mean[:, 79], rtol=0.12)
