import jax
import numpy as np
import pytest

from eb_jax.core.linalg import solver_for


@pytest.mark.parametrize("size", [3, 16, 64, 72, 128])
def test_solves_as_numpy_does_or_gives_nan(size):
    rng = np.random.default_rng(size)
    roots, target = rng.normal(size=(2, size, 2 * size)), rng.normal(size=size)
    matrices = roots @ roots.mT
    matrices[1, -1, -1] = 0
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(jax.vmap(lambda a: solver_for(a)(target)))(matrices))
    np.testing.assert_allclose(found[0], np.linalg.solve(matrices[0], target), atol=1e-13)
    assert np.isnan(found[1]).any()
