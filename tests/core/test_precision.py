"""A user's own JAX settings neither break nor change a call, and are left as they were."""

from contextlib import ExitStack

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eb_jax as eb
from eb_jax.core import batching
from eb_jax.core.precision import float64
from eb_jax.studies.sweeps.workers import on_devices

STRICT = {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_transfer_guard": "disallow",
}
COUNTS = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 4, 6, 9] * 4)
UNITS = np.random.default_rng(0).poisson(2, (20, 12))
TERMS = {"lead_time": 1, "holding_cost": 1, "shortage_cost": 9}


def under(settings, call):
    """Set for the whole process, as users do, so that new threads have them too."""
    with ExitStack() as stack:
        for name, value in settings.items():
            stack.callback(jax.config.update, name, getattr(jax.config, name))
            jax.config.update(name, value)
        result = call()
        assert {name: getattr(jax.config, name) for name in settings} == settings
    return result


def breaks_every_rule(_=None):
    """Traced afresh each time: a kernel that has already run escapes some of the checks."""

    def kernel(table, row):
        return jnp.divide(table, row), jnp.log(-table)

    return jax.jit(kernel)(np.ones((2, 2), np.float32), np.arange(2, dtype=np.int32))[0].shape


@pytest.mark.parametrize("name", STRICT)
def test_each_setting_is_lifted_in_calls_and_in_their_threads(name, monkeypatch):
    monkeypatch.setattr(batching, "cores", lambda: 2)
    setting = {name: STRICT[name]}
    with pytest.raises((ValueError, FloatingPointError, jax.errors.JaxRuntimeError)):
        under(setting, breaks_every_rule)
    assert under(setting, batching_call) == [(2, 2)] * 4


def batching_call():
    shapes = [float64(breaks_every_rule)(), *on_devices(breaks_every_rule, [0])]
    return shapes + batching.in_parallel(breaks_every_rule, [0, 1])


def of_totals(method):
    fit = eb.fit(COUNTS, method=method)
    plan = eb.newsvendor(fit.predict(COUNTS), 1.0, 0.4, budget=20)
    return plan.expected_profit, fit.posterior(COUNTS).quantile(0.9), fit.prior and fit.prior.std()


def of_a_history():
    fit = eb.fit_history(UNITS, drivers={"promo": np.arange(12) % 3 == 0}).update(UNITS[:, 0])
    return fit.sample(2, 10), eb.replenish(fit, on_hand=0, **TERMS).order, fit.summary()


def of_studies():
    table = eb.sweep(priors=["gamma(2, 1)"], sizes=[50], methods=["gamma"], runs=2, progress=False)
    groups = eb.compare_groups(COUNTS, np.arange(52) % 2, resamples=19)
    return table["profit"], groups.p_value, groups.summary()


CALLS = {"gamma": lambda: of_totals("gamma"), "history": of_a_history, "studies": of_studies}
CALLS |= {m: lambda m=m: of_totals(m) for m in ("auto", "npmle", "spline_plugin", "bayes")}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_calls_give_the_same_results(name):
    jax.clear_caches()
    found = under(STRICT, CALLS[name])
    np.testing.assert_equal(found, CALLS[name]())


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [False, True])
def test_derivatives_are_the_same(compiled):
    """JAX traces their rules after the call has returned. It makes transfers of its own."""

    def profit(exposure):
        demand = eb.fit(COUNTS, exposure, "gamma").predict(COUNTS)
        return eb.newsvendor(demand, 1.0, 0.4).expected_profit.sum() + demand.cdf(2).sum()

    def slope():
        with jax.enable_x64(True):
            return float(jax.grad(jax.jit(profit) if compiled else profit)(1.5))

    jax.clear_caches()
    assert under(STRICT | {"jax_transfer_guard": "allow"}, slope) == slope() != 0
