"""Simulated shops, whose effects are known."""

import re

import numpy as np
import pytest

import eb_jax as eb
from eb_jax.history import learning
from eb_jax.history.effects.off_season import off_seasons

WEEK = np.array([1.0, 0.8, 0.8, 0.9, 1.2, 1.6, 0.7])
MONDAY = np.datetime64("2024-01-01")
MONTHS = np.datetime64("2022-01") + np.arange(36)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def lumpy(rng, mean, dispersion=0.1):
    return rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, mean.shape))


def totals(fit, steps):
    return np.array([fit.predict(start=step).mean().sum() for step in range(steps)])


def test_the_week_an_event_and_a_planned_promotion_are_foreseen(rng):
    promo, event = rng.random((100, 63)) < 0.15, np.where(np.arange(63) % 9 == 4, "market", "")
    promo[:, 56:] = np.arange(7) == 1
    mean = rng.gamma(3, 2, (100, 1)) * np.resize(WEEK, 63) * (1 + promo) * (1 + (event != "") / 2)
    fit = eb.fit_history(
        lumpy(rng, mean)[:, :56],
        dates=MONDAY + np.arange(56),
        drivers={"promo": promo, "event": event},
    )
    np.testing.assert_allclose(totals(fit, 7), mean[:, 56:].sum(axis=0), rtol=0.08)
    # Beyond the plan there is no promotion, and the calendar goes on.
    beyond = fit.predict(start=8).mean().sum()
    assert beyond == pytest.approx(mean[:, 57].sum() / 2, rel=0.08)
    table = fit.effects()
    assert table["factor"][table["effect"].index("promo")] == pytest.approx(2, rel=0.06)
    assert "market x1." in fit.summary()


@pytest.mark.parametrize("sampled", [False, True])
def test_elasticities_are_recovered_by_category(rng, sampled, monkeypatch):
    if sampled:  # the path of a catalogue too large to learn from whole
        monkeypatch.setattr(learning, "_MOST_SAMPLED", 60)
        monkeypatch.setattr(learning, "_FEWEST_SAMPLED", 60)
    category = np.arange(180) % 3
    elasticity = np.array([-3.0, -1.5, -4.0])
    cut = np.repeat(rng.choice([1, 1, 1, 0.9, 0.8, 0.7, 1.1], (180, 15)), 4, axis=1)
    cut = np.c_[cut, np.ones(180), np.full(180, 0.8)]
    units = lumpy(rng, rng.gamma(2, 2, (180, 1)) * cut ** elasticity[category, None])
    fit = eb.fit_history(
        units[:, :60],
        drivers={"price": cut * rng.uniform(1, 50, (180, 1))},
        attributes={"category": category.astype(str)},
    )
    found = np.log(fit.predict(start=1).mean() / fit.predict().mean()) / np.log(0.8)
    np.testing.assert_allclose(
        [found[category == k].mean() for k in range(3)], elasticity, atol=0.3
    )


def test_a_driver_of_noise_shrinks_to_nothing(drifting, drifting_fit, rng):
    fit = eb.fit_history(drifting[:, :24], drivers={"noise": rng.normal(size=(600, 30))})
    ours, plain = fit.predict().mean(), drifting_fit.predict().mean()
    assert np.abs(ours - plain).sum() < 0.025 * plain.sum()
    assert "noise: no clear effect" in fit.summary()


def test_one_december_is_a_season_for_the_catalogue_but_not_for_one_item(rng):
    mean = rng.gamma(3, 2, (200, 1)) * np.ones(36)
    units = lumpy(rng, mean)
    units[0, 11] = 8 * mean[0, 0]
    fit = eb.fit_history(units[:, :23], dates=MONTHS[:23])
    assert fit.predict().mean()[0] < 1.15 * fit.predict(start=1).mean()[0]
    mean[:, 11::12] *= 3
    fit = eb.fit_history(lumpy(rng, mean)[:, :23], dates=MONTHS[:23])
    np.testing.assert_allclose(totals(fit, 2), mean[:, 11:13].sum(axis=0), rtol=0.15)


@pytest.mark.parametrize("growth", [0.03, -0.02])
@pytest.mark.parametrize("dated", [False, True])
def test_a_trend_is_followed_and_then_levels_off(rng, growth, dated):
    mean = rng.gamma(3, 2, (100, 1)) * np.exp(growth * np.arange(42))
    fit = eb.fit_history(rng.poisson(mean[:, :36]), dates=MONTHS if dated else None)
    np.testing.assert_allclose(totals(fit, 6), mean[:, 36:].sum(axis=0), rtol=0.08)
    assert 0.5 < fit.predict(start=600).mean().sum() / mean[:, 36].sum() < 2


