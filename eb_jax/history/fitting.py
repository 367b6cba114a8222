"""Fit the history model to a table of period-by-period sales."""

import numpy as np

from eb_jax.core.arrays import ArrayLike, Named
from eb_jax.core.attributes import as_attributes, as_sold_out
from eb_jax.core.checks import require_positive
from eb_jax.core.errors import ConvergenceWarning, InputError, warn
from eb_jax.core.precision import Array, float64
from eb_jax.history.checking import CHECKED_ITEMS, CHECKED_PERIODS, frequencies
from eb_jax.history.data.calendar import as_calendar
from eb_jax.history.data.closures import Trade, before_opening
from eb_jax.history.data.holidays import holiday_drivers
from eb_jax.history.data.panel import as_panel, censored, observed_periods, without_one_offs
from eb_jax.history.data.reading_drivers import as_driver_tables, read_drivers, read_holidays
from eb_jax.history.learning import learn, sample_items
from eb_jax.history.model import HistoryFit


@float64
def fit_history(
    sales: Array,
    *,
    dates: ArrayLike | None = None,
    attributes: Named | None = None,
    drivers: Named | None = None,
    sold_out: ArrayLike | None = None,
    holidays: str | None = None,
    max_iterations: int = 300,
) -> HistoryFit:
    """`eb.fit_history`, for arrays that are matched by position."""
    require_positive("max_iterations", max_iterations, whole=True)
    table, one_offs, largest = without_one_offs(as_panel(sales))
    items, periods = table.shape
    calendar, groups = as_calendar(dates, periods), as_attributes(attributes, items)
    tables = as_driver_tables(drivers, items, periods)
    flags = censored(table, as_sold_out(sold_out, table.shape))
    if np.isnan(table).all():
        raise InputError("sales has no period that was observed with stock", argument="sold_out")
    trade = None if calendar is None else Trade.of(calendar, table)
    closed = np.zeros(periods, bool) if trade is None else trade.evidence() > 0
    known = list(read_drivers(tables, ~np.isnan(table) | closed, groups))
    known += read_holidays(
        holiday_drivers(holidays, calendar, periods), ~np.isnan(table) | closed, tables
    )
    if trade is not None:
        trade.warn_if_still_shut()
    closed |= before_opening(table)
    table[:, closed] = np.nan
    flags = None if flags is None else flags & ~closed
    chosen = sample_items(table)
    forecaster, steady, converged = learn(
        table, flags, trade, known, groups, chosen, max_iterations
    )
    if not converged:
        problem = f"the history model had not settled in {max_iterations} rounds"
        warn(f"{problem}; raise max_iterations", ConvergenceWarning)
    end = observed_periods(table)
    first, checked = max(end - CHECKED_PERIODS, 0), chosen[:: 1 + len(chosen) // CHECKED_ITEMS]

    def cut(periods: slice) -> tuple[Array, Array | None]:
        return table[checked, periods], None if flags is None else flags[checked, periods]

    before = forecaster.take(checked).after(*cut(slice(first)))[0]
    observed, expected = frequencies(before, *cut(slice(first, end)))
    forecaster, (log_likelihood, lost) = forecaster.after(table, flags)
    return HistoryFit(
        converged=np.bool_(converged),
        log_likelihood=log_likelihood.sum(),
        one_offs=one_offs,
        observed_frequencies=observed,
        expected_frequencies=expected,
        lost_sales=lost,
        items=None,
        _periods=np.int64(periods),
        _sold=np.fmax(table, 0).sum(dtype=float),
        _largest=largest,
        _steadiness=np.float64(steady),
        _forecaster=forecaster,
    )
