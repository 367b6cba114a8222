"""What each mechanism of the history model earns, by switching it off."""

from argparse import Namespace
from unittest import mock

import jax
import numpy as np

from eb_jax.history.hyperparameters import HYPER
from experiments.history.panels import show
from experiments.shop import accuracy, stories

CONTESTS = "m5", "car parts", "hospital", "prescriptions", "bakery", "pasta with promotions"
SEEDS = 100, 101
NEVER, ALWAYS = 1e-12, 1e12
OFF = {
    "Jumps": {"jump": NEVER},
    "Ends": {"end": NEVER, "unlaunched": NEVER},
    "Outliers": {"outlier": NEVER},
    "Learned rates": {"estimation_steps": ()},
    "Own lumps": {"adaptation": NEVER},
    "Idle periods": {"zero_inflation": 0.0},
    "Network": {"weight_limit": 0.0, "change_limit": 0.0, "network_precision": ALWAYS},
    "Catalogue's course": {"fewest_sellers": ALWAYS},
    "Trend": {"trend_error": ALWAYS},
    "Own spread of effects": {"own_freedom": ALWAYS},
    "Recent years first": {"effect_memory": 1.0},
    "Gaps left out": {"telling_silence": ALWAYS},
    "Off-seasons and troughs": {"out_of_season": NEVER, "trough": 0.0},
    "Days beside a promotion": {"beside": 0},
    "Campaigns": {"campaign": ALWAYS},
}


def scores() -> tuple[np.ndarray, list[str]]:
    """The loss in one earlier window of each contest, and the stories that failed."""
    jax.clear_caches()  # kernels hold the constants that they were traced with
    losses = [accuracy.loss(name, accuracy.forecast, True, 1) for name in CONTESTS]
    told = ((story, seed) for story in stories.STORIES for seed in SEEDS)
    return np.array(losses), [each[0].__name__ for each in told if not stories.judge(*each)[1]]


def row(name: str, whole: np.ndarray) -> list[str]:
    with mock.patch.multiple(HYPER, **OFF[name]):
        losses, failed = scores()
    return [name, *(f"{change:+.1f}" for change in 100 * (losses / whole - 1)), _listed(failed)]


def _listed(failed: list[str]) -> str:
    return ", ".join(dict.fromkeys(failed)).replace("_", " ")


def report(_: Namespace) -> None:
    whole, failed = scores()
    title = f"The change in loss, in %. With everything on, these fail: {_listed(failed) or 'none'}"
    show(title, ["Without", *CONTESTS, "Stories failed"], (row(name, whole) for name in OFF))
