from types import SimpleNamespace

import jax
import numpy as np
import pytest

from eb_jax.core import compiling
from eb_jax.core.compiling import Effort, Kernel

X = np.arange(3.0, dtype=np.float32)


@pytest.mark.parametrize("effort", Effort)
def test_a_kernel_works_alone_and_inside_another(effort):
    power = Kernel(lambda x, n: x**n, effort, static_argnames="n")
    np.testing.assert_array_equal(power(X, n=2), [0, 1, 4])
    inside = jax.jit(lambda x: power(x, n=2) + power(X, n=3))
    np.testing.assert_array_equal(inside(X), [0, 2, 12])


@pytest.mark.parametrize(
    ("platform", "asked", "used"),
    [("cpu", None, Effort.QUICK), ("cpu", Effort.NONE, Effort.NONE), ("gpu", None, Effort.FULL)],
)
def test_only_a_cpu_is_spared_effort(monkeypatch, platform, asked, used):
    monkeypatch.setattr(compiling, "device_in_use", lambda: SimpleNamespace(platform=platform))
    kernel = Kernel(abs, Effort.QUICK)
    kernel.jitted = {each: lambda _, each=each: each for each in Effort}
    assert kernel(X, effort=asked) is used
