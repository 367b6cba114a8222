"""Match values that carry item codes to the items of the sales."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eb_jax.core.arrays import Panel
from eb_jax.core.attributes import named_columns
from eb_jax.core.audience import arg
from eb_jax.core.errors import warn
from eb_jax.core.labels import (
    as_code,
    eager,
    is_a,
    is_frame,
    is_pandas,
    may_number_rows,
    warn_of_mixed_labels,
)
from eb_jax.tables import names
from eb_jax.tables.options import refusal
from eb_jax.tables.parse.dates import spells_date
from eb_jax.tables.wording import listed

Codes = np.ndarray | None


def is_series(value: Any) -> bool:
    return is_a(value, "pandas", "Series")


def is_long(value: Any) -> bool:
    """Whether it is a Series by item and period."""
    return is_series(value) and value.index.nlevels > 1


def each_by_code(given: Mapping[str, Any], items: Codes, frame: Any = None) -> Any:
    """Per-item values by name. One with the row numbers of `frame` is a column of that frame."""

    def is_column(value: Any) -> bool:
        numbered = is_series(value) and is_pandas(frame) and may_number_rows(value.index)
        return numbered and value.index.equals(frame.index)

    found = {n: v if is_column(v) else by_code(n, v, items) for n, v in given.items()}
    warn_of_mixed_labels({"sales": frame, **found})
    return found


def codes_of(value: Any) -> Codes:
    """The labels of a Series, if they can stand for its items."""
    if not is_series(value) or may_number_rows(value.index) or not value.index.is_unique:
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


def align_attributes(given: Any, items: Codes) -> dict[str, Any]:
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


def rows_for(argument: str, panel: Panel, items: Codes) -> Any:
    """The rows of a panel for these items, all of which it must have."""
    if panel.items is not None and items is None:
        _warn_of_no_codes(argument)
    if panel.items is None or items is None or list(panel.items) == list(items):
        return panel.units
    rows = {code: row for row, code in enumerate(panel.items)}
    if absent := [code for code in items if code not in rows]:
        problem = f"must have all the items of the sales, but lacks {listed(absent, 3)}"
        raise refusal(argument, f"{problem}; it has {listed(list(rows), 3)}")
    if len(rows) < len(panel.items):
        raise refusal(argument, "repeats an item, so it must list them as the sales do")
    return panel.units[[rows[code] for code in items]]


def _warn_of_no_codes(argument: str) -> None:
    warn(f"The sales have no item codes, so {arg(argument)} is matched by position.")
