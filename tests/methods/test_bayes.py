"""Hierarchical Bayes, against its posterior on a grid."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import eb_jax as eb
from eb_jax.methods.bayes.inference import sample

COUNTS = np.random.default_rng(0).negative_binomial(2, 0.4, 60)
slow = pytest.mark.slow  # every family and kind of inference is a compilation of its own
SETTINGS = [
    ("gamma", "nuts"),
    pytest.param("lognormal", "nuts", marks=slow),
    pytest.param("weibull", "nuts", marks=slow),
    pytest.param("gamma", "svi", marks=slow),
]


@pytest.fixture(scope="module")
def fit():
    return eb.fit(COUNTS, method="bayes")


def quadrature(family, counts):
    """The hyperparameters' logs (points, 2), their chances, and P[next | count] for count < 15."""
    centre = np.log((counts.sum() + 0.5) / counts.size)
    grid = np.meshgrid(centre + np.linspace(-1, 1.2, 45), np.linspace(-3, 1, 45))
    points = np.stack(grid, axis=-1).reshape(-1, 2)
    mean, spread = np.exp(points.T[..., None])
    prior = {
        "gamma": stats.gamma(spread**-2, scale=mean * spread**2),
        "lognormal": stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2)),
        "weibull": stats.weibull_min(1 / spread, scale=mean / special.gamma(1 + spread)),
    }[family]
    edges = np.r_[0, np.geomspace(1e-3, 200, 1000)]
    masses = np.diff(prior.cdf(edges))
    poisson = stats.poisson.pmf(np.arange(40), (edges[1:] + edges[:-1])[:, None] / 2)
    marginal = masses @ poisson
    log_prior = stats.norm.logpdf(points, [centre, 0], [3, 1]).sum(axis=1)
    chances = special.softmax(log_prior + np.log(marginal[:, counts]).sum(axis=1))
    posteriors = (chances[:, None] / marginal[:, :15]).T @ masses * poisson[:, :15].T
    return points, chances, posteriors @ poisson


@pytest.mark.parametrize(("family", "inference"), SETTINGS)
def test_posterior_and_predictions_match_quadrature(family, inference):
    fit = eb.fit(COUNTS, method=eb.Bayes(family, inference))
    points, chances, predictive = quadrature(family, COUNTS)
    mean = chances @ points
    deviation = np.sqrt(chances @ (points - mean) ** 2)
    np.testing.assert_allclose((fit.draws.mean(axis=(0, 1)) - mean) / deviation, 0, atol=0.1)
    np.testing.assert_allclose(fit.draws.std(axis=(0, 1)), deviation, rtol=0.1)
    found = fit.predict(np.arange(15)).pmf(np.arange(40)[:, None]).T
    np.testing.assert_allclose(found, predictive, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "inference"), SETTINGS)
def test_awkward_catalogues_converge_to_plans_that_expect_what_was_sold(family, inference):
    rng = np.random.default_rng(1)
    heavy = rng.poisson(rng.lognormal(1, 1.5, 50_000))
    catalogues = [[3], [0] * 20, [5] * 20, [1] + [0] * 100_000, [*COUNTS, 10**8], COUNTS + 1, heavy]
    fits = eb.fit_many(catalogues, method=eb.Bayes(family, inference))
    for fit, counts in zip(fits, catalogues, strict=True):
        demand = fit.predict(counts)
        assert np.isfinite(eb.newsvendor(demand, 1.0, 0.4).expected_profit).all()
        assert demand.mean().mean() == pytest.approx(np.mean(counts), rel=0.1, abs=0.02)


def test_predictions_average_over_all_draws(fit):
    posterior = fit.to_arviz(log_likelihood=False).posterior
    shape, rate = (posterior[name].values.reshape(-1, 1) for name in ("shape", "rate"))
    k = np.arange(60)
    for count, exposure in [(9, 0.5), (0, 0.0)]:
        each = stats.nbinom.pmf(k, shape + count, (rate + exposure) / (rate + exposure + 2))
        found = fit.predict(count, 2.0, exposure).pmf(k)
        np.testing.assert_allclose(found, each.mean(axis=0), atol=3e-4)
    averaged = eb.fit(COUNTS, method=eb.Oracle(fit.prior))
    assert fit.log_likelihood == pytest.approx(averaged.log_likelihood)


def test_arviz_agrees_with_the_diagnostics_after_saving_and_loading(fit, tmp_path):
    import arviz  # not on collection, when workers would race to write its daily stamp

    fit.save(tmp_path / "fit.ebfit")
    loaded = eb.load(tmp_path / "fit.ebfit")
    np.testing.assert_array_equal(loaded.predict(COUNTS).mean(), fit.predict(COUNTS).mean())
    data, names = loaded.to_arviz(), ["mean", "spread"]
    assert set(arviz.summary(data).index) == {*names, "shape", "rate"}
    assert max(arviz.rhat(data)[name] for name in names) == pytest.approx(fit.r_hat, abs=1e-3)
    sizes = arviz.ess(data), arviz.ess(data, method="tail", prob=(0.05, 0.95))
    assert min(size[name] for size in sizes for name in names) == pytest.approx(fit.ess, rel=0.1)

    shape, rate = (data.posterior[name].values[..., None] for name in ("shape", "rate"))
    pointwise = stats.nbinom.logpmf(np.sort(COUNTS), shape, rate / (1 + rate))
    np.testing.assert_allclose(data.log_likelihood["count"].values, pointwise, rtol=1e-9)
    loo = arviz.loo(data)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert 1 < fit.log_likelihood - elpd < 3  # about one for each hyperparameter


