import jax
import numpy as np
import pytest
from scipy import special, stats

from eb_jax.history.filter import tracking
from eb_jax.history.filter.censoring import at_least
from eb_jax.history.filter.dynamics import ENDED, STEADY_KINDS, first_guess, steadied
from eb_jax.history.filter.filtering import Periods
from eb_jax.history.filter.steadiness import gamma_mixture, steadiness
from eb_jax.history.forecast.outlook import Outlook, total_demand, window
from eb_jax.history.hyperparameters import HYPER


def periods(sales, factor=1.0, sold_out=None):
    sales = np.asarray(sales, np.float32).T
    flags = None if sold_out is None else sold_out.T
    factor = np.broadcast_to(np.float32(factor), sales.T.shape).T
    return Periods(sales, factor, np.zeros_like(sales), flags)


def test_without_drift_or_lumps_it_is_the_exact_gamma_poisson_model():
    rates, shape, factor = np.array([0.2, 1.5, 9.0]), 2.0, np.array([1.0, 0.5, 2.0, 1.5])
    sales = np.array([[1, 0, 2, np.nan], [5, 3, np.nan, 6], [0, 0, 0, 0]])
    tried = steadied(first_guess(rates), (np.full(3, 1 / 3), rates, shape), 1.0)
    never = dict.fromkeys(("outlier", "jump", "end", "infancy", "switching"), np.float32(1e-15))
    tried = tried._replace(**never, share=tried.share * (tried.share > 0.1) + np.float32(1e-15))
    with jax.enable_x64(True):
        state, log_likelihood, *_ = tracking.follow(
            tried, tracking.blank(tried, 3), periods(sales, factor)
        )
    weight, rate = state.belief.weight[:STEADY_KINDS], state.belief.level[:STEADY_KINDS]
    for row, item in enumerate(sales):
        units, exposure = item[~np.isnan(item)], factor[~np.isnan(item)]
        total, time = units.sum(), exposure.sum()
        by_kind = stats.nbinom.pmf(total, shape, shape / (shape + rates * time)) / 3
        spread = special.gammaln(total + 1) - special.gammaln(units + 1).sum()
        expected = np.log(by_kind.sum()) + spread + units @ np.log(exposure / time)
        assert log_likelihood[row] == pytest.approx(expected, abs=0.01)
        weights = weight[:, row] / weight[:, row].sum()
        np.testing.assert_allclose(weights, by_kind / by_kind.sum(), atol=5e-3)
        np.testing.assert_allclose(
            rate[:, row], (shape + total) / (shape / rates + time), rtol=2e-3
        )


def test_ends_and_comebacks_are_those_of_the_exact_hidden_markov_model():
    """With the level known and nothing else going on, two states are all there is."""
    guess, sales = first_guess(np.ones(1)), np.array([3, 1, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0])
    none = {x: 0 * getattr(guess, x) + 1e-9 for x in ("drift", "batching", "burstiness", "jump")}
    end, comeback, patience, outlier = np.float32([0.1, 0.3, 4.0, 0.05])
    tried = guess._replace(
        **none,
        share=np.float32(np.arange(len(guess.share)) == 0) + np.float32(1e-12),
        level=0 * guess.level + 2,
        variance=none["drift"],
        outlier=outlier,
        infancy=none["jump"],
        end=end,
        comeback=comeback,
        patience=patience,
    )
    with jax.enable_x64(True):
        state, log_likelihood, *_ = tracking.follow(
            tried, tracking.blank(tried, 1), periods([sales])
        )
    chances, silence = np.array([1.0, 0.0]), 0
    for period, units in enumerate(sales):
        stray = HYPER.strays * outlier * (patience / (patience + silence)) ** 2
        ended = stray / (units * (units + 1)) if units else 1 - stray
        odd, lomax = outlier * (period > 0), 2.5 / (2.5 + units) - 2.5 / (3.5 + units)
        chances *= [(1 - odd) * stats.poisson.pmf(units, 2) + odd * lomax, ended]
        silence = np.floor(silence * chances[1] / chances.sum()) if units else silence + 1
        back = comeback * (patience / (patience + silence)) ** 2
        chances = chances @ [[1 - end, end], [back, 1 - back]]
    assert log_likelihood[0] == pytest.approx(np.log(chances.sum()), abs=0.01)
    assert state.belief.weight[ENDED, 0] == pytest.approx(chances[1] / chances.sum(), rel=1e-3)


