"""Every kind of fit survives a file, and files of format version 1 stay readable.

The files in saved_v1 were written from `FITS` by the first release. Never regenerate them.
"""

import json
import re
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest

import eb_jax as eb
from eb_jax.core.storage import KINDS

VERSION_1 = Path(__file__).parent / "saved_v1"
COUNTS = np.repeat([0, 1, 2, 3, 4, 6, 9], [30, 22, 15, 9, 5, 3, 1])
HISTORY = [[0, 1, 0, 0, 2, 0], [4, 6, 5, 7, 3, 5], [np.nan, np.nan, 0, 9, 0, 0]]

pytestmark = pytest.mark.filterwarnings("ignore::eb_jax.SeriesWarning")


class CommonRate(eb.Method):
    def estimate_prior(self, counts, exposure, weights):
        return eb.DiscretePrior(weights @ counts / (weights @ exposure), 1.0)


METHODS = {
    **{name: name for name in ("naive", "npmle", "gamma", "smooth", "bayes")},
    **{name: name for name in ("spline_plugin", "spline_full")},
    "bayes_svi": eb.Bayes(inference="svi"),
    "oracle": eb.Oracle(eb.GammaMixture([2.0, 5.0], [1.0, 0.5], [0.9, 0.1])),
    "own": CommonRate(),
}
FITS = {
    **{name: lambda m=m: eb.fit(COUNTS, method=m) for name, m in METHODS.items()},
    **{
        f"{name}_batch": lambda m=m: eb.fit_many([COUNTS, COUNTS[::2]], method=m)
        for name, m in METHODS.items()
        if name != "bayes_svi"
    },
    "exposures": lambda: eb.fit(COUNTS, np.linspace(1, 2, COUNTS.size), "gamma"),
    "history": lambda: eb.fit_history(HISTORY),
}


def predictions(fit):
    if isinstance(fit, eb.Fit):
        demand = fit.predict([0, 2, 12], exposure=[0, 1, 1])
    else:
        demand = fit.predict(horizon=2)
    return np.array([demand.mean(), demand.cdf(2)])


def assert_survives(fit, path):
    fit.save(path)
    loaded = eb.load(path)
    assert jax.tree.structure(loaded) == jax.tree.structure(fit)
    assert repr(loaded) == repr(fit)
    for new, old in zip(jax.tree.leaves(loaded), jax.tree.leaves(fit), strict=True):
        np.testing.assert_array_equal(new, old, strict=True)
    np.testing.assert_array_equal(predictions(loaded), predictions(fit))


# Fitting compiles for seconds, so most kinds are fitted afresh only in the slow tests.
@pytest.mark.parametrize(
    "name",
    [
        name if re.match("naive|oracle|own", name) else pytest.param(name, marks=pytest.mark.slow)
        for name in FITS
    ],
)
def test_a_new_fit_is_identical_after_loading(name, tmp_path):
    assert_survives(FITS[name](), tmp_path / "fit")


@pytest.mark.parametrize("name", FITS)
def test_version_1_predicts_as_it_did(name, tmp_path):
    fit = eb.load(VERSION_1 / f"{name}.ebfit")
    expected = json.loads((VERSION_1 / "predictions.json").read_text())[name]
    np.testing.assert_allclose(predictions(fit), expected, rtol=1e-6)
    assert_survives(fit, tmp_path / "again")


def test_there_is_a_file_of_every_kind():
    kinds = set()
    for path in VERSION_1.glob("*.ebfit"):
        with zipfile.ZipFile(path) as archive:
            kinds.update(re.findall(r'"kind": "(\w+)"', archive.read("fit.json").decode()))
    assert kinds == set(KINDS)


def test_a_loaded_bayes_fit_still_reaches_arviz():
    draws = eb.load(VERSION_1 / "bayes.ebfit").to_arviz()
    assert draws.log_likelihood["count"].shape[-1] == COUNTS.size
