"""Match drivers and flags, which have a value for each item and period, to the sales."""

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eb_jax.core.arrays import Panel
from eb_jax.core.attributes import labels_or_numbers, named_columns
from eb_jax.core.audience import arg
from eb_jax.core.checks import as_days
from eb_jax.core.errors import warn
from eb_jax.core.labels import as_code, eager, is_frame, may_number_rows
from eb_jax.tables import names
from eb_jax.tables.limits import LONGEST_LABEL
from eb_jax.tables.options import refusal
from eb_jax.tables.parse.dates import looks_like_date, month_number, spells_date
from eb_jax.tables.time.periods import calendar_starts, grid_of
from eb_jax.workflow.steps.by_item import by_code, is_long, is_series, rows_for


def width(sales: Panel) -> int:
    """The number of periods, in sales that are yet to be checked."""
    shape = getattr(sales.units, "shape", None) or np.shape(np.array(sales.units, object))
    return shape[1] if len(shape) > 1 else 1


def align_drivers(given: Any, sales: Panel) -> dict[str, Any]:
    """A calendar's dates may be in its index or in a column."""
    columns, dates = named_columns("drivers", given), None
    for key, column in columns.items() if len(columns) > 1 else ():
        if dates := period_labels(key, column, sales):
            del columns[key]
            break
    return {
        name: align_cells("drivers", value, sales, name, dates) for name, value in columns.items()
    }


def period_labels(name: str, column: Any, sales: Panel) -> list[str] | None:
    """A column as text, if it says which period each of its rows is."""
    timely = names.has_role(name, *names.DATE)
    if isinstance(column, list | tuple):
        column = np.array(column if all(np.ndim(cell) == 0 for cell in column[:1]) else (), object)
    if len(getattr(column, "shape", ())) != 1 or not len(column):
        return None
    periods = hasattr(column.dtype, "ext_name")  # as polars reads them from Parquet
    if not (timely or periods) and isinstance(np.asarray(column[:1])[0], numbers.Real | np.bool_):
        return None
    from eb_jax.tables.io.frames import texts_of

    texts = texts_of(column)
    filled, unique = list(filter(None, texts))[:20], len(set(texts)) == len(texts)
    if names.has_role(name, "date|datum|fecha|ds") or (filled and all(map(spells_date, filled))):
        return texts
    own = bool(sales.periods) and sales.periods[0] in texts
    return texts if unique and (own or (timely and all(map(looks_like_date, filled)))) else None


def align_cells(
    argument: str, value: Any, sales: Panel, name: str = "", dates: list[str] | None = None
) -> Any:
    """Values by item and period, turned and sorted as the sales were."""
    value = eager(value)
    if isinstance(value, Mapping) or _is_by_item(value, sales):
        cells = np.array(by_code(argument, value, sales.items), object)
        return cells[:, None] if cells.ndim == 1 else cells
    panel = _read_cells(argument, value, sales, name, dates)
    if sales.reordered and not (panel and panel.periods):
        warn(
            f"The periods of the sales were put in order. Those of {arg(argument)} have no labels, "
            "and are taken to be oldest first."
        )
    if sales.shuffled and (panel is None or panel.items is None):
        shape = np.array(value if panel is None else panel.units, object).shape
        if shape[:1] == (len(sales.units),) and (len(shape) > 1 or width(sales) == 1):
            problem = "has no item codes, and the new sales are in another order than fit.items"
            raise refusal(argument, f"{problem}. Give it codes, or put both in that order")
    if panel is None:
        return value
    panel = panel._replace(units=panel.units[:, _periods(argument, panel, sales)])
    lone = panel.items[0] if panel.items is not None and len(panel.items) == 1 else None
    if lone is not None and (sales.items is None or lone not in sales.items):
        return panel.units  # one calendar for all
    return rows_for(argument, panel, sales.items)


def _is_by_item(value: Any, sales: Panel) -> bool:
    """Whether it is a Series with an entry for each item, as a single period's values may be."""
    if not is_series(value) or sales.items is None or width(sales) > 1:
        return False
    labels = set(map(as_code, value.index))
    return labels == set(sales.items) or not (
        may_number_rows(value.index) or labels.isdisjoint(sales.items)
    )


