"""Match whatever carries item codes or dates to the sales, and give arrays in the sales' order.

Labels are matched, or refused. Only where the other side has none to match them to does a value
go by position, and then with a warning. The rules are in docs/python/frames.md.

Table libraries are imported only for input that needs them.
"""

import numbers
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eb_jax.core.arrays import Panel
from eb_jax.core.attributes import labels_or_numbers, named_columns
from eb_jax.core.audience import arg
from eb_jax.core.checks import as_days, as_numbers
from eb_jax.core.covariates import Covariates
from eb_jax.core.errors import warn
from eb_jax.core.labels import (
    as_code,
    eager,
    is_a,
    is_frame,
    is_pandas,
    may_number_rows,
    require_order,
    warn_of_mixed_labels,
)
from eb_jax.tables import names
from eb_jax.tables.limits import LONGEST_LABEL
from eb_jax.tables.options import Grid, Source, refusal
from eb_jax.tables.parse.dates import looks_like_date, month_number, spells_date
from eb_jax.tables.time.periods import calendar_starts, grid_of
from eb_jax.tables.wording import Assumption, listed

if TYPE_CHECKING:
    from eb_jax.history.data.calendar import Calendar
    from eb_jax.tables.sales import Sales

Codes = np.ndarray | None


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
    read = isinstance(sales, str | os.PathLike | Source) or _is_read(sales)
    return None if read or _is_long(sales) else Panel(sales)


def as_sales(sales: Any, drivers: Any, grid: Grid | None = None) -> "Sales":
    """Read with no options, for a result that has no notes to say what was assumed."""
    from eb_jax.tables.sales import read_source

    if _is_read(sales):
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
        found["attributes"] = _attributes(attributes, sales.items)
    if (drivers := given.get("drivers")) is not None:
        found["drivers"] = _drivers(drivers, sales)
    if (sold_out := given.get("sold_out")) is not None:
        found["sold_out"] = _cells("sold_out", sold_out, sales)
    warn_of_mixed_labels({"sales": frame, **found})
    return found


def align_update(
    new: Any, given: Covariates, items: Codes, calendar: "Calendar | None", done: int
) -> tuple[Any, Covariates]:
    """Sales in any form that follow `done` periods of a calendar, in the order of its items."""
    own, grid = Covariates(), None if calendar is None else grid_of(calendar.dates(np.arange(4)))
    new = as_numbers("new_units", new) if isinstance(new, list) else eager(new)
    # A code may have several parts, such as an item and a store.
    keyed = _is_long(new) and items is not None and any(as_code(k) in items for k in new.index[:1])
    if isinstance(new, Mapping) or keyed or (_is_series(new) and not _is_long(new)):
        require_order(items, {"new_units": new})
        dates = as_days([getattr(new, "name", None)])  # of a column that was cut from a frame
        units = np.array([cell for _, cell in new.items()], object)
        counting = is_pandas(new) and list(new.index) == list(range(len(new)))
        codes = None if counting else np.array([as_code(key) for key, _ in new.items()], object)
        sales = Panel(units, codes, dates)
        sales = sales._replace(units=_rows("new_units", sales, items, exactly=True))
    elif (panel := as_panel(new, grid=grid)) is not None:
        sales = panel._replace(units=_rows("new_units", panel, items, exactly=True))
    else:
        sales, own = _read_update(new, given, items, grid)
    if sales.dates is not None:
        _require_next(sales, calendar, done)
    if sales.items is not None and items is not None:
        sales = sales._replace(shuffled=list(sales.items) != list(items))
    if calendar is not None:
        sales = sales._replace(dates=calendar.dates(done + np.arange(_width(sales) + 2)))
    found = align_covariates(sales._replace(items=items), given, new, own)
    if _width(sales) > 1 or (sales.units is new and np.ndim(new) != 1):
        return sales.units, found
    if np.shape(found.get("sold_out", ()))[1:] == (1,):
        found["sold_out"] = np.ravel(found["sold_out"])
    return (sales.units if np.ndim(sales.units) == 1 else np.ravel(sales.units)), found


def each_by_code(given: Mapping[str, Any], items: Codes, frame: Any = None) -> Any:
    """Per-item values by name. One with the row numbers of `frame` is a column of that frame."""

    def is_column(value: Any) -> bool:
        numbered = _is_series(value) and is_pandas(frame) and may_number_rows(value.index)
        return numbered and value.index.equals(frame.index)

    found = {n: v if is_column(v) else by_code(n, v, items) for n, v in given.items()}
    warn_of_mixed_labels({"sales": frame, **found})
    return found


