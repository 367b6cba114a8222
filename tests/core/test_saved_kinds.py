"""Every kind of fit survives a file, and files of format version 1 stay readable.

The files in saved_v1 were written from `FITS` by the first release, and those in saved_v2 from
`LATER_FITS`. Never regenerate them.
"""

import json
import re
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest

import eb_jax as eb
from eb_jax.core.storage import KINDS, RETIRED

VERSION_1 = Path(__file__).parent / "saved_v1"
COUNTS = np.repeat([0, 1, 2, 3, 4, 6, 9], [30, 22, 15, 9, 5, 3, 1])
MIGRATED = 0.03  # how far a history's forecasts may move when a later model takes it over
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
TRAITS = {"kind": np.where(COUNTS > 1, "fast", "slow"), "price": np.linspace(9, 1, COUNTS.size)}
LATER_FITS = {
    "auto": lambda: eb.fit(COUNTS),
    "attributes": lambda: eb.fit(COUNTS, method="gamma", attributes=TRAITS),
    "bayes_sold_out": lambda: eb.fit(COUNTS, method=eb.Bayes(draws=300), sold_out=COUNTS > 5),
}


def predictions(fit):
    if isinstance(fit, eb.Fit):
        traits = fit._effects and {"kind": ["slow", "new", "fast"], "price": [8, None, 2]}
        demand = fit.predict([0, 2, 12], exposure=[0, 1, 1], attributes=traits)
    else:
        demand = fit.predict(horizon=2)
    return np.array([demand.mean(), demand.cdf(2)])


def assert_predicts(fit, expected, within):
    """The means to a share of themselves; and where a fit was migrated, the chances to 1."""
    means, chances = predictions(fit)
    np.testing.assert_allclose(means, expected[0], rtol=min(within, 1e-4))
    np.testing.assert_allclose(chances, expected[1], within, within if within == MIGRATED else 0)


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
    assert_predicts(fit, expected, MIGRATED if name == "history" else 1e-6)
    assert_survives(fit, tmp_path / "again")


@pytest.mark.parametrize("name", LATER_FITS)
def test_fits_of_totals_in_version_2_predict_as_they_did(name, tmp_path):
    folder = VERSION_1.with_name("saved_v2")
    fit, expected = eb.load(folder / f"{name}.ebfit"), (folder / "totals.json").read_text()
    np.testing.assert_allclose(predictions(fit), json.loads(expected)[name], rtol=1e-6)
    assert_survives(fit, tmp_path / "again")


def shop():
    """Simulated, with one of each thing that a history fit can hold."""
    rng, days = np.random.default_rng(0), np.arange(45)
    price, event = rng.choice([4.0, 5.0], (12, 45)), np.where(days % 10 == 3, "fair", "")
    promo = rng.random((12, 45)) < np.where(days % 9 < 3, 0.7, 0.05)
    rates = (1 + promo) * 300 / price**3 * rng.gamma(2, 0.5, (12, 45)) * (days % 7 > 0)
    units = rng.poisson(rates)[:, :42]
    return eb.fit_history(
        units.clip(max=8),
        dates=np.datetime64("2025-01-05") + days,
        attributes={"kind": list("ab") * 6},
        drivers={"price": price, "event": event, "promo": promo},
        sold_out=units >= 8,
    ).replace(items=np.array(list("ABCDEFGHIJKL"), object))


@pytest.mark.parametrize("name", ["history", "history_from_version_1"])
def test_history_fits_in_version_2_predict_as_they_did(name, tmp_path):
    """`shop()`, and version 1's history fit saved again."""
    folder = VERSION_1.with_name("saved_v2")
    fit, expected = eb.load(folder / f"{name}.ebfit"), (folder / "history.json").read_text()
    assert_predicts(fit, json.loads(expected)[name], MIGRATED)
    assert_survives(fit, tmp_path / "again")


def test_a_history_fit_in_version_3_predicts_as_it_did(tmp_path):
    """`shop()`."""
    folder = VERSION_1.with_name("saved_v3")
    fit, expected = eb.load(folder / "history.ebfit"), (folder / "history.json").read_text()
    assert_predicts(fit, json.loads(expected), 1e-4)
    assert_survives(fit, tmp_path / "again")


def test_there_is_a_file_of_every_kind():
    kinds = set()
    for path in VERSION_1.parent.glob("saved_v*/*.ebfit"):
        with zipfile.ZipFile(path) as archive:
            kinds.update(re.findall(r'"kind": "(\w+)"', archive.read("fit.json").decode()))
    assert kinds == {*KINDS, *RETIRED}


def test_a_loaded_bayes_fit_still_reaches_arviz():
    draws = eb.load(VERSION_1 / "bayes.ebfit").to_arviz()
    assert draws.log_likelihood["count"].shape[-1] == COUNTS.size
