"""Histories with a column for each period."""

import re
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.dates import DateError, looks_like_date, month_number, parse_dates
from eb_jax.tables.names import DEMAND, NOT_DEMAND, TOTAL, has_role, name_key
from eb_jax.tables.numbers import holds_numbers
from eb_jax.tables.periods import (
    Timeline,
    dated_timeline,
    refuse_repeats,
    regular_step,
    undated_timeline,
)
from eb_jax.tables.table import Table
from eb_jax.tables.wording import listed, quoted

PERIOD_WORD = r"|[dmpqtwxy]|day|week|wk|cw|kw|month|mo|mth|quarter|qtr|year|yr|period|per"


class Heading(NamedTuple):
    """A column name such as "Sales Jan 2025", split into "sales" and "Jan 2025"."""

    kind: str  # "date", "month" (a name with no year) or "number"
    stem: str
    period: str


def period_columns(table: Table, pattern: str | None, taken: set[int]) -> dict[int, Heading]:
    """The columns that hold one period's sales each; empty if the table is not wide."""
    free = [c for c in table.columns if c not in taken]
    if pattern is not None:
        free = [c for c in free if fnmatchcase(table.header[c].casefold(), pattern.casefold())]
    families: dict[tuple[str, str], dict[int, Heading]] = {}
    for column in free:
        if heading := _heading(table.header[column]):
            families.setdefault(heading[:2], {})[column] = heading
    sample = table.sample()
    found = [
        family
        for (kind, stem), family in families.items()
        if len(family) > 1
        and (pattern or _may_be_sales(kind, stem, len(family)))
        and any(holds_numbers(sample, column) for column in family)
    ]
    if len(found) > 1:
        found = [f for f in found if has_role(next(iter(f.values())).stem, *DEMAND, "")] or found
    if len(found) > 1:
        firsts = [table.header[next(iter(family))] for family in found]
        raise InputError(
            f"{table.name} has several sets of period columns, starting with {listed(firsts)}. "
            f"Choose one with a pattern, such as {arg('demand', firsts[0][:3] + '*')}."
        )
    if pattern is not None and not found:
        raise InputError(f"{arg('demand')}: {quoted(pattern)} matches no set of period columns.")
    if found:
        _refuse_odd_one_out(sample, found[0], free)
    return found[0] if found else {}


def wide_timeline(table: Table, headings: dict[int, Heading]) -> Timeline:
    kind = next(iter(headings.values())).kind
    texts, options = [heading.period for heading in headings.values()], table.options
    names = [table.header[column] for column in headings]
    if kind != "date":
        return undated_timeline(np.array(texts, int), names, kind == "month", options.period)
    try:
        dates = parse_dates(texts, options.date_order)
    except DateError as error:
        raise InputError(f"{table.name}: the column {quoted(error.text)} {error.problem}") from None
    refuse_repeats(dates.days, names)
    steps = np.diff(np.sort(dates.days)).astype(int)
    if len(steps) > 2 and steps.max() > max(366, 10 * np.sort(steps)[-2]):
        before, after = np.argsort(dates.days)[steps.argmax() :][:2]
        raise InputError(
            f"{table.name} has no period between the columns {quoted(names[before])} and "
            f"{quoted(names[after])}. Correct the date that is mistyped."
        )
    return dated_timeline(dates, options.period, regular_step(dates) or "day")


def _heading(name: str) -> Heading | None:
    # Try the whole name as a date, then without leading words, then without trailing ones.
    starts = [m.end() for m in re.finditer(r"[\W_]+|(?<=[^\W\d_])(?=\d)", name)]
    splits = [("", name), *((name[:at], name[at:]) for at in starts)]
    splits += [(name[m.end() :], name[: m.start()]) for m in re.finditer(r"[\W_]+", name)][::-1]
    splits = [(stem, period) for stem, period in splits if not re.search(r"\d", stem)]
    for stem, period in splits:
        # A date with a mistyped year still counts, so that it is reported and not passed over.
        if looks_like_date(period) or re.fullmatch(r"\d{4}-\d\d(-\d\d.*)?", period):
            return Heading("date", name_key(stem), period)
    for stem, period in splits:
        if month := month_number(name_key(period)):
            return Heading("month", name_key(stem), str(month))
        if re.fullmatch(r"[0-9]{1,4}", period):
            return Heading("number", name_key(stem), period)
    return None


def _may_be_sales(kind: str, stem: str, columns: int) -> bool:
    if re.fullmatch(PERIOD_WORD, stem) or has_role(stem, *DEMAND):
        return True
    if has_role(stem, NOT_DEMAND, ".*(store|shop|branch|site|warehouse|region|size).*"):
        return False
    return kind != "number" or columns > 5


def _refuse_odd_one_out(sample: Table, family: dict[int, Heading], free: list[int]) -> None:
    """A period spelled unlike its neighbours would otherwise vanish from the history."""
    stem = next(iter(family.values())).stem
    for column in free:
        name = sample.header[column]
        beside = column - 1 in family or column + 1 in family
        if column in family or not beside or not re.search(r"\d", name):
            continue
        letters = re.sub(r"\d", "", name_key(name))
        if letters == stem and not has_role(name, TOTAL) and holds_numbers(sample, column):
            raise InputError(
                f"{sample.name}: the column {quoted(name)} stands among the periods, but is not "
                "spelled like them. Rename or remove it."
            )