def codes_of(value: Any) -> Codes:
    """The labels of a Series, if they can stand for its items."""
    if not _is_series(value) or may_number_rows(value.index) or not value.index.is_unique:
        return None
    return np.array(list(map(as_code, value.index)), object)


def by_code(name: str, value: Any, items: Codes) -> Any:
    """Values in the order of the items, None where there is none. Anything else is left as it is.

    >>> by_code("cost", {"B": 2, "A": 1}, ["A", "B", "C"])
    [1, 2, None]
    """
    if is_frame(value := eager(value)):
        return _by_coming_period(name, value, items)
    if not (isinstance(value, Mapping) or is_pandas(value)):
        return value
    numbered = is_pandas(value) and may_number_rows(value.index)
    if items is None:
        if isinstance(value, Mapping):
            raise refusal(name, "is by item code, but the sales have none. Give an array")
        if not numbered:
            _warn_of_no_codes(name)
        return value
    keys, entries = [as_code(key) for key, _ in value.items()], [v for _, v in value.items()]
    found = dict(zip(keys, entries, strict=True))
    counting = is_pandas(value) and keys == list(map(str, range(len(items))))
    if keys == list(items) or (counting and set(found) != set(items)):
        return entries
    # The row numbers of a frame's column can pass for numeric codes.
    rows = numbered and (counting or not found.keys() >= set(items))
    rows = rows and (value.name is not None or not found.keys() <= set(items))
    if len(found) < len(keys) or found.keys().isdisjoint(items) or rows:
        advice = ". Give the column's name instead, or set the codes as a named index" * rows
        problem = f"must have item codes for labels, once each, but has {listed(keys, 3)}"
        raise refusal(name, problem + advice)
    return [found.get(code) for code in items]


def _by_coming_period(name: str, frame: Any, items: Codes) -> Any:
    """Columns are periods by position, but a pivot leaves out those with nothing in them."""
    columns = named_columns(name, frame)
    key = next((c for c in columns if names.has_role(c, *names.ITEM)), None)
    labels = [c for c in columns if c != key]
    steps = list(map(str, range(len(labels) + 1)))
    skipping = all(map(str.isdigit, labels)) and labels not in (steps[:-1], steps[1:])
    if skipping or any(map(spells_date, labels)):
        problem = "must have a column for each coming period, in order, and its labels are not read"
        raise refusal(name, f"{problem}: number them 1, 2, 3 and on")
    if key is None and (items is None or not is_pandas(frame)):
        if is_pandas(frame) and not may_number_rows(frame.index):
            _warn_of_no_codes(name)
        return frame
    columns = columns if key is None else _keyed(name, columns, key)
    cells = [by_code(name, column, items) for column in columns.values()]
    return np.array(cells, object).reshape(len(cells), len(frame if items is None else items)).T


def _keyed(argument: str, columns: dict[str, Any], key: str) -> dict[str, Any]:
    """The other columns, as dicts by the codes in one of them."""
    codes = list(map(as_code, columns[key]))
    if len(set(codes)) < len(codes):
        raise refusal(argument, f"repeats an item in {key!r}")
    if any(len(column) != len(codes) for column in columns.values()):
        raise refusal(argument, f"must have one entry for each code in {key!r}")
    return {n: dict(zip(codes, cells, strict=True)) for n, cells in columns.items() if n != key}


def _attributes(given: Any, items: Codes) -> dict[str, Any]:
    """The codes may be in an index, in the keys of a dict or in a column."""
    columns = named_columns("attributes", given)
    roles = names.ITEM if is_frame(given) else names.PLAINLY_ITEM
    for key, column in columns.items():
        if isinstance(column, Mapping) or not names.has_role(key, *roles):
            continue
        codes = set(map(as_code, np.ravel(column)))
        if items is not None and not codes.isdisjoint(items):
            columns = _keyed("attributes", columns, key)
            break
        plainly = names.has_role(key, *names.PLAINLY_ITEM) and len(codes) == np.size(column)
        if plainly and codes_of(column) is None:
            warn(f"{key!r} does not hold the sales' codes, so attributes are matched by position.")
    return {name: _attribute(column, items) for name, column in columns.items()}


def _attribute(value: Any, items: Codes) -> Any:
    if items is None or not is_pandas(value):
        return by_code("attributes", value, items)
    labels = set(map(as_code, value.index))
    row_numbers = may_number_rows(value.index) and len(value) == len(items) and labels != set(items)
    if not row_numbers and not labels.isdisjoint(items):
        found = by_code("attributes", value, items)
        is_category = str(value.dtype) == "category"  # numbers that pandas knows to be labels
        return type(value)(found, dtype=value.dtype) if is_category else found
    plainly = labels.isdisjoint(items) or set(value.index) == set(range(len(items)))
    if not (row_numbers and plainly):
        name = arg("attributes")
        warn(f"The labels of {name} are not the items' codes, so it is matched by position.")
    return value


