import numpy as np
import pytest

import eb_jax as eb


@pytest.fixture(scope="session")
def drifting():
    """Simulated: 600 items x 30 periods whose rates wander; the second half sell in sixes."""
    rng = np.random.default_rng(0)
    log_rates = rng.normal(0, 0.7, (600, 1)) + rng.normal(0, 0.2, (600, 30)).cumsum(axis=1)
    return rng.poisson(np.exp(log_rates)) * np.repeat([1.0, 6.0], 300)[:, None]


@pytest.fixture(scope="session")
def drifting_fit(drifting):
    return eb.fit_history(drifting[:, :24])
