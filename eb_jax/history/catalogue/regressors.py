"""How each effect that all items share enters the catalogue's index, and under what prior."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.trend import Trend
from eb_jax.history.data.calendar import YEARLY
from eb_jax.history.data.drivers import Driver
from eb_jax.history.data.terms import Term
from eb_jax.history.hyperparameters import HYPER

_LIKELY = 0.1  # a guess at the log of an event's effect, or of Christmas's


class Penalty(NamedTuple):
    """Some of the coefficients' equations: `contrasts @ beta` is a heavy-tailed error.

    Attributes:
        cost: Of an error's size at the start, beside that of a step of the level.
        scale: A guess at the error's, worth one observation.
    """

    contrasts: sparse.csr_array
    cost: float
    scale: float


class Regressor(NamedTuple):
    """The number of an effect, a (periods, knots) matrix, and the priors of its coefficients."""

    effect: int
    matrix: sparse.csr_array
    priors: list[Penalty]


def regressors(
    effect: int, source: str | Driver | Trend, term: Term, knots: int, finest: bool
) -> list[Regressor]:
    """One or two, whose coefficients add up to the term's. `finest` is of the weeks and months."""
    shares = term.shares if term.values is None else term.shares * term.values[0, :, None]
    cells = np.arange(len(shares)).repeat(2), term.knots.ravel()
    matrix = sparse.csr_array((shares.ravel().astype(float), cells), (len(shares), knots))
    each = sparse.eye_array(knots, format="csr")
    least = HYPER.least_scale
    if isinstance(source, Trend):  # all but free, so that growth cannot pass for a season
        priors = [[Penalty(each * source.stretch, 0.1, 2 * least)]]
    elif isinstance(source, Driver):
        priors = [[Penalty(each, HYPER.event_cost, _LIKELY)]]
    elif source not in YEARLY:
        priors = [[Penalty(each, HYPER.season_peak_cost, 2 * least)]]
    else:  # a season moves in steps, like the level; and single knots stand out, like shocks
        steps = [Penalty(each - each[np.roll(np.arange(knots), 1)], HYPER.season_step_cost, least)]
        peaks = [
            Penalty(each[~_december(knots)], HYPER.season_peak_cost, least),
            Penalty(each[_december(knots)], HYPER.event_cost, _LIKELY),
        ]
        priors = [peaks] if source == "day of year" else [steps, peaks][: 1 + finest]
    return [Regressor(effect, matrix, some) for some in priors]


def _december(knots: int) -> Array:
    """Christmas is the one season that is expected before it has been seen twice."""
    return np.arange(1, knots + 1) > knots * (11 / 12 if knots < 366 else 356 / 366)
