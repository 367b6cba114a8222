"""`sample` and `update` against `predict`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eb_jax as eb


@pytest.mark.parametrize("common", [False, True])
def test_paths_agree_with_predictions_of_every_window(drifting_fit, common):
    items = np.arange(0, 600, 10)
    fit = drifting_fit.replace(_forecaster=drifting_fit._forecaster.take(items))
    paths = fit._paths(np.arange(60), 6, 4096, 0) if common else fit.sample(6, 4096)
    for start, horizon in (0, 1), (5, 1), (1, 2), (0, 6):
        demand, drawn = fit.predict(horizon, start), paths[..., start : start + horizon].sum(axis=2)
        assert drawn.mean(axis=0).sum() == pytest.approx(demand.mean().sum(), rel=0.02)
        assert np.median(drawn.var(axis=0) / demand.var()) == pytest.approx(1, abs=0.06)
        levels = demand.quantile(np.array([0.1, 0.5, 0.95])[:, None])
        np.testing.assert_allclose(
            (drawn[:, None] <= levels).mean(0), demand.cdf(levels), atol=0.05
        )


def test_paths_follow_the_seed_and_like_items_differ():
    fit = eb.fit_history([[3, 5, 4, 4]] * 2)
    paths = fit.sample(2, 3000, seed=1)
    np.testing.assert_array_equal(paths, fit.sample(2, 3000, seed=1), strict=True)
    assert (paths != fit.sample(2, 3000, seed=2)).any()
    assert abs(np.corrcoef(paths[:, :, 0].T)[0, 1]) < 0.06
    assert np.corrcoef(paths[:, 0].T)[0, 1] > 0.06  # doubt about the rate is shared by the periods


def test_an_update_is_the_same_in_one_step_or_several_and_near_a_fresh_fit(drifting, drifting_fit):
    stepped = drifting_fit.update(drifting[:, 24]).update(drifting[:, 25:27])
    whole = drifting_fit.update(drifting[:, 24:27]).predict().mean()
    np.testing.assert_allclose(stepped.predict().mean(), whole, rtol=1e-4)
    fresh = eb.fit_history(drifting[:, :27]).predict().mean()
    assert np.abs(whole - fresh).sum() < np.abs(drifting_fit.predict().mean() - fresh).sum() / 3
    assert "27 periods" in stepped.summary()


def test_an_update_moves_the_calendar_on_and_takes_new_plans():
    rng, promo = np.random.default_rng(0), np.arange(60) % 5 == 0
    mean = np.where(np.arange(60) % 7 == 5, 20, 10) * (1 + promo)
    units = rng.poisson(mean, (50, 60))
    dates = np.datetime64("2024-01-01") + np.arange(49)
    fit = eb.fit_history(units[:, :49], dates=dates, drivers={"promo": promo[:49]})
    later = fit.update(units[:, 49:53], drivers={"promo": promo[49:]})
    means = [later.predict(start=step).mean().mean() for step in range(3)]
    np.testing.assert_allclose(means, mean[53:56], rtol=0.06)


def test_an_update_checks_its_input(drifting_fit):
    with pytest.raises(eb.InputError, match="a row for each of 600 items"):
        drifting_fit.update([1, 2])
    with pytest.raises(eb.InputError, match="whole numbers"):
        drifting_fit.update(np.full(600, -1))


def test_an_update_refuses_its_items_in_another_order():
    fit = eb.fit_history(pd.DataFrame([[0, 1, 0], [9, 8, 9]], index=["slow", "fast"]))
    assert fit.update(pd.Series({"slow": 0, "fast": 9})).predict().mean().argmax() == 1
    with pytest.raises(eb.InputError, match="new_units has the fit's items in another order"):
        fit.update(pd.Series({"fast": 9, "slow": 0}))


def test_a_fit_of_format_version_1_does_all_that_a_new_one_does():
    fit = eb.load(Path(__file__).parents[1] / "core/saved_v1/history.ebfit")
    assert "3 items x 6 periods" in fit.summary()
    mean = fit.predict().mean()
    np.testing.assert_allclose(fit.predict(start=1).mean(), mean, rtol=0.01)
    np.testing.assert_allclose(fit.sample(1, 20_000).mean(axis=(0, 2)), mean, rtol=0.1)
    assert (fit.update([0, 0, 0]).predict().mean() < mean).all()
