"""How each effect that all items share enters the catalogue's index, and under what prior."""

import numpy as np
from scipy import sparse

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.decomposition import Prior, Regressor
from eb_jax.history.catalogue.trend import Trend
from eb_jax.history.data.calendar import YEARLY
from eb_jax.history.data.drivers import Driver
from eb_jax.history.data.terms import Term


def regressors(
    source: str | Driver | Trend, term: Term, knots: int, finest: bool
) -> list[Regressor]:
    """One or two, whose coefficients add up to the term's. `finest` is of the weeks and months."""
    shares = term.shares if term.values is None else term.shares * term.values[0, :, None]
    cells = np.arange(len(shares)).repeat(2), term.knots.ravel()
    matrix = sparse.csr_array((shares.ravel().astype(float), cells), (len(shares), knots))
    each = sparse.eye_array(knots, format="csr")
    if isinstance(source, Trend):
        return [Regressor(matrix, [Prior(each * source.stretch, 0.1, 0.02)])]
    if isinstance(source, Driver):
        return [Regressor(matrix, [Prior(each, 0.8, 0.1)])]
    if source not in YEARLY:
        return [Regressor(matrix, [Prior(each, 2.0, 0.02)])]
    # A season moves in steps, like the level; and single knots stand out, like shocks.
    steps = Prior(each - each[np.roll(np.arange(knots), 1)], 1.25, 0.01)
    december = _december(knots)
    peaks = [Prior(each[~december], 2.0, 0.01), Prior(each[december], 0.6, 0.1)]
    priors = [peaks] if source == "day of year" else [[steps], peaks] if finest else [[steps]]
    return [Regressor(matrix, each) for each in priors]


def _december(knots: int) -> Array:
    """Christmas is the one season that is expected before it has been seen twice."""
    return np.arange(1, knots + 1) > knots * (11 / 12 if knots < 366 else 356 / 366)