def test_a_new_item_borrows_from_its_category(rng):
    fast = np.arange(200) % 2 == 1
    units = lumpy(rng, rng.gamma(5, 0.2, (200, 1)) * np.where(fast, 20, 1)[:, None] * np.ones(12))
    units = np.where(np.arange(200)[:, None] < 2, np.nan, units)
    demand = eb.fit_history(units, attributes={"kind": np.where(fast, "a", "b")}).predict()
    np.testing.assert_allclose(demand.mean()[:2], [1, 20], rtol=0.25)


def test_a_campaign_takes_sales_from_the_items_left_out(rng):
    brand = np.arange(60) % 3
    breadth = rng.choice([0, 0, 0.4, 0.8], (3, 62))
    breadth[:, 60:] = [0, 0.8]
    promo = rng.random((60, 62)) < breadth[brand]
    mean = 10 * np.where(promo, 2, np.exp(-breadth[brand]))
    given = {"drivers": {"promo": promo}, "attributes": {"brand": brand, "odd": np.arange(60) % 2}}
    fit = eb.fit_history(lumpy(rng, mean)[:, :59], **given)
    fit = fit.update(lumpy(rng, mean)[:, 59], drivers={"promo": promo[:, 59:]})
    ratio, left_out = fit.predict(start=1).mean() / fit.predict().mean(), ~promo[:, 61]
    assert ratio[left_out].mean() == pytest.approx(np.exp(-0.8), rel=0.15)
    assert ratio[~left_out].mean() == pytest.approx(2, rel=0.15)
    assert re.search(r"promo across the brand: .*25% more, own off x0\.[78]", fit.summary())


@pytest.mark.parametrize("change", [1.2, 0.85])
@pytest.mark.parametrize("seen_by", ["fit", "update"])
def test_a_lasting_change_of_price_holds_beyond_the_plan(rng, change, seen_by):
    price = np.where(rng.random((60, 60)) < 0.15, 0.8, 1) * np.ones((60, 1))
    price[:, 54:] = change
    units, known = lumpy(rng, 20 * price**-2.0), 60 if seen_by == "fit" else 54
    fit = eb.fit_history(units[:, :known], drivers={"price": price[:, :known]})
    for period in range(known, 60):
        fit = fit.update(units[:, period], drivers={"price": price[:, period]})
    np.testing.assert_allclose(totals(fit, 3) / 60, 20 / change**2, rtol=0.08)


def test_a_driver_that_is_not_planned_stays_near_its_recent_level(rng):
    warmth = 12 - 10 * np.cos(np.arange(60) / 19) + rng.normal(0, 2, 60)
    listed = rng.random((60, 60)) < 0.85
    listed[:, -1] = True
    mean = 10 * np.exp(0.07 * warmth) * np.where(listed, 1, 0.3)
    fit = eb.fit_history(lumpy(rng, mean), drivers={"warmth": warmth, "listed": listed})
    assert fit.predict().mean().mean() == pytest.approx(10 * np.exp(0.07 * 22), rel=0.15)


def test_prices_of_zero_before_a_launch_leave_it_a_price(rng):
    price, early = rng.choice([1, 1, 0.8], (60, 40)), np.arange(40) < rng.integers(25, size=(60, 1))
    units = np.where(early, np.nan, lumpy(rng, 20 * price**-2.0))
    assert "elasticity -" in eb.fit_history(units, drivers={"price": price * ~early}).summary()


@pytest.mark.slow
@pytest.mark.parametrize(("otherwise", "told"), [(0, False), (0, True), (4, True)])
def test_christmas_goods_have_a_season_of_their_own(rng, otherwise, told):
    weeks = MONDAY + 7 * np.arange(160)
    mean = rng.gamma(2, 5, (60, 1)) * np.ones(160)
    mean[:6] = np.where(weeks.astype("M8[M]").astype(int) % 12 == 11, 40, otherwise)
    attributes = {"gift": np.arange(60) < 6} if told else None
    fit = eb.fit_history(lumpy(rng, mean)[:, :148], dates=weeks, attributes=attributes)
    season = fit.predict(12).mean() / mean[:, 148:].sum(axis=1)
    assert (season[:6].mean(), season[6:].mean()) == pytest.approx((1, 1), rel=0.25)
    assert fit.predict().mean()[:6].mean() < otherwise + 1.5