def test_loo_is_left_out_where_items_cannot_be_listed():
    for weights, why in [([1.5, 2, 1], "whole weights"), ([10**6, 10**5, 100], "2 GB")]:
        fit = eb.fit([0, 1, 4], weights=weights, method="bayes")
        with pytest.warns(UserWarning, match=why):
            assert not hasattr(fit.to_arviz(), "log_likelihood")


def test_draws_depend_on_the_seed_but_not_on_neighbours_or_size(fit, compilations):
    wide = np.arange(300).repeat(10)
    fits = eb.fit_many([wide, COUNTS[:9], COUNTS], method="bayes")
    assert "jit(sample)" not in compilations
    np.testing.assert_array_equal(fits[2].draws, fit.draws)
    np.testing.assert_allclose(fits.predict([0, 7]).mean()[2], fit.predict([0, 7]).mean())
    values, items = np.unique(COUNTS, return_counts=True)
    np.testing.assert_array_equal(eb.fit(values, weights=items, method="bayes").draws, fit.draws)
    assert not np.allclose(eb.fit(COUNTS, method=eb.Bayes(seed=1)).draws, fit.draws)
    sample.clear_cache()
    eb.fit(COUNTS, method="bayes")
    assert "jit(sample)" in compilations


def test_the_time_unit_is_immaterial(fit):
    in_seconds = eb.fit(COUNTS, exposure=3e7, method="bayes").predict([0, 9], horizon=3e7)
    np.testing.assert_allclose(in_seconds.mean(), fit.predict([0, 9]).mean(), rtol=0.02)


@slow
def test_finds_one_common_rate_under_exposures_of_every_size():
    rng = np.random.default_rng(2)
    exposure = 10 ** rng.uniform(0, 4, 400)
    counts = rng.poisson(0.01 * exposure)
    demand = eb.fit(counts, exposure, "bayes").predict(counts, exposure=exposure)
    np.testing.assert_allclose(demand.mean(), 0.01, rtol=0.15)


@slow
def test_by_default_only_catalogues_that_diverge_are_sampled_again(monkeypatch):
    catalogues = [COUNTS, [0] * 20, COUNTS[:30], [1] + [0] * 1000]
    with pytest.warns(eb.ConvergenceWarning):
        rough = eb.fit_many(catalogues, method=eb.Bayes(target_accept=0.6))
    careful = eb.fit_many(catalogues, method=eb.Bayes(target_accept=0.99))
    diverged = rough.divergences > 0
    assert 0 < diverged.sum() < len(catalogues)
    monkeypatch.setattr("eb_jax.methods.bayes.method._USUAL_ACCEPTANCE", 0.6)
    expected = np.where(diverged[:, None, None, None], careful.draws, rough.draws)
    np.testing.assert_array_equal(eb.fit_many(catalogues, method="bayes").draws, expected)


def test_divergences_are_reported():
    with pytest.warns(eb.ConvergenceWarning, match="diverged, so raise target_accept"):
        fit = eb.fit(COUNTS, method=eb.Bayes(target_accept=0.01))
    assert fit.divergences > 0
    assert not fit.converged


@pytest.mark.parametrize(("fault", "advice"), [("apart", "R-hat is"), ("sticky", "ESS is")])
def test_chains_that_do_not_mix_are_reported(fit, monkeypatch, fault, advice):
    draws = {
        "apart": fit.draws + 0.05 * np.arange(4)[:, None, None],
        "sticky": np.tile(fit.draws[:1, :25].repeat(20, axis=1), (4, 2, 1)),
    }[fault]
    statistics = jax.tree.map(lambda x: x[None], fit.statistics)
    monkeypatch.setattr(eb.Bayes, "_sample", lambda *_: (draws[None], statistics))
    with pytest.warns(eb.ConvergenceWarning, match=f"converge: {advice}.*raise draws"):
        assert not eb.fit(COUNTS, method="bayes").converged


def test_a_poor_approximation_is_reported(fit, monkeypatch):
    statistics = {"log_weight": np.random.default_rng(0).normal(0, 4, (1, 4, 1000))}
    monkeypatch.setattr(eb.Bayes, "_sample", lambda *_: (fit.draws[None], statistics))
    with pytest.warns(eb.ConvergenceWarning, match='ESS is.*inference="nuts"'):
        assert not eb.fit(COUNTS, method=eb.Bayes(inference="svi")).converged


@pytest.mark.parametrize(
    "setting",
    [{"family": "normal"}, {"inference": "hmc"}, {"seed": -1}, {"draws": 3}, {"target_accept": 1}],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(eb.InputError, match=f"{next(iter(setting))} must"):
        eb.Bayes(**setting)


def test_fitting_under_jit_names_a_method_that_can():
    with jax.enable_x64(True), pytest.raises(eb.InputError, match="gamma"):
        jax.jit(lambda counts: eb.fit(counts, method="bayes").log_likelihood)(COUNTS)
