"""Learn the drift that is too slow to show in predictions of one period."""

import numpy as np
from scipy.special import softmax

from eb_jax.core.precision import Array
from eb_jax.history.filtering import follow
from eb_jax.history.kinds import constrain
from eb_jax.history.outlook import total_demand

_CANDIDATES = np.array([0.0, 1e-4, 3e-4, 1e-3, 2e-3, 4e-3, 8e-3, 0.016, 0.032])
_LONGEST_RUN = 6
_RUNS = 2


def learn_wander(free: Array, sales: Array) -> float:
    """The `wander` of `total_demand` that best predicts the last runs of several periods.

    It is the posterior median of the candidates, so it stays small where there is little to go on.
    """
    end = np.flatnonzero(~np.isnan(sales).all(axis=0))[-1] + 1
    run = min(_LONGEST_RUN, end // (_RUNS + 2))
    if run < 2:
        return 0.0
    log_likelihood = np.zeros(len(_CANDIDATES))
    for origin in end - run * np.arange(1, _RUNS + 1):
        totals = sales[:, origin : origin + run].sum(axis=1, dtype=float)
        if not (whole := ~np.isnan(totals)).any():
            continue
        outlook, _ = follow(free, sales[whole, :origin])
        for at, wander in enumerate(_CANDIDATES):
            law = total_demand(outlook, constrain(free), np.float64(run), wander)
            chance = law.pmf(np.arange(whole.sum()), totals[whole])
            log_likelihood[at] += np.log(chance + 1e-4 / (totals[whole] + 1) ** 2).sum()
    return float(_CANDIDATES[np.searchsorted(softmax(log_likelihood).cumsum(), 0.5)])
