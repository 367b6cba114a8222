"""Simulated catalogues that every method must cope with: name -> (counts, exposure)."""

import numpy as np

_rng = np.random.default_rng(2)
_spans = 10 ** _rng.uniform(0, 4, 120)

ORDINARY = _rng.poisson(3 * _rng.weibull(1.8, 400))
AWKWARD = {
    "one item": (np.array([4]), 1.0),
    "all zeros": (np.zeros(50, int), 1.0),
    "all equal": (np.full(50, 7), 1.0),
    "one sale among zeros": (np.r_[np.zeros(100_000, int), 1], 1.0),
    "no zeros": (1 + _rng.poisson(6, 300), 1.0),
    "one huge count": (np.r_[_rng.poisson(2, 200), 10**8], 1.0),
    "heavy tail": (_rng.poisson(_rng.lognormal(1, 1.5, 50_000)), 1.0),
    "wide exposures": (_rng.poisson(2 * _spans), _spans),
}
