import os
import types

import jax
import numpy as np
import pytest

import eb_jax as eb
from eb_jax.cli import process
from eb_jax.core.batching import lanes_for, widen
from eb_jax.core.devices import cores, device_memory
from eb_jax.core.linalg import solver_for
from eb_jax.core.precision import float64
from eb_jax.decisions.ordering import chunks
from eb_jax.decisions.ordering.forecasts import as_forecast
from eb_jax.decisions.ordering.terms import Terms


def test_shapes_follow_the_device_in_use(monkeypatch):
    cpu = jax.devices("cpu")[0]
    devices = {None: [types.SimpleNamespace(platform="gpu", memory_stats=dict)], "cpu": [cpu]}
    monkeypatch.delenv("EB_JAX_SHAPES", raising=False)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: devices[backend])
    assert widen(2) == 64
    for chosen in (cpu, "cpu"):
        with jax.default_device(chosen):
            assert widen(2) == 2


def test_an_accelerators_lanes_hold_no_copies(monkeypatch):
    monkeypatch.setenv("EB_JAX_SHAPES", "accelerator")
    assert [lanes_for(instances, 1) for instances in (1, 5, 32, 40)] == [1, 5, 32, 20]


def test_chunks_are_no_wider_than_the_work_and_the_memory(monkeypatch):
    monkeypatch.setenv("EB_JAX_SHAPES", "accelerator")
    assert [widen(128, rows) for rows in (3, 129, 10**6)] == [128, 512, 4096]
    for row_bytes in 2**20, 2**26:
        assert device_memory() / 8 < widen(128, 10**6, row_bytes) * row_bytes * cores()
        assert widen(128, 10**6, row_bytes) * row_bytes * cores() <= device_memory() / 2


def test_three_items_are_ordered_in_a_narrow_chunk(monkeypatch):
    monkeypatch.setenv("EB_JAX_SHAPES", "accelerator")
    forecast = as_forecast(eb.fit([1, 2, 9], method="gamma"), [1, 2, 9], None)
    terms = Terms.checked(3, on_hand=0, lead_time=300, holding_cost=1, shortage_cost=999)
    [batch] = chunks._batches(forecast, terms, np.arange(3), np.zeros(3, bool))
    assert batch.width * batch.periods * batch.draws * 4 < 2**27


def test_a_full_device_gives_one_clear_line():
    with pytest.raises(MemoryError, match=r"^the device ran out of memory[^\n]*$"):
        float64(lambda: jax.numpy.zeros(2**46))()


def test_matrix_products_state_their_precision():
    lower = float64(lambda: jax.jit(jax.numpy.matmul).lower(*[np.eye(2, dtype="f")] * 2).as_text())
    with jax.default_matmul_precision("tensorfloat32"):
        assert "HIGHEST" in lower()


@pytest.mark.slow
def test_a_seed_gives_the_same_answers_in_any_shapes(monkeypatch):
    rng = np.random.default_rng(0)
    sales = rng.poisson(
        np.exp(rng.normal(0, 1, (1200, 1)) + rng.normal(0, 0.2, (1200, 24)).cumsum(1))
    )

    def answers(shapes):
        monkeypatch.setenv("EB_JAX_SHAPES", shapes)
        fit = eb.fit_history(sales)
        orders = eb.replenish(fit, on_hand=1, lead_time=2, holding_cost=0.1, shortage_cost=1.0)
        return fit.predict(3).mean(), fit.sample(2, 64), orders.order

    narrow, wide = answers("cpu"), answers("accelerator")
    np.testing.assert_allclose(wide[0], narrow[0], rtol=5e-3)
    assert np.mean(wide[1] != narrow[1]) < 0.01
    assert np.mean(wide[2] != narrow[2]) < 0.01


def test_unknown_shapes_are_refused(monkeypatch):
    monkeypatch.setenv("EB_JAX_SHAPES", "gpu")
    with pytest.raises(eb.InputError, match="EB_JAX_SHAPES must be"):
        widen(1)


def test_lapack_is_batched_only_where_that_cannot_deadlock(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    solve = jax.jit(jax.vmap(lambda matrix: solver_for(matrix)(matrix[0])))
    matrices = np.eye(40, dtype=np.float32) + np.ones((3, 1, 1), np.float32)
    lowered = {
        platform: solve.trace(matrices).lower(lowering_platforms=(platform,)).as_text()
        for platform in ("cpu", "cuda")
    }
    assert "stablehlo.while" in lowered["cpu"]
    assert "stablehlo.while" not in lowered["cuda"]
    np.testing.assert_allclose(solve(matrices), np.eye(40)[[0, 0, 0]], atol=1e-5)


@pytest.mark.parametrize("before", [{}, {"XLA_PYTHON_CLIENT_PREALLOCATE": "true"}])
def test_the_command_reserves_no_gpu_memory_unless_told_to(monkeypatch, before):
    monkeypatch.setattr(os, "environ", dict(before))
    process.share_the_gpu()
    assert os.environ == {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} | before
