import itertools

import jax
import numpy as np
from scipy import special, stats

from eb_jax.history.filter.likelihood import log_pmf

CASES = [
    (np.round(mean * ratio), mean, dispersion)
    for mean, ratio, dispersion in itertools.product(
        [0.01, 1.3, 40.0, 1e4, 1e9], [0, 0.8, 1, 2, 100], [1e-4, 0.05, 1.0, 30.0]
    )
]
COUNT, MEAN, DISPERSION = np.array(CASES).T
EXACT = stats.nbinom.logpmf(COUNT, 1 / DISPERSION, 1 / (1 + DISPERSION * MEAN))
ARGUMENTS = [part.astype(np.float32) for part in (COUNT, MEAN, DISPERSION)]


def test_values_match_scipy():
    np.testing.assert_allclose(jax.jit(log_pmf)(*ARGUMENTS), EXACT, atol=1e-3, rtol=1e-4)


def test_slopes_match_the_textbook_ones():
    by_mean, by_dispersion = jax.jit(jax.vmap(jax.grad(log_pmf, (1, 2))))(*ARGUMENTS)
    shape, excess = 1 / DISPERSION, (COUNT - MEAN) / (1 + DISPERSION * MEAN)
    digammas = special.digamma(shape + COUNT) - special.digamma(shape)
    expected = shape * (np.log1p(DISPERSION * MEAN) - digammas) + excess
    np.testing.assert_allclose(by_mean * MEAN, excess, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(by_dispersion * DISPERSION, expected, rtol=1e-3, atol=3e-3)