def test_lumps_that_happen_to_recur_are_no_season(rng):
    lumps = rng.poisson(0.1, (5000, 3, 12)).astype(float)
    lumps[0, :, 11] = 4
    seasonal = off_seasons(lumps, np.ones_like(lumps), [], np.zeros((5000, 12))).min(axis=1) < -1
    assert seasonal[0]
    assert seasonal.mean() < 0.002


def test_one_step_up_is_no_season(rng):
    mean = rng.gamma(2, 10, (60, 1)) * np.where(np.arange(64) < 30, 1, 2)
    fit = eb.fit_history(lumpy(rng, mean), dates=MONDAY + 7 * np.arange(64))
    assert fit.predict(20, start=20).mean().sum() == pytest.approx(20 * mean[:, -1].sum(), rel=0.1)


def test_a_slump_in_one_year_of_two_is_no_season(rng):
    mean = rng.gamma(2, 10, (60, 1)) * np.where(abs(np.arange(130) - 88) < 3, 0.2, 1)
    fit = eb.fit_history(lumpy(rng, mean), dates=MONDAY + 7 * np.arange(130))
    assert fit.predict(5, start=8).mean().sum() > 0.75 * 5 * mean[:, 0].sum()


@pytest.mark.slow
@pytest.mark.parametrize("dispersion", [1e-9, 0.3])
def test_demand_is_recovered_from_sales_that_sold_out(rng, dispersion):
    promo = rng.random((200, 63)) < 0.12
    mean = rng.gamma(2, 2, (200, 1)) * (1 + promo)
    demand, shelf = lumpy(rng, mean, dispersion)[:, :56], np.ceil(1.4 * mean.mean(1, keepdims=True))
    shelf = shelf * (rng.random(demand.shape) > 0.03)  # now and then there is nothing at all
    fit = eb.fit_history(
        np.minimum(demand, shelf), drivers={"promo": promo}, sold_out=demand >= shelf
    )
    assert fit.predict(7).mean().sum() == pytest.approx(mean[:, 56:].sum(), rel=0.04)
    assert fit.lost_sales.sum() == pytest.approx((demand - shelf).clip(0).sum(), rel=0.2)


@pytest.mark.slow
def test_an_item_that_always_sells_out_does_not_run_away(rng):
    demand = lumpy(rng, np.full((30, 60), 4.0))
    demand[0] = 99
    fit = eb.fit_history(np.minimum(demand, 6), sold_out=demand >= 6)
    assert 6 < fit.predict().mean()[0] < 30


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dates": MONDAY + np.array([0, 1, 2, 4])}, "evenly spaced, but 2024-01-03 is followed"),
        ({"dates": MONTHS[[0, 1, 3, 4]]}, "evenly spaced, but 2022-02-01 is followed"),
        ({"dates": MONTHS[3::-1]}, "must rise"),
        ({"dates": MONTHS[:3]}, "each of the 4 periods"),
        ({"dates": [1, 2, 3, 4]}, "must be datetime64"),
        ({"drivers": {"promo": [0, 1, 0]}}, r"'promo' has \(3,\)"),
        ({"drivers": {"promo": np.ones((3, 4))}}, "2 items"),
        ({"drivers": [0, 1, 0, 0]}, "must be a dict"),
        ({"sold_out": [0, 1]}, "shape of the sales"),
    ],
)
def test_bad_context_is_refused(given, message):
    with pytest.raises(eb.InputError, match=message):
        eb.fit_history([[1, 0, 2, 1], [0, 0, 1, 3]], **given)


def test_one_price_an_item_is_not_taken_for_one_a_date(rng):
    with pytest.raises(eb.InputError, match="'price' seems to have one for each item"):
        eb.fit_history(rng.poisson(2, (100, 12)), drivers={"price": rng.random(100)})


@pytest.mark.parametrize(
    ("driver", "message"),
    [
        ([0] * 12 + [1], "never varies"),
        ([[2.0] * 13, [5.0] * 13], "never varies"),
        (["", "fair"] * 6 + ["strike"], "no history of 'strike'"),
        ([4.0, 5.0] * 6 + [0.01], "far outside its history"),
    ],
)
def test_a_driver_that_cannot_be_used_as_given_draws_a_note(driver, message):
    with pytest.warns(UserWarning, match=message):
        fit = eb.fit_history([[6, 3] * 6, [9, 5] * 6], drivers={"d": driver})
    assert fit.predict().mean().max() < 40
