"""The compiled sweep against the library's own calls item by item, in both kinds of shapes."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
import pytest
from scipy import stats

import eb_jax as eb
from eb_jax.core.batching import pad
from eb_jax.core.histogram import Resident
from eb_jax.core.precision import to_numpy
from eb_jax.methods.bayes import inference
from eb_jax.methods.npmle import driver
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.spline.demand import SeriesWarning
from eb_jax.studies.sweeps import catalogues, shapes, simulation
from eb_jax.studies.sweeps.by_item import draw_by_item
from eb_jax.studies.sweeps.design import checked_design
from eb_jax.studies.sweeps.table import SCORES
from eb_jax.studies.sweeps.truth import tabulate_truth
from experiments import reference
from experiments.bench import device, traffic
from tests.studies.sweeps.own_method import Moments

OWN = Moments()
TERMS = {"revenue": 1.0, "cost": (0.5, 0.9), "fixed_cost": 0.2, "exposure": 1.0, "horizon": 1.0}


def design_of(prior, size, runs, terms=TERMS):
    return checked_design([prior], size, "naive", runs, **terms, seed=0)


def assert_as_a_user_would_find(prior, size, method, runs, **changes):
    terms = TERMS | changes
    table = eb.sweep([prior], size, [method], runs, **terms, progress=False)
    design = design_of(prior, size, runs, terms)
    with jax.enable_x64(True):
        counts, cost = draw_by_item(design, 0, np.arange(runs), size)
    prices, exposure = (terms["revenue"], cost, terms["fixed_cost"]), terms["exposure"]
    oracle = eb.fit([0], exposure, eb.Oracle(*design.priors.values()))
    truth = oracle.predict(counts, terms["horizon"])
    demand = eb.fit_many(counts, exposure, method).predict(counts, terms["horizon"])
    quantity = eb.newsvendor(demand, *prices).quantity
    expected = {
        "profit": eb.evaluate(quantity, truth, *prices).expected_profit,
        "oracle_profit": eb.newsvendor(truth, *prices).expected_profit,
        "share_stocked": quantity > 0,
    }
    for name, of_items in expected.items():
        np.testing.assert_allclose(table[name], of_items.mean(axis=1), rtol=1e-10, atol=1e-12)


@pytest.fixture
def redone(monkeypatch):
    """The runs that were planned item by item."""
    runs, by_item = [], simulation.totals_by_item

    def watched(design, prior, chosen, *others):
        runs.extend(chosen)
        return by_item(design, prior, chosen, *others)

    monkeypatch.setattr(simulation, "totals_by_item", watched)
    return runs


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setenv("EB_JAX_SHAPES", "accelerator")


def test_the_random_numbers_are_jaxs():
    seed, prior, run, block = 2**63 - 1, 3, 9999, 17
    with jax.enable_x64(True):
        key = functools.reduce(jax.random.fold_in, (prior, run, block), jax.random.key(seed))
        ours = catalogues.uniforms(seed, prior, np.array([run]), np.array([block]))[0]
        np.testing.assert_array_equal(ours, jax.random.uniform(key, (2, catalogues.BLOCK)))


@pytest.mark.parametrize("seed", range(6))
def test_any_prices_and_times_are_scored_on_the_device(seed, redone):
    rng = np.random.default_rng(seed)
    prior = eb.DiscretePrior(rng.gamma(1, 1.5, 3) * [0, 1, 1], rng.random(3))
    exposure, horizon, revenue, fixed_cost = rng.uniform(0.3, 2, 4)
    cost = tuple(np.sort(rng.uniform(0.1, 1.2, 2)) * revenue)
    times = {"exposure": exposure, "horizon": horizon}
    prices = {"revenue": revenue, "cost": cost, "fixed_cost": fixed_cost * (seed % 2) / 4}
    assert_as_a_user_would_find(prior, 300, OWN, 3, **times, **prices)
    assert sorted(redone) == []


def test_a_method_is_used_as_it_now_stands():
    method, settings = Moments(), {"sizes": 300, "runs": 3, "progress": False}
    before = eb.sweep("gamma(2, 1)", methods=[method], **settings)
    assert eb.fit([0, 3], method=method).prior.shapes == 2
    method.shape = 50.0
    assert eb.fit([0, 3], method=method).prior.shapes == 50
    assert (
        eb.sweep("gamma(2, 1)", methods=[method], **settings)["profit"] < before["profit"]
    ).all()


def test_nothing_is_stocked_at_no_margin():
    prior, prices = eb.DiscretePrior(60.0, 1.0), {"revenue": 0.1, "cost": 0.1, "fixed_cost": 0}
    table = eb.sweep([prior], 60, "oracle", 1, exposure=0.1, **prices, progress=False)
    assert table["share_stocked"] == 0


@pytest.mark.slow
def test_long_sums_are_right_in_an_accelerators_shapes(accelerator):
    """jax 0.10.2 miscompiles some batched sums of 16,385 rows or more."""
    assert_as_a_user_would_find("gamma(2, 1)", 16_385, "naive", 3)


@pytest.mark.slow
def test_only_the_runs_with_a_huge_count_are_redone(redone):
    prior = eb.DiscretePrior([2.0, 3000.0, 3e5], [0.97, 0.02, 0.01])
    assert_as_a_user_would_find(prior, 60, "naive", 8)
    with jax.enable_x64(True):
        counts, _ = draw_by_item(design_of(prior, 60, 8), 0, np.arange(8), 60)
    assert 0 < len(redone) < 8
    assert sorted(redone) == np.flatnonzero(counts.max(axis=1) > 100_000).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["naive", "npmle"])
def test_heavy_tails_stay_on_the_device(method, redone):
    assert_as_a_user_would_find("lognormal(1, 1.5)", 1000, method, 6)
    assert sorted(redone) == []


@pytest.mark.slow
def test_best_sellers_that_a_method_misjudges_are_scored_under_the_truth(redone):
    prior = eb.GammaMixture([2.0, 3.0], [1.0, 0.004], [0.7, 0.3])
    assert_as_a_user_would_find(prior, 200, OWN, 3, cost=(0.2, 1.1), fixed_cost=60.0)
    assert sorted(redone) == []


@pytest.mark.slow
def test_a_chunk_takes_no_more_memory_for_larger_counts(monkeypatch):
    def held(top):
        largest = []

        def watched(*arguments, **settings):
            results = stage(*arguments, **settings)
            largest.append(max(leaf.nbytes for leaf in jax.tree.leaves(results)))
            return results

        with monkeypatch.context() as patch:
            stage = simulation.decide
            patch.setattr(simulation, "decide", watched)
            prior = eb.DiscretePrior([2.0, top], [0.9, 0.1])
            assert_as_a_user_would_find(prior, 60, "naive", 8)
        with jax.enable_x64(True):
            design = design_of(prior, 60, 8)
            chunk = simulation.Chunk(design, 0, tabulate_truth(design, 0), np.arange(8), 8)
        return max(largest), chunk.tallies.nbytes, chunk.truth.demand.sales.nbytes

    assert held(600.0) == held(60_000.0)


@pytest.mark.slow
def test_a_cpu_tabulates_a_catalogue_of_best_sellers_and_an_accelerator_keeps_it(
    redone, monkeypatch
):
    assert_as_a_user_would_find(eb.DiscretePrior(3.0, 1.0), 1100, "naive", 2, horizon=400.0)
    assert sorted(redone) == [0, 1]
    monkeypatch.setenv("EB_JAX_SHAPES", "accelerator")
    assert_as_a_user_would_find(eb.DiscretePrior(3.0, 1.0), 1100, "naive", 2, horizon=400.0)
    assert sorted(redone) == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["weibull(1.8, 4)", "gamma(2, 40)"])
def test_the_series_is_summed_on_the_device_and_warns_of_its_faults(prior, redone):
    with pytest.warns(SeriesWarning):
        assert_as_a_user_would_find(prior, 300, "spline_full", 3)
    with pytest.warns(SeriesWarning, match="no distribution for [1-9]"):
        eb.sweep(prior, 300, "spline_full", 3, chunk_size=3, progress=False)
    assert sorted(redone) == []


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "inference"), [("gamma(2, 1)", "nuts"), ("gamma(1, 20)", "svi")])
def test_bayes_is_sampled_on_the_device_as_it_is_alone(prior, inference, redone):
    assert_as_a_user_would_find(prior, 300, eb.Bayes(inference=inference), 3)
    assert sorted(redone) == []


@pytest.mark.slow
def test_the_sampler_gives_the_same_table_in_an_accelerators_shapes(monkeypatch):
    settings = {"sizes": 300, "methods": "bayes", "runs": 3, "progress": False}
    expected = eb.sweep("gamma(2, 1)", **settings)
    monkeypatch.setenv("EB_JAX_SHAPES", "accelerator")
    table = eb.sweep("gamma(2, 1)", **settings)
    np.testing.assert_allclose(table["profit"], expected["profit"], rtol=1e-12)


@pytest.mark.slow
def test_a_sweep_keeps_the_samplers_diagnostics_and_its_second_try(monkeypatch):
    monkeypatch.setattr("eb_jax.methods.bayes.method._USUAL_ACCEPTANCE", 0.01)
    assert_as_a_user_would_find("gamma(2, 1)", 300, eb.Bayes(), 3)
    monkeypatch.setattr("eb_jax.methods.bayes.method._CAREFUL_ACCEPTANCE", np.float64(0.01))
    with pytest.warns(eb.ConvergenceWarning, match="transitions diverged, so raise target_accept"):
        table = eb.sweep("gamma(2, 1)", 300, "bayes", 3, progress=False)
    assert not table["converged"].any()


def test_simulated_items_are_not_warned_of(redone, recwarn):
    wrong = eb.Oracle(eb.DiscretePrior(2.0, 1.0))
    prior = eb.DiscretePrior([2.0, 2e5], [0.5, 0.5])
    eb.sweep([prior], 60, [wrong], 1, cost=1e-18, progress=False)
    assert sorted(redone) == [0]
    assert eb.RangeWarning not in [warning.category for warning in recwarn]


@pytest.mark.parametrize("changes", [{"horizon": 90.0}, {"cost": 1e-18}], ids=str)
def test_quantities_beyond_the_tables_are_not_cut_short(changes, redone):
    assert_as_a_user_would_find(eb.DiscretePrior(3.0, 1.0), 60, "naive", 2, **changes)
    assert sorted(redone) == []


@pytest.mark.slow
def test_a_fit_with_too_little_room_says_so_and_is_redone_as_a_plain_fit(redone, monkeypatch):
    counts = (3.0 * np.arange(12)[None]) ** 2
    data, slots, solve = Resident(counts, np.ones((1, 12)), np.ones((1, 12))), [], driver.solve

    def watched(*arguments, **settings):
        slots.append(arguments[2].roots.shape[1])
        return solve(*arguments, **settings)

    with monkeypatch.context() as patch, jax.enable_x64(True):
        patch.setattr(driver, "solve", watched)
        data = jax.device_put(jax.tree.map(lambda column: pad(column, 32), data))
        start = eb.DiscretePrior([[counts[0, 1::2]]], [[np.ones(6)]])
        found = to_numpy(driver.maximise(data, Limits(1e-6, 200, np.inf), start=start))
    assert slots == [8, 16]
    prior = found.means.atoms[0, 0], found.means.weights[0, 0]
    assert reference.optimality_gap(counts[0], prior) <= 1e-6
    assert_as_a_user_would_find(stats.uniform(0, 30), 60, "npmle", 24)
    assert sorted(redone) == []


@pytest.mark.slow
def test_an_accelerators_shapes_give_the_same_table(monkeypatch):
    settings = {"sizes": [1100, 40], "methods": ["naive"], "runs": 5, "progress": False}
    expected = eb.sweep("gamma(2, 1)", **settings)
    monkeypatch.setenv("EB_JAX_SHAPES", "accelerator")
    table = eb.sweep("gamma(2, 1)", **settings)
    np.testing.assert_equal(eb.sweep("gamma(2, 1)", **settings, chunk_size=3), table)
    for name in SCORES:
        np.testing.assert_allclose(table[name], expected[name], rtol=1e-12)


def test_nothing_crosses_to_the_host_for_each_item(accelerator, monkeypatch):
    def moved():
        with traffic.watching_kernels() as seen:
            eb.sweep("gamma(2, 1)", 16_385, "naive", 3, progress=False)
        return seen.bytes_sent + seen.bytes_fetched

    assert moved() < 3 * 16_385 / 4
    score = simulation.Chunk._score

    def leaking(chunk, *arguments):
        np.asarray(chunk.items.counts)
        return score(chunk, *arguments)

    monkeypatch.setattr(simulation.Chunk, "_score", leaking)
    assert moved() > 3 * 16_385


def test_chunks_follow_the_devices_memory(accelerator, monkeypatch):
    design = design_of("gamma(2, 1)", 50_000, 10_000)
    for memory in (2**20, 2**31, 2**36):
        monkeypatch.setattr(shapes, "device_memory", lambda memory=memory: memory)
        runs = shapes.runs_per_chunk(design)
        assert runs == 1 or memory / 8 < runs * 50_000 * catalogues.BYTES_PER_ITEM < memory / 4
    monkeypatch.setattr(shapes, "device_memory", lambda: 2**40)
    assert (
        shapes.fits_per_call(10**6, 10**6, 32, 1) * catalogues.TALLIED * simulation.MAX_LEVELS
        < 2**31
    )


@pytest.mark.parametrize("instances", [1, 3])
def test_an_accelerator_samples_no_copies(accelerator, monkeypatch, instances):
    def sample(data, *others, **settings):
        raise LookupError(len(data.counts))

    monkeypatch.setattr(inference, "sample", sample)
    with pytest.raises(LookupError, match=f"^{instances}$"):
        eb.fit_many([[0, 1, 5]] * instances, method="bayes")


@pytest.mark.slow
def test_an_accelerator_runs_jaxopt_across_lanes(accelerator, monkeypatch):
    lanes, solve = [], driver.solve
    monkeypatch.setattr(driver, "solve", lambda *a, **k: lanes.append(k["lanes"]) or solve(*a, **k))
    workload = [counts[:100] for counts in reference.sweep_workload(6)]
    fits = eb.fit_many(workload, method=eb.NPMLE(inner="lbfgs"))
    assert lanes[0] == 6
    for counts, fit in zip(workload, fits, strict=True):
        assert reference.optimality_gap(counts, (fit.prior.atoms, fit.prior.weights)) <= 1e-6


@pytest.mark.slow
def test_the_benchmark_counts_rows_and_waits():
    # Unlike `in_new_process`, this keeps the compilation cache.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        column = pool.submit(device.watch, {"sizes": 100, "methods": "npmle", "runs": 300}).result()
    assert column["Against the CPU's table"].startswith("0 of 256 rows differ")
    assert int(column["Rows of the solver that are real"][:-1]) >= 90
    assert 0 < int(column["Waits for the host: in loops, and for results"].split()[0]) < 60
    assert "0 of 2 rows differ" in device.time_both({"sizes": 100, "methods": "naive", "runs": 2})


@pytest.mark.slow
def test_auto_is_the_same_compiled_as_plain(redone):
    assert_as_a_user_would_find("gamma(2, 0.5)", 100, "auto", 4)
    assert sorted(redone) == []
