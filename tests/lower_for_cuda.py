"""Run the whole library, lowering each compiled kernel for CUDA as it is called.

`jax.jit` is replaced before eb_jax is imported, so this must be a process of its own. It prints, as
JSON, every kernel that eb_jax defines and what became of it.
"""

import functools
import importlib
import json
import pkgutil
import re
import sys
import warnings

import jax
import numpy as np

KERNELS = {}
real_jit = jax.jit


def watching_jit(function=None, **options):
    if function is None:
        return functools.partial(watching_jit, **options)
    jitted, caller = real_jit(function, **options), sys._getframe(1)
    while caller.f_globals["__name__"] == "eb_jax.core.compiling":
        caller = caller.f_back
    if not caller.f_globals["__name__"].startswith("eb_jax"):
        return jitted
    name = f"{caller.f_globals['__name__']}:{caller.f_lineno}"
    KERNELS.setdefault(name, set())
    lowered = set()

    @functools.wraps(function)
    def watched(*args, **kwargs):
        leaves, structure = jax.tree.flatten((args, kwargs))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            KERNELS[name].add("inside another kernel")
        elif (signature := (structure, *map(kind_of, leaves))) not in lowered:
            lowered.add(signature)
            KERNELS[name].add(lower(jitted.trace(*args, **kwargs)))
        return jitted(*args, **kwargs)

    return watched


def kind_of(leaf):
    """Sizes do not change which operations a kernel uses; ranks and static settings may."""
    return np.ndim(leaf) if hasattr(leaf, "dtype") else leaf


def lower(traced):
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    on_host = re.search(r"custom_call @(\w*(callback|lapack)\w*)", text)
    return f"calls {on_host[1]}" if on_host else "lowered"


def use_everything():
    import eb_jax as eb
    from eb_jax.methods.registry import METHODS

    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(2.0, 1.0, (2, 100)))
    many = rng.poisson(2.0, 5000)
    costs = rng.uniform(0.2, 0.8, many.size)

    class CommonRate(eb.Method):
        def estimate_prior(self, counts, exposure, weights):
            return eb.DiscretePrior(weights @ counts / (weights @ exposure), 1.0)

    others = [CommonRate(), eb.NPMLE(inner="lbfgs"), eb.Bayes(family="lognormal", inference="svi")]
    others += [eb.Bayes(family="weibull", inference="svi")]
    for method in [*METHODS, *others]:
        fit = eb.fit_many(counts, method=method)[0]
        demand = fit.predict(many)
        eb.evaluate(eb.newsvendor(demand, 1.0, costs).quantity, demand, 1.0, costs)
        demand.pmf(1)
    eb.fit(rng.poisson(2.0, 20_000), rng.uniform(1, 2, 20_000), "npmle")  # solved in stages
    times = rng.uniform(1, 2, 2**16)  # enough cases for posteriors that are not kept
    eb.fit(counts[0], method="gamma").predict(rng.poisson(times), exposure=times).quantile(0.5)
    eb.fit(counts[0], method="spline_full").series([1], 4)
    eb.fit_many(counts, method="bayes")[0].to_arviz()

    fit = eb.fit(counts[0], method="gamma")
    fit.posterior([0, 3]).interval()
    fit.prior.cdf(1.0), fit.prior.pdf(1.0)
    known = {"sold_out": counts[0] > 4, "attributes": {"kind": np.arange(100) % 2}}
    eb.fit(counts[0], method="npmle", **known).predict(counts[0], **known)
    eb.fit(counts[0], method=eb.Oracle(fit.prior), sold_out=known["sold_out"])
    with jax.enable_x64(True):
        real_jit(lambda horizon: fit.predict(3, horizon).cdf(2)).trace(1.0)
    fit.predict([10**6]).quantile(0.5)
    for limit in ({"budget": 500.0}, {"min_service": 0.9}, {"order_budget": 99.0, "on_hand": 1}):
        eb.newsvendor(fit.predict(many), 1.0, costs, 0.1, **limit)

    history = eb.fit_history(rng.poisson(rng.gamma(1.0, 1.0, (100, 1)), (100, 12)))
    for horizon in (1, 3):
        eb.newsvendor(history.predict(horizon), 1.0, 0.4)
        history.predict(horizon).pmf(1)
    history.summary()
    eb.fit_history(rng.poisson(1.0, (1100, 4)))  # too many items for unoptimised kernels
    lumps, prices = 3 * rng.poisson(2.0, (20, 30)), rng.uniform(1, 2, (20, 30))
    dates = np.datetime64("2025-01-01") + np.arange(30)
    eb.fit_history(lumps, dates=dates, drivers={"price": prices}, sold_out=lumps > 9).sample(2, 8)
    terms = {"on_hand": 0, "lead_time": 1, "holding_cost": 0.2, "shortage_cost": 1.0}
    eb.replenish(fit.posterior([30, 40]), order_cost=[0, 5], min_fill_rate=0.9, **terms)
    eb.sweep("gamma(2, 1)", 100, "naive", 2, progress=False)
    best_sellers = eb.DiscretePrior([2.0, 900.0], [0.9, 0.1])
    eb.sweep([best_sellers], 100, ["smooth", "bayes", "spline_full"], 2, progress=False)
    eb.compare_groups(counts[0], np.arange(100) % 2, resamples=9)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jax.jit = watching_jit
    for module in pkgutil.walk_packages(importlib.import_module("eb_jax").__path__, "eb_jax."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    use_everything()
    print(json.dumps({name: sorted(outcomes) for name, outcomes in KERNELS.items()}))