def _drivers(given: Any, sales: Panel) -> dict[str, Any]:
    """A calendar's dates may be in its index or in a column."""
    columns, dates = named_columns("drivers", given), None
    for key, column in columns.items() if len(columns) > 1 else ():
        if dates := _period_labels(key, column, sales):
            del columns[key]
            break
    return {name: _cells("drivers", value, sales, name, dates) for name, value in columns.items()}


def _period_labels(name: str, column: Any, sales: Panel) -> list[str] | None:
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


def _cells(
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
        if shape[:1] == (len(sales.units),) and (len(shape) > 1 or _width(sales) == 1):
            problem = "has no item codes, and the new sales are in another order than fit.items"
            raise refusal(argument, f"{problem}. Give it codes, or put both in that order")
    if panel is None:
        return value
    panel = panel._replace(units=panel.units[:, _periods(argument, panel, sales)])
    lone = panel.items[0] if panel.items is not None and len(panel.items) == 1 else None
    if lone is not None and (sales.items is None or lone not in sales.items):
        return panel.units  # one calendar for all
    return _rows(argument, panel, sales.items)


def _is_by_item(value: Any, sales: Panel) -> bool:
    """Whether it is a Series with an entry for each item, as a single period's values may be."""
    if not _is_series(value) or sales.items is None or _width(sales) > 1:
        return False
    labels = set(map(as_code, value.index))
    return labels == set(sales.items) or not (
        may_number_rows(value.index) or labels.isdisjoint(sales.items)
    )


def _read_cells(
    argument: str, value: Any, sales: Panel, name: str, dates: list[str] | None
) -> Panel | None:
    """None for what has no labels."""
    if _is_long(value):
        if not value.index.is_unique:
            raise refusal(argument, "has several values for one item and date")
        dated = [at for at, level in enumerate(value.index.levels) if as_days(level) is not None]
        value = value.unstack(dated[0] if dated else -1)
    indexed = _is_series(value) and _may_name_periods(value.index, sales)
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


def _rows(argument: str, panel: Panel, items: Codes, exactly: bool = False) -> Any:
    """The rows of a panel for these items, all of which it must have; and `exactly`, no other."""
    if panel.items is None:
        return panel.units
    if items is None:
        _warn_of_no_codes(argument)
        return panel.units
    if list(panel.items) == list(items):
        return panel.units
    rows = {code: row for row, code in enumerate(panel.items)}
    if absent := [code for code in items if code not in rows]:
        problem = f"must have all the items of the sales, but lacks {listed(absent, 3)}"
        raise refusal(argument, f"{problem}; it has {listed(list(rows), 3)}")
    if len(rows) < len(panel.items):
        raise refusal(argument, "repeats an item, so it must list them as the sales do")
    if exactly:
        _refuse_new_items(panel.items, items)
    return panel.units[[rows[code] for code in items]]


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
    return slice(start, start + _width(sales) if argument == "sold_out" else None)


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
        _rows("new_units", read._panel(), items)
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


def _require_next(sales: Panel, calendar: "Calendar | None", done: int) -> None:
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


def _refuse_columns(drivers: Any, rows: int) -> None:
    """A column of a long frame would pass for one calendar of all its items."""
    columns = named_columns("drivers", drivers)
    for name, values in columns.items():
        shape = (len(values),) if isinstance(values, list) else getattr(values, "shape", None)
        if shape != (rows,) or _is_long(values):
            continue
        dated = _is_series(values) and as_days(values.index) is not None
        if not (dated or any(_period_labels(*column, Panel(None)) for column in columns.items())):
            problem = f"has a value of {name!r} for each row of the frame. Name its column instead"
            raise refusal("drivers", f"{problem}: read_sales(frame, {arg('drivers', [name])})")


def _warn_of_no_codes(argument: str) -> None:
    warn(f"The sales have no item codes, so {arg(argument)} is matched by position.")


def _width(sales: Panel) -> int:
    """The number of periods, in sales that are yet to be checked."""
    shape = getattr(sales.units, "shape", None) or np.shape(np.array(sales.units, object))
    return shape[1] if len(shape) > 1 else 1


def _is_read(value: Any) -> bool:
    return is_a(value, "eb_jax.tables.sales", "Sales")


def _is_series(value: Any) -> bool:
    return is_a(value, "pandas", "Series")


def _is_long(value: Any) -> bool:
    """Whether it is a Series by item and period."""
    return _is_series(value) and value.index.nlevels > 1
