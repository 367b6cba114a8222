"""Simulated stories and public contests, with the network's full training."""

import numpy as np
import pytest

import eb_jax as eb
from experiments.shop import accuracy, stories

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("story", stories.STORIES)
def test_a_story_is_forecast_near_its_truth(story, seed):
    ratio, passed = stories.judge(story, seed)
    assert passed, f"the forecast is {ratio:.2f} times the truth"


@pytest.mark.parametrize("growth", [0.02, -0.02])
def test_steady_growth_is_carried_through_the_next_year(growth):
    rng = np.random.default_rng(0)
    mean = rng.gamma(2, 1.5, (300, 1)) * np.exp(growth * np.arange(48))
    months = (np.datetime64("2022-01") + np.arange(36).astype("m8[M]")).astype("M8[D]")
    fit = eb.fit_history(rng.poisson(mean[:, :36]), dates=months)
    assert fit.predict(12).mean().sum() == pytest.approx(mean[:, 36:].sum(), rel=0.08)


@pytest.mark.parametrize(("new", "periods"), [(200, 1), (200, 2), (200, 3), (190, 3), (160, 5)])
def test_a_shop_that_has_just_opened_goes_on_selling(new, periods):
    rng = np.random.default_rng(periods)
    rates = rng.gamma(1.5, 6, 200) + 0.2
    sales = rng.poisson(rates[:, None] * rng.gamma(4, 0.25, (200, 40)))
    sales[:new, :-periods] = 0
    fit = eb.fit_history(sales)
    for start in 0, 2, 7:
        total = fit.predict(start=start).mean()[:new].sum()
        assert total == pytest.approx(rates[:new].sum(), rel=0.15)


# As measured in one earlier window. When the model improves, lower them.
LOSSES = {
    "m5": 0.2208,
    "car parts": 0.863,
    "hospital": 0.6195,
    "prescriptions": 0.8191,
    "bakery": 0.5089,
    "pasta with promotions": 0.4196,
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_contests_loss_is_within_two_percent_of_its_record(data_dir, name):
    assert accuracy.loss(name, accuracy.forecast, earlier=True, windows=1) < 1.02 * LOSSES[name]
