"""Simulated stories and public contests, with the network's full training."""

import pytest

from experiments.shop import accuracy, stories

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("story", stories.STORIES)
def test_a_story_is_forecast_near_its_truth(story, seed):
    ratio, passed = stories.judge(story, seed)
    assert passed, f"the forecast is {ratio:.2f} times the truth"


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
