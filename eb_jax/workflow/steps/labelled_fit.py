"""A history's fit as users get it. The model goes by position, so labels are matched here."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np

from eb_jax.core.arrays import ArrayLike, Frame, Named, Panel
from eb_jax.core.audience import items_called
from eb_jax.core.checks import as_days, as_numbers
from eb_jax.core.covariates import Covariates
from eb_jax.core.errors import warn
from eb_jax.core.labels import as_code, eager, is_pandas, require_order
from eb_jax.distributions.demand import Demand
from eb_jax.history.data.calendar import Calendar
from eb_jax.history.model import HistoryFit
from eb_jax.tables.options import Grid, refusal
from eb_jax.tables.time.periods import calendar_starts, grid_of
from eb_jax.tables.wording import listed
from eb_jax.workflow.steps.align import align_covariates, as_panel, as_sales
from eb_jax.workflow.steps.arguments import Amounts, History, SalesLike
from eb_jax.workflow.steps.by_item import Codes, each_by_code, is_long, is_series, rows_for
from eb_jax.workflow.steps.by_period import width


class LabelledFit(HistoryFit, kw_only=True):
    """A `HistoryFit` whose methods also take what carries item codes or dates."""

    @classmethod
    def _of(cls, fit: HistoryFit, items: np.ndarray | None = None) -> Self:
        codes = fit.items if items is None else np.array(list(map(str, items)), object)
        return cls.unchecked(**vars(fit) | {"items": codes})

    def predict(self, horizon: Amounts = 1, start: Amounts = 0) -> Demand:
        times = {"horizon": horizon, "start": start}
        require_order(self.items, times)
        demand = super().predict(**each_by_code(times, self.items))
        # So that a call which takes it by position can refuse a Series in another order.
        return demand if self.items is None else demand.replace(_codes=self.items)

    def update(
        self,
        new_units: History | SalesLike | Amounts,
        *,
        drivers: Named | None = None,
        sold_out: Annotated[ArrayLike, "items *periods"] | Frame | None = None,
    ) -> Self:
        given = Covariates(drivers=drivers, sold_out=sold_out)
        calendar = self._forecaster.effects.calendar
        units, known = align_update(new_units, given, self.items, calendar, int(self._periods))
        with items_called(self.items):
            fit = super().update(units, drivers=known["drivers"], sold_out=known["sold_out"])
        return self._of(fit)

    def save(self, path: str | os.PathLike[str]) -> None:
        HistoryFit.unchecked(**vars(self)).save(path)


def align_update(
    new: Any, given: Covariates, items: Codes, calendar: Calendar | None, done: int
) -> tuple[Any, Covariates]:
    """Sales in any form that follow `done` periods of a calendar, in the order of its items."""
    own, grid = Covariates(), None if calendar is None else grid_of(calendar.dates(np.arange(4)))
    new = as_numbers("new_units", new) if isinstance(new, list) else eager(new)
    if (panel := _one_period(new, items) or as_panel(new, grid=grid)) is not None:
        sales = panel._replace(units=rows_for("new_units", panel, items))
    else:
        sales, own = _read_update(new, given, items, grid)
    if sales.items is not None and items is not None:
        _refuse_new_items(sales.items, items)
        sales = sales._replace(shuffled=list(sales.items) != list(items))
    if sales.dates is not None:
        _require_next(sales, calendar, done)
    if calendar is not None:
        sales = sales._replace(dates=calendar.dates(done + np.arange(width(sales) + 2)))
    found = align_covariates(sales._replace(items=items), given, new, own)
    if width(sales) > 1 or (sales.units is new and np.ndim(new) != 1):
        return sales.units, found
    if np.shape(found.get("sold_out", ()))[1:] == (1,):
        found["sold_out"] = np.ravel(found["sold_out"])
    return (sales.units if np.ndim(sales.units) == 1 else np.ravel(sales.units)), found


def _one_period(new: Any, items: Codes) -> Panel | None:
    """A dict or a Series with an entry for each item; None for anything else."""
    # A code may have several parts, such as an item and a store.
    keyed = is_long(new) and items is not None and any(as_code(k) in items for k in new.index[:1])
    if not (isinstance(new, Mapping) or keyed or (is_series(new) and not is_long(new))):
        return None
    require_order(items, {"new_units": new})
    dates = as_days([getattr(new, "name", None)])  # of a column that was cut from a frame
    counting = is_pandas(new) and list(new.index) == list(range(len(new)))
    codes = None if counting else np.array([as_code(key) for key, _ in new.items()], object)
    return Panel(np.array([cell for _, cell in new.items()], object), codes, dates)


def _read_update(
    new: Any, given: Covariates, items: Codes, grid: Grid | None
) -> tuple[Panel, Covariates]:
    """An item with no row is read as it would be in the whole history: unsold, or unobserved."""
    if items is None:
        raise refusal("new_units", "is by item code, but the fit has none. Give an array")
    read = as_sales(new, given.get("drivers"), grid)
    if grid and read.period not in (grid.unit, "period", None):
        raise refusal("new_units", f"is by {read.period}, but the fit is by {grid.unit}")
    _refuse_new_items(read.items, items)
    rows = {code: row for row, code in enumerate(read.items)}
    order = [rows.get(code, -1) for code in items]
    if read._absent is None and -1 in order:
        rows_for("new_units", read._panel(), items)
    if read._absent == 0 and -1 in order and len(read._sources[0].table) == np.sum(read.units > 0):
        # With a row for each item and period, it could as well be a panel that has no zeros.
        warn(f"The items that `new_units` lacks ({order.count(-1):,}) are taken as unsold.")

    def in_order(cells: np.ndarray, blank: Any) -> np.ndarray:
        cells = cells.reshape(len(read), -1)
        return np.vstack([cells, np.full_like(cells[:1], blank)])[order]

    drivers = dict(read.drivers)
    for name, cells in read.drivers.items():
        if cells.ndim > 1:
            drivers[name] = in_order(cells, "" if cells.dtype == object else np.nan)
    flags = None if read.sold_out is None else in_order(read.sold_out, False)
    units = in_order(read.units.astype(float), read._absent)
    return read._panel()._replace(units=units), Covariates(drivers=drivers, sold_out=flags)


def _require_next(sales: Panel, calendar: Calendar | None, done: int) -> None:
    assert sales.dates is not None
    if calendar is None:
        wanted, good = "be oldest first", True
        warn("The fit has no dates, so `new_units` is taken to follow its last period.")
    else:
        starts = calendar.dates(done + np.arange(len(sales.dates) + 2))
        wanted = f"have the periods from {starts[0]} on, in order"
        good = any(
            ((sales.dates >= edges[:-2]) & (sales.dates < edges[1:-1])).all()
            for edges in (starts, calendar_starts(starts))
        )
    if sales.reordered or not good:
        raise refusal("new_units", f"must {wanted}")


def _refuse_new_items(theirs: np.ndarray, items: np.ndarray) -> None:
    if new := sorted(set(theirs) - set(items)):
        problem = f"has items that the fit does not: {listed(new, 3)}"
        raise refusal("new_units", f"{problem}. Leave them out, or fit afresh")
