"""There need be no GPU: lowering shows that each operation has a CUDA form, not that it runs."""

import json
import subprocess
import sys

import jax
import numpy as np
import pytest

from tests import lower_for_cuda


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda():
    command = [sys.executable, lower_for_cuda.__file__]
    run = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=1800)
    kernels = json.loads(run.stdout)
    assert {name.split(".")[1] for name in kernels} >= {"distributions", "methods", "history"}
    never_run = [name for name, outcomes in kernels.items() if not outcomes]
    assert not never_run, "add a call that reaches each of these to lower_for_cuda.use_everything"
    allowed = {"lowered", "inside another kernel"}
    assert {name: found for name, found in kernels.items() if not allowed >= set(found)} == {}


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="a GPU has callbacks of its own")
def test_a_host_callback_would_be_noticed():
    kernel = jax.jit(lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), x.dtype), x))
    with pytest.raises(ValueError, match="cuda"):
        lower_for_cuda.lower(kernel.trace(1.0))
