"""From sales to each item's demand in each coming period."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from eb_jax.core.audience import arg, audience
from eb_jax.core.covariates import Covariates
from eb_jax.studies.by_period import ByPeriod, by_period
from eb_jax.tables.limits import check_limit
from eb_jax.tables.options import refusal
from eb_jax.workflow.results.demand_forecast import DemandForecast
from eb_jax.workflow.steps.arguments import SalesLike
from eb_jax.workflow.steps.fitting import fitted_history, predict_demand
from eb_jax.workflow.steps.inputs import Inputs, gather
from eb_jax.workflow.steps.settings import Settings, takes_settings

LONGEST_HORIZON = 10_000


@takes_settings
def forecast(
    sales: SalesLike,
    horizon: int,
    quantiles: float | Sequence[float] = (0.1, 0.5, 0.9),
    *,
    holidays: str | None = None,
    settings: Settings = None,
) -> DemandForecast:
    """Each item's demand in each of the coming periods: all that `eb-jax forecast` does.

    A history gets the model of `fit_history`, with the dates, attributes, drivers and sold-out
    flags that were read. Totals get that of `fit`, and a period is one unit of their exposure.

    Args:
        sales: From `read_sales`; or a path or a frame, to be read with no options.
        horizon: How many periods to forecast.
        quantiles: Chances above 0 and below 1. Each gives the fewest units that cover a period's
            demand with that chance.
        holidays: As for `fit_history`.
        settings: A settings file, which gives any argument that is left out.

    >>> import polars as pl
    >>> months = pl.DataFrame({"sku": ["A", "B"], "2025-01": [0, 5], "2025-02": [1, 7]})
    >>> table = forecast(months, horizon=2, quantiles=[0.5, 0.95]).table()
    >>> list(table), table["period"]
    (['item', 'period', 'mean', 'q0.5', 'q0.95'], ['2025-03', '2025-04', '2025-03', '2025-04'])
    """
    probabilities = _probabilities(quantiles)
    if not isinstance(horizon, numbers.Integral) or not 1 <= horizon <= LONGEST_HORIZON:
        problem = f"must be a whole number of periods from 1 to {LONGEST_HORIZON:,}"
        raise refusal("horizon", f"{problem}, not {horizon!r:.60}")
    inputs, periods = gather(sales, {}, covariates=Covariates(holidays=holidays)), int(horizon)
    advice = f"Give a shorter {arg('horizon')}."
    check_limit("The forecast", "rows", len(inputs.sales) * periods, advice)
    predict = _from_totals if inputs.sales.period is None else _from_history
    fit, found = predict(inputs, periods, probabilities)
    result = DemandForecast(inputs, fit, probabilities, found)
    inputs.say(f"Forecast {result._in_brief()}{'' if fit.converged else ' (NOT converged)'}.")
    return result


def _probabilities(quantiles: Any) -> np.ndarray:
    """In the order given, once each."""
    try:
        probabilities = np.atleast_1d(np.asarray(quantiles, float))
    except (TypeError, ValueError):
        probabilities = np.zeros(0)
    inside = ((probabilities > 0) & (probabilities < 1)).all()
    if probabilities.ndim > 1 or not probabilities.size or not inside:
        problem = f"must be chances above 0 and below 1, such as 0.9 for 90%, not {quantiles!r:.60}"
        raise refusal("quantiles", problem)
    return np.array(list(dict.fromkeys(probabilities.tolist())))


def _from_history(inputs: Inputs, periods: int, probabilities: np.ndarray) -> tuple[Any, ByPeriod]:
    sales, fit = inputs.sales, fitted_history(inputs)
    inputs.say(*fit._findings())
    planned = max((v.shape[-1] - len(sales.periods) for v in sales.drivers.values()), default=None)
    if planned is not None and planned < periods:
        first = sales._future(planned + 1)[-1]
        inputs.say(f"No driver is given from {first} on, so each stays at its recent level there.")
    with inputs.naming(), audience().step("Forecasting") as progress:
        return fit, by_period(fit, periods, probabilities, progress=progress)


def _from_totals(inputs: Inputs, periods: int, probabilities: np.ndarray) -> tuple[Any, ByPeriod]:
    demand, _, fits = predict_demand(inputs, "auto", np.ones(len(inputs.sales)))
    inputs.say(
        "Totals show no change over time, so every period has the same forecast. "
        f"A period is one unit of {arg('exposure')}; without one, the time that the totals cover."
    )
    one_period = demand.mean(), demand.quantile(probabilities[:, None])
    return fits[None][0], ByPeriod(*(np.repeat(x[..., None], periods, -1) for x in one_period))
