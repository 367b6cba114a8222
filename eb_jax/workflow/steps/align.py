"""Take sales in any form, and put whatever carries item codes or dates in their order.

Labels are matched, `by_item` and `by_period`, or refused. Only where the other side has none to
match them to does a value go by position, and then with a warning. The rules are in
docs/python/frames.md. Table libraries are imported only for input that needs them.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eb_jax.core.arrays import Panel
from eb_jax.core.attributes import named_columns
from eb_jax.core.audience import arg
from eb_jax.core.checks import as_days
from eb_jax.core.covariates import Covariates
from eb_jax.core.errors import warn
from eb_jax.core.labels import eager, is_a, is_frame, warn_of_mixed_labels
from eb_jax.tables.options import Grid, Source, refusal
from eb_jax.tables.wording import Assumption
from eb_jax.workflow.steps.by_item import align_attributes, is_long, is_series
from eb_jax.workflow.steps.by_period import align_cells, align_drivers, period_labels

if TYPE_CHECKING:
    from eb_jax.tables.sales import Sales


def as_panel(
    sales: Any, values: Mapping[str, object] | None = None, grid: Grid | None = None
) -> Panel | None:
    """An array, or a frame with a row or a column an item.

    None for sales that must be read, as a frame must if one of the `values` names its column.
    """
    if is_frame(sales):
        if any(isinstance(value, str) for value in (values or {}).values()):
            return None
        from eb_jax.tables.panels import read_panel

        panel = read_panel(sales, grid)
        if panel is not None and panel.unused:
            warn(f"Not used, though named like periods: {panel.unused}")
        return panel
    unread = isinstance(sales, str | os.PathLike | Source) or is_long(sales)
    return None if unread or is_a(sales, "eb_jax.tables.sales", "Sales") else Panel(sales)


def as_sales(sales: Any, drivers: Any, grid: Grid | None = None) -> "Sales":
    """Read with no options, for a result that has no notes to say what was assumed."""
    from eb_jax.tables.sales import Sales, read_source

    if isinstance(sales, Sales):
        if grid is None or len(sales.periods) > 1 or sales._matched is None:
            return sales
        sales = sales._matched.source  # only the grid tells how long a single period is
    source = sales if isinstance(sales, Source) else Source.checked(sales)
    read = read_source(replace(source, options=replace(source.options, grid=grid)))
    if is_frame(sales) and len(read) > 1 and len(sales) > len(read.periods) > (grid is not None):
        _refuse_columns(drivers, len(sales))
    if notable := [note for note in read.notes if isinstance(note, Assumption)]:
        warn(" ".join(notable) + " Give such options to read_sales." * (grid is None))
    return read


def align_history(sales: Any, given: Covariates) -> tuple[Panel, Covariates]:
    """Sales in any form, and their own covariates under those that are `given` beside them."""
    if (panel := as_panel(sales := eager(sales))) is not None:
        return panel, align_covariates(panel, given, sales)
    read = as_sales(sales, given.get("drivers"))
    read._require_history("A model of the history")
    return read._panel(), align_covariates(read._panel(), given, own=read._covariates())


def align_covariates(
    sales: Panel, given: Covariates, frame: Any = None, own: Covariates | None = None
) -> Covariates:
    """`frame` is the sales as they were passed, and `own` what was read with them."""
    found = given | (own or {"dates": sales.dates})
    if (dates := given.get("dates")) is not None:
        found["dates"], sales = dates, _dated(sales, dates)
    if (attributes := given.get("attributes")) is not None:
        found["attributes"] = align_attributes(attributes, sales.items)
    if (drivers := given.get("drivers")) is not None:
        found["drivers"] = align_drivers(drivers, sales)
    if (sold_out := given.get("sold_out")) is not None:
        found["sold_out"] = align_cells("sold_out", sold_out, sales)
    warn_of_mixed_labels({"sales": frame, **found})
    return found


def _dated(sales: Panel, dates: Any) -> Panel:
    """With the dates that were given for them. What is wrong with those, the model says."""
    if (days := as_days(dates)) is None or days.ndim != 1 or not len(days):
        return sales
    if sales.dates is None:
        return sales._replace(dates=days)
    shared = min(len(days), len(sales.dates))
    apart = np.abs(days[:shared] - sales.dates[:shared])
    if shared > 1 and apart.max() >= np.diff(sales.dates).max():
        problem = f"must agree with the sales' own, which start on {sales.dates[0]}"
        raise refusal("dates", f"{problem}. To replace those, give the sales as an array")
    return sales


def _refuse_columns(drivers: Any, rows: int) -> None:
    """A column of a long frame would pass for one calendar of all its items."""
    columns = named_columns("drivers", drivers)
    for name, values in columns.items():
        shape = (len(values),) if isinstance(values, list) else getattr(values, "shape", None)
        if shape != (rows,) or is_long(values):
            continue
        dated = is_series(values) and as_days(values.index) is not None
        if not (dated or any(period_labels(*column, Panel(None)) for column in columns.items())):
            problem = f"has a value of {name!r} for each row of the frame. Name its column instead"
            raise refusal("drivers", f"{problem}: read_sales(frame, {arg('drivers', [name])})")
