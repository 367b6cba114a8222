"""Fixtures shared by the tests and the docstring examples."""

import gc
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("seeded")

_BRIEF_TRAINING = "tests/cli", "tests/report", "tests/studies", "tests/workflow"


def pytest_configure(config):
    """Compile each kernel once, however many workers and subprocesses use it."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # as in cli/process.py
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    gc.set_threshold(100_000)  # else a tenth of the time goes on searching JAX's many objects
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="eb-jax-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Where a history fit is only the means to something else, its network gets a few steps."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("slow") and item.nodeid.startswith(_BRIEF_TRAINING):
            patch.setattr("eb_jax.history.network.training._STEPS", (30, 30, 30))
        return (yield)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("EB_JAX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("EB_JAX_DATA does not name the folder of public data")
    return Path(folder)


@pytest.fixture
def compilations():
    """A list that gains an entry whenever JAX lowers a program for compilation."""
    import jax
    import numpy as np
    from jax import monitoring

    from eb_jax.core.batching import in_parallel

    seen = []

    def record(event, duration, **details):
        if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
            seen.append(details.get("fun_name"))

    monitoring.register_event_duration_secs_listener(record)
    yield seen
    # The control: an empty list proves nothing unless a new shape, on any thread, adds to it.
    seen.clear()
    in_parallel(jax.jit(lambda x: x + 1), [np.zeros(1), np.zeros(2)])
    monitoring.unregister_event_duration_listener(record)
    assert len(seen) == 2, "compilations are no longer heard"