def _read_cells(
    argument: str, value: Any, sales: Panel, name: str, dates: list[str] | None
) -> Panel | None:
    """None for what has no labels."""
    if is_long(value):
        if not value.index.is_unique:
            raise refusal(argument, "has several values for one item and date")
        dated = [at for at, level in enumerate(value.index.levels) if as_days(level) is not None]
        value = value.unstack(dated[0] if dated else -1)
    indexed = is_series(value) and _may_name_periods(value.index, sales)
    if indexed and as_days(value.index) is not None:
        dates = None
    if not (is_frame(value) or indexed or dates):
        return None
    from eb_jax.tables.io.frames import texts_of
    from eb_jax.tables.panels import along, read_panel

    grid = grid_of(sales.dates)
    long = "has several rows for one date. Pivot it, or join it to the sales in read_sales"
    if is_frame(value):
        if (panel := read_panel(value, grid, of_labels=True)) is None:
            raise refusal(argument, long)
        return None if is_frame(panel.units) or not np.size(panel.units) else panel
    labels = dates or texts_of(value.index)
    cells = np.atleast_2d(labels_or_numbers(argument, name, value, LONGEST_LABEL))
    if len(set(labels)) < len(labels) and spells_date(labels[0]):
        raise refusal(argument, long)
    if cells.shape[1:] != (len(labels),):
        raise refusal(argument, f"must have a value of {name!r} for each of its dates")
    if not dates and value.index.dtype.kind in "iu" and not looks_like_date(labels[0]):
        labels = [f"period {label}" for label in labels]
    if (panel := along(labels, cells, grid)) is None:
        if dates or any(map(spells_date, labels)):
            raise refusal(argument, f"must have a date in every row, like {labels[0]!r}")
        warn(f"The labels of {arg(argument)} are not periods, so it is matched by position.")
    return panel


def _may_name_periods(index: Any, sales: Panel) -> bool:
    """Unnamed whole numbers count rows, unless the sales start at one, such as 2021 or 202103."""
    if not may_number_rows(index):
        return True
    first = "" if sales.dates is None else str(sales.dates[0]).replace("-", "")
    return bool(first) and index.min() > 1900 and any(int(first[:n]) in index for n in (4, 6, 8))


def _periods(argument: str, panel: Panel, sales: Panel) -> slice:
    """From the first period of the sales: to their last for flags, and else into the future."""
    if panel.dates is not None and sales.dates is None:
        problem = f"has dates, but the sales have none to match them to. Give {arg('dates')}"
        raise refusal(argument, f"{problem} when fitting, or an array")
    if panel.dates is not None and sales.dates is not None:
        first, start = sales.dates[0], _start_among_dates(panel.dates, sales.dates)
    elif sales.dates is None and panel.periods and sales.periods:
        first, start = sales.periods[0], _start(*map(_numbers, (panel.periods, sales.periods)))
    else:
        if panel.periods and sales.dates is not None:
            warn(f"The periods of {arg(argument)} have no dates, so it is matched by position.")
        return slice(None)
    if start is None:
        raise refusal(argument, f"must have the periods of the sales, from {first} on")
    return slice(start, start + width(sales) if argument == "sold_out" else None)


def _start_among_dates(theirs: np.ndarray, own: np.ndarray) -> int | None:
    if len(theirs) == 1 < len(own) and own[0] <= theirs[0] < own[1]:
        return 0
    start = _start(theirs.tolist(), own.tolist())
    return _start(theirs.tolist(), calendar_starts(own).tolist()) if start is None else start


def _start(theirs: list[Any], own: list[Any]) -> int | None:
    """Where `own` starts among `theirs`, if the two go on alike from there."""
    start = theirs.index(own[0]) if own[0] in theirs else len(theirs)
    shared = min(len(theirs) - start, len(own))
    return start if shared and theirs[start : start + shared] == own[:shared] else None


def _numbers(periods: Sequence[str]) -> list[int]:
    """W07 and promo_7 are one period, and so are Jan and promo_jan."""
    words = [re.findall(r"\d+|[^\W\d_]+", label.lower()) or [label] for label in periods]
    return [
        next((int(w) for w in found if w.isdecimal()), None)
        or next(filter(None, map(month_number, found)), 0)
        for found in words
    ]