def test_what_a_sell_out_says_agrees_with_scipy():
    rng = np.random.default_rng(0)
    mean, dispersion = np.exp(rng.uniform(-3, 9, 5000)), np.exp(rng.uniform(-9, 3, 5000))
    shape, p = 1 / dispersion, 1 / (1 + dispersion * mean)
    count = np.maximum(stats.nbinom.ppf(rng.uniform(0, 0.999, 5000), shape, p), 1)
    tail, above, square = jax.jit(at_least)(*np.float32([count, mean, dispersion]))
    exact = stats.nbinom.sf(count - 1, shape, p)
    first = mean * stats.nbinom.sf(count - 2, shape + 1, p) / exact
    falling = mean**2 * (1 + dispersion) * stats.nbinom.sf(count - 3, shape + 2, p) / exact
    np.testing.assert_allclose(tail, exact, rtol=0.01)
    np.testing.assert_allclose(above, first, rtol=0.01)
    np.testing.assert_allclose(square, falling + first - 2 * mean * first + mean**2, rtol=0.02)


def test_the_total_of_a_window_has_the_moments_of_its_periods():
    factors, steps = np.array([[1.0], [3.0], [0.5]]), np.array([[2], [3], [4]])
    one = np.ones((1, 1))
    outlook = Outlook(
        one,
        np.full((6, 1, 1), 2.0),
        np.full((6, 1, 1), 0.4),
        0.5 * one,
        0.3 * one,
        one,
        0.2 * one,
        0 * one,
    )
    active, mean, dispersion = total_demand(outlook, window(factors, 0 * one, steps, 6))
    rates, second = 2 / 0.4 * factors, np.exp(0.2)
    squares = 0.4 * (rates * 1.5 + rates**2 * second * 1.3)
    pairs = 4 * second * (factors.sum() ** 2 - np.sum(factors**2))
    assert active * mean == pytest.approx(2 * factors.sum())
    assert active * mean * (1 + mean * (1 + dispersion)) == pytest.approx(squares.sum() + pairs)


def test_constant_rates_seldom_look_unsteady():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(200):
        factor = rng.uniform(0.3, 2, 12)
        sales = rng.poisson(rng.lognormal(-1, 1.5, (200, 1)) * factor).astype(float)
        sales[rng.random(sales.shape) < 0.2] = np.nan
        verdicts.append(steadiness(periods(sales, factor)))
    assert np.mean(np.array(verdicts) < 1) < 0.08
    assert min(verdicts) > 0


@pytest.mark.parametrize("change", ["lumps", "lumps that sell out", "growth", "own trends"])
def test_lumps_and_drift_look_unsteady(change):
    rng = np.random.default_rng(0)
    slope = {"growth": 0.01, "own trends": rng.normal(0, 0.04, (300, 1))}.get(change, 0)
    sales = rng.poisson(np.exp(slope * np.arange(24)), (300, 24)) * (1 + ("lumps" in change))
    flags = sales >= 3 if "sell out" in change else None
    assert steadiness(periods(sales if flags is None else sales.clip(max=3), 1.0, flags)) == 0


def test_the_mixture_of_gammas_finds_the_spread_of_rates():
    rng = np.random.default_rng(0)
    rates = np.r_[rng.gamma(4, 0.1, 3000), rng.gamma(20, 0.5, 1000)]
    weights, means, shapes = gamma_mixture(periods(rng.poisson(rates[:, None], (4000, 12))))
    for level in 0.3, 1.0, 10.0:
        below = weights @ stats.gamma.cdf(level, shapes, scale=means / shapes)
        assert below == pytest.approx(np.mean(rates < level), abs=0.03)
