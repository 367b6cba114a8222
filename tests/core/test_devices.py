import os
import types

import jax
import numpy as np
import pytest

import eb_jax as eb
from eb_jax.cli import process
from eb_jax.core.batching import fixed_lanes, lanes_for, widen
from eb_jax.core.linalg import solver_for


def test_shapes_follow_the_device_in_use(monkeypatch):
    cpu = jax.devices("cpu")[0]
    devices = {None: [types.SimpleNamespace(platform="gpu")], "cpu": [cpu]}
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
    with fixed_lanes():
        assert lanes_for(5, 1) == 32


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
