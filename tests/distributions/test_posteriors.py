"""Catalogues too large to keep their posteriors, against SciPy."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import eb_jax as eb
from eb_jax.core.likelihood import log_none
from eb_jax.distributions.posteriors import Posteriors

ITEMS = 2**16 + 77
GAMMAS = eb.GammaMixture([0.4, 30.0, 2e4], [1.0, 5.0, 50.0], [0.6, 0.399, 0.001])
ATOMS = eb.DiscretePrior([0.0, 6.0, 400.0], [0.6, 0.399, 0.001])


def components(prior, counts, exposure, horizon):
    """Each item's log joint chance with each component, and that component's demand."""
    x, t, h = (column[:, None] for column in (counts, exposure, horizon))
    if isinstance(prior, eb.DiscretePrior):
        logs, demand = stats.poisson.logpmf(x, prior.atoms * t), stats.poisson(prior.atoms * h)
    else:
        shapes, rates = prior.shapes, prior.rates
        logs = stats.nbinom.logpmf(x, shapes, rates / (rates + t))
        demand = stats.nbinom(shapes + x, (rates + t) / (rates + t + h))
    return logs + np.log(prior.weights), demand


@pytest.mark.filterwarnings("ignore::eb_jax.RangeWarning")
@pytest.mark.parametrize("prior", [GAMMAS, pytest.param(ATOMS, marks=pytest.mark.slow)])
def test_every_answer_is_that_of_bayes_rule(prior):
    rng = np.random.default_rng(0)
    exposure, horizon = rng.uniform(0.25, 4, (2, ITEMS))
    exposure[:2], horizon[1:3] = 0, 0
    counts = rng.poisson(rng.choice(ATOMS.atoms, ITEMS, p=ATOMS.weights) * exposure)
    fit = eb.fit(counts, exposure, eb.Oracle(prior))
    demand = fit.predict(counts, horizon, exposure)
    assert isinstance(demand.law, Posteriors)
    logs, parts = components(prior, counts, exposure, horizon)
    assert fit.log_likelihood == pytest.approx(special.logsumexp(logs, axis=1).sum(), rel=1e-12)

    def mixed(values):
        return (special.softmax(logs, axis=1) * values).sum(axis=1)

    def assert_close(found, expected):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)

    assert_close(demand.mean(), mean := mixed(parts.mean()))
    assert_close(demand.var(), mixed(parts.var() + (parts.mean() - mean[:, None]) ** 2))
    assert_close(demand.pmf(2), mixed(parts.pmf(2)))
    chance = rng.uniform(0.1, 0.9, ITEMS)
    quantity = demand.quantile(chance)[:, None]
    assert (
        (mixed(parts.cdf(quantity - 1)) < chance) & (chance <= mixed(parts.cdf(quantity)))
    ).all()
    plan = eb.newsvendor(demand, 1.0, chance, 0.5)
    assert_close(plan.service_level, mixed(parts.cdf(plan.quantity[:, None])))
    with jax.enable_x64(True):
        traced = np.asarray(jax.jit(demand[:5].pmf)(2))
    assert_close(traced, mixed(parts.pmf(2))[:5])


def test_the_chance_of_none_keeps_its_digits_at_any_size():
    mean, dispersion = np.geomspace(1e-30, 1e13, 500)[:, None], np.geomspace(1e-20, 1e10, 41)
    with jax.enable_x64(True):
        found, poisson = (np.asarray(jax.jit(log_none)(mean, x)) for x in (dispersion, 0.0))
    np.testing.assert_allclose(found, -np.log1p(dispersion * mean) / dispersion, rtol=1e-15)
    np.testing.assert_allclose(poisson, -mean, rtol=1e-15)


def test_a_rate_of_0_never_explains_a_sale():
    fit = eb.fit([0], method=eb.Oracle(eb.DiscretePrior([0.0, 1000.0], [0.5, 0.5])))
    counts, exposure = np.r_[1, np.zeros(70_000, int)], np.linspace(1, 2, 70_001)
    with pytest.warns(eb.RangeWarning):
        assert fit.predict(counts, exposure=exposure).mean()[0] == pytest.approx(1000)
