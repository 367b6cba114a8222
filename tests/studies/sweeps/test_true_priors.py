import numpy as np
import pytest
from scipy import integrate, stats

import eb_jax as eb
from eb_jax.studies.sweeps.true_priors import as_prior


@pytest.mark.parametrize("time", [2.0, 25.0])
@pytest.mark.parametrize(
    ("given", "truth"),
    [
        ("weibull(1.8, 3)", stats.weibull_min(1.8, scale=3)),
        ("Weibull(0.6, 2)", stats.weibull_min(0.6, scale=2)),
        ("lognormal(-1, 1.5)", stats.lognorm(1.5, scale=np.exp(-1))),
        ("half-normal(2)", stats.halfnorm(scale=2)),
        (stats.uniform(1, 7), stats.uniform(1, 7)),
    ],
)
def test_quadrature_matches_adaptive_integration(given, truth, time):
    prior = as_prior(given, time)
    for count in (0, 1, 4, 20, 60):
        low, high = truth.support()
        exact, _ = integrate.quad(
            lambda rate, count=count: stats.poisson.pmf(count, rate * time) * truth.pdf(rate),
            low,
            min(high, 200 / time),
            points=[np.clip(count / time, low, high)],
            epsabs=1e-11,
            limit=200,
        )
        ours = prior.weights @ stats.poisson.pmf(count, prior.atoms * time)
        assert ours == pytest.approx(exact, abs=1e-8)


def test_a_gamma_is_kept_exact_and_takes_a_scale():
    prior = as_prior("gamma(2, 4)", 2.0)
    assert (prior.shapes.tolist(), prior.rates.tolist()) == ([2.0], [0.25])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("cauchy(1)", r"one of weibull\(shape, scale\)"),
        ("weibull", "one of"),
        ("weibull(1.8)", "one of"),
        ("weibull(a, b)", "one of"),
        ("gamma(2, 0)", "scale cannot be 0"),
        ("lognormal(nan, 1)", "mu cannot be nan"),
        ("lognormal(0, 5)", "too wide a range"),
        (stats.norm(), "rates of 0 or more"),
        (stats.poisson(2), "continuous"),
        (3.0, "but found 3.0"),
    ],
)
def test_unusable_priors_are_refused(given, message):
    with pytest.raises(eb.InputError, match=message):
        as_prior(given, 2.0)
