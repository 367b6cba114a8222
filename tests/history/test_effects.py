"""Simulated shops, whose effects are known."""

import numpy as np
import pytest

import eb_jax as eb
from eb_jax.history import learning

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


@pytest.mark.parametrize("shut", [0, np.nan])
@pytest.mark.parametrize("items", [3, 40])
def test_closed_days_have_no_demand_and_do_not_lower_the_others(rng, shut, items):
    units = np.where(np.arange(61) % 7 == 6, shut, rng.poisson(20, (items, 61)))
    fit = eb.fit_history(units, dates=MONDAY + np.arange(61))
    np.testing.assert_allclose(totals(fit, 3) / items, [20, 0, 20], rtol=0.1)
    assert not fit.sample(3, 20)[..., 1].any()
    assert "no demand is expected: Sun" in fit.summary()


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
