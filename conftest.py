"""Fixtures shared by the tests and the docstring examples."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("EB_JAX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("EB_JAX_DATA does not name the folder of public data")
    return Path(folder)


@pytest.fixture
def compilations():
    """A list that gains an entry whenever JAX lowers a program for compilation."""
    from jax import monitoring

    seen = []

    def record(event, duration, **details):
        if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
            seen.append(details.get("fun_name"))

    monitoring.register_event_duration_secs_listener(record)
    yield seen
    monitoring.unregister_event_duration_listener(record)
