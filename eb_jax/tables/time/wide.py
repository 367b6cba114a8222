"""Put the period columns of a wide table in order of time."""

import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.tables.detect.headings import PeriodColumns
from eb_jax.tables.parse.dates import DateError, Dates, parse_dates
from eb_jax.tables.table import Table
from eb_jax.tables.time.periods import (
    Timeline,
    dated_timeline,
    fiscal_notes,
    refuse_repeats,
    refuse_uneven,
    step_of,
)
from eb_jax.tables.time.undated import undated_timeline
from eb_jax.tables.wording import quoted


def dates_of(table: Table, headings: PeriodColumns) -> Dates:
    try:
        return parse_dates(headings.periods, table.options.date_order)
    except DateError as error:
        raise InputError(f"{table.name}: the column {quoted(error.text)} {error.problem}") from None


def wide_timeline(table: Table, headings: PeriodColumns) -> Timeline:
    """Its `index` has an entry for each of the columns."""
    kind, options = headings.kind, table.options
    names = [table.header[column] for column in headings]
    if kind != "date":
        numbers = np.array(headings.periods, int)
        return undated_timeline(numbers, names, kind == "month", options.period)
    dates = dates_of(table, headings)
    refuse_repeats(dates.days, names)
    table.notes.extend(fiscal_notes(names[:1], dates))
    steps = np.diff(np.sort(dates.days)).astype(int)
    if len(steps) > 2 and steps.max() > max(366, 10 * np.sort(steps)[len(steps) // 2]):
        before, after = np.argsort(dates.days)[steps.argmax() :][:2]
        raise InputError(
            f"{table.name} has no period between the columns {quoted(names[before])} and "
            f"{quoted(names[after])}. Correct the date that is mistyped."
        )
    if (step := step_of(dates, options.grid)) is None and options.period is None:
        refuse_uneven(dates.days)
    return dated_timeline(dates, options.period, step or "day")
