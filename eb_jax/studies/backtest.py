"""Would this have made money? Replay the end of a history, planning from the past alone."""

from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np

from eb_jax.core.arrays import ArrayLike, Floats, Ints
from eb_jax.core.attributes import as_sold_out
from eb_jax.core.checks import require_positive, require_setting
from eb_jax.core.covariates import Covariates
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, float64
from eb_jax.decisions.prices import Prices
from eb_jax.distributions.demand import Demand
from eb_jax.history.data.calendar import as_calendar
from eb_jax.history.data.panel import as_panel
from eb_jax.history.data.reading_drivers import as_driver_tables
from eb_jax.history.fitting import fit_history
from eb_jax.methods.fitting import fit
from eb_jax.methods.protocol import Method
from eb_jax.methods.registry import METHODS
from eb_jax.studies.empirical import empirical_demand
from eb_jax.studies.scorecard import Backtest as Backtest
from eb_jax.studies.scorecard import Scorecard

_NAMES = ("history", "empirical", *METHODS)
USUAL_METHODS = ("history", "smooth", "naive", "empirical")


@float64
def backtest(
    sales: Array,
    holdout: int,
    covariates: Covariates,
    *,
    revenue: ArrayLike,
    cost: ArrayLike,
    fixed_cost: ArrayLike,
    horizon: int,
    methods: Sequence[str | Method],
    progress: Callable[[int, int], None] | None,
) -> Backtest:
    """`eb.backtest`, for arrays that are matched by position."""
    table = as_panel(sales)
    prices = Prices.checked(revenue, cost, fixed_cost, table.shape[:1])
    prices.break_even_chance()  # refuses free stock now rather than after the first fit
    origins = _origins(table, holdout, horizon)
    methods = [methods] if isinstance(methods, str | Method) else list(methods)
    names = _names(methods)
    as_calendar(covariates.get("dates"), table.shape[1])
    planned = as_driver_tables(covariates.get("drivers"), *table.shape)
    flags = as_sold_out(covariates.get("sold_out"), table.shape)
    scores = Scorecard(names, origins, prices, len(table))
    for turn, origin in enumerate(origins):
        past, actual = table[:, :origin], table[:, origin : origin + horizon]
        # Nothing that depends on a sale after the origin is handed on.
        known = covariates | Covariates(
            drivers={name: values[:, : origin + horizon] for name, values in planned.items()},
            sold_out=None if flags is None else flags[:, :origin],
        )
        scores.begin_round(past, actual)
        for row, method in enumerate(methods):
            scores.add(turn, row, *forecast(method, past, horizon, **known))
            if progress is not None:
                progress(turn * len(methods) + row + 1, len(origins) * len(methods))
    return scores.result()


def forecast(
    method: str | Method, past: Floats, horizon: int, **about: Unpack[Covariates]
) -> tuple[Demand, bool]:
    """A method's demand over the horizon that follows `past`, and whether its fit converged."""
    if method == "empirical":
        return empirical_demand(past, horizon), True
    if method in ("history", "auto"):
        history = fit_history(past, **about)
        return history.predict(horizon), bool(history.converged)
    totals, exposure = np.nansum(past, axis=1), np.sum(~np.isnan(past), axis=1)
    seen = exposure > 0
    fitted = fit(totals[seen], exposure[seen], method)
    return fitted.predict(totals, horizon, exposure), bool(fitted.converged)


def require_holdout(table: Floats, holdout: int) -> None:
    """Refuse to hold out so much of a history that no observed period is left."""
    require_positive("holdout", holdout, whole=True)
    covered = table.shape[1] - int(np.argmin(np.isnan(table).all(axis=0)))
    if holdout >= covered:
        raise InputError(
            f"holdout must leave a period to learn from, but it is {holdout} and the history "
            f"covers {covered}",
            argument="holdout",
        )


def _origins(table: Floats, holdout: int, horizon: int) -> Ints:
    require_holdout(table, holdout)
    require_positive("horizon", horizon, whole=True)
    periods = table.shape[1]
    rule = f"be at least the horizon, {horizon}"
    require_setting("holdout", int(holdout), holdout >= horizon, rule)
    origins = np.arange(periods - holdout // horizon * horizon, periods, horizon)
    if np.isnan(table[:, origins[0] :].reshape(-1, horizon).sum(axis=1)).all():
        problem = f"no item was observed throughout a round of the last {holdout} periods"
        raise InputError(f"{problem}: raise holdout", argument="holdout")
    return origins


def _names(methods: Sequence[str | Method]) -> tuple[str, ...]:
    if not methods:
        raise InputError("methods is empty: there must be at least one", argument="methods")
    for method in methods:
        known = isinstance(method, Method) or method in _NAMES
        require_setting("methods", method, known, f"be among {', '.join(_NAMES)}")
    return tuple(method if isinstance(method, str) else method.name for method in methods)
