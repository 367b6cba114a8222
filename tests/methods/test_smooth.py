import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eb_jax as eb
from eb_jax.core.histogram import Histogram
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.npmle.driver import maximise
from experiments import choice, reference
from tests.catalogues import ORDINARY


@pytest.mark.parametrize("unequal", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_candidate_is_the_best_mixture_of_its_shape(unequal):
    rng = np.random.default_rng(3)
    exposure = rng.uniform(0.3, 4, 32) if unequal else np.ones(32)
    counts = rng.poisson(rng.choice([0.3, 9], 32) * exposure)
    shapes = np.geomspace(1, 256, 7)
    data = Histogram(counts[None].astype(float), exposure[None], np.ones((1, 32)))
    with jax.enable_x64(True):
        found = maximise(data, Limits(1e-6, 200, np.inf), 1 / shapes[None])

    for candidate, shape in enumerate(shapes):

        def chances(means, shape=shape):
            return stats.nbinom.pmf(counts, shape, shape / (shape + means[:, None] * exposure))

        marginal = found.means.weights[0, candidate] @ chances(found.means.atoms[0, candidate])
        gradient = (chances(np.linspace(0, 6, 2000) ** 2) / marginal).mean(axis=1)
        assert gradient.max() <= 1 + 1e-6
        assert found.log_likelihood[0, candidate] == pytest.approx(np.log(marginal).sum())


def test_the_prior_is_sharp_or_smooth_as_the_data_are():
    def share_between_two_and_four(rates):
        prior = eb.fit(np.random.default_rng(1).poisson(rates), method="smooth").prior
        return (
            prior.weights
            @ np.diff(stats.gamma.cdf([[2], [4]], prior.shapes, 0, 1 / prior.rates), axis=0)[0]
        )

    assert share_between_two_and_four(np.resize([0.5, 6.0], 3000)) < 0.02
    even = stats.gamma(2, scale=1.5)
    expected = even.cdf(4) - even.cdf(2)
    found = share_between_two_and_four(even.ppf((np.arange(3000) + 0.5) / 3000))
    assert found == pytest.approx(expected, abs=0.04)


@pytest.mark.slow
def test_it_loses_less_profit_than_the_npmle_on_small_catalogues():
    found = choice.gaps(reference.study_priors()["weibull 3"], 100, 40, 7, ["npmle", "smooth"])
    assert 0 < found["smooth"] < 0.7 * found["npmle"]


@pytest.mark.slow
def test_heavy_real_tails_are_followed(data_dir):
    books = pd.read_csv(data_dir / "books.csv").sales_2022
    raf = pd.read_csv(data_dir / "raf.csv").iloc[:, 4:].sum(axis=1)
    for counts in (books, raf):
        fit = eb.fit(counts)
        assert fit.converged
        assert fit.log_likelihood > eb.fit(counts, method="gamma").log_likelihood + 5
        assert fit.predict(counts.max()).mean() == pytest.approx(counts.max(), rel=0.2)


@pytest.mark.slow
def test_it_runs_under_jit():
    def means(x):
        return eb.fit(x, method="smooth").predict(x).mean()

    counts = ORDINARY[:12]
    with jax.enable_x64(True):
        traced = np.asarray(jax.jit(means)(counts))
    np.testing.assert_allclose(traced, means(counts), rtol=1e-3)


def test_a_candidate_that_misses_its_tolerance_is_reported():
    counts = np.repeat(np.arange(7), [52_000, 17_000, 15_000, 9_000, 5_000, 1_000, 1_000])
    with pytest.warns(eb.ConvergenceWarning, match="raise max_iterations"):
        assert not eb.fit(counts, method=eb.Smooth(max_iterations=1)).converged
