"""Decide whether a table holds totals, a wide history or dated rows, and which column is which."""

from dataclasses import dataclass, field

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.detect.headings import (
    PeriodColumns,
    is_pattern,
    pattern_for,
    period_columns,
    unused_periods,
)
from eb_jax.tables.detect.roles import demand_column, item_column
from eb_jax.tables.parse import evidence
from eb_jax.tables.table import Table
from eb_jax.tables.wording import listed, quoted


@dataclass(frozen=True)
class Layout:
    key: tuple[int, ...]  # the item's columns; empty: the rows are numbered
    demand: list[int]  # empty: each row is one unit
    date: list[int] = field(default_factory=list)  # one column, or a year and its month or week
    headings: PeriodColumns = field(default_factory=PeriodColumns)  # of a wide table's demand
    sign: int = 0  # of the sales in the demand column, if the user has said


def recognise(table: Table, taken: set[int]) -> Layout:
    """`taken` holds the columns that other arguments use, such as the price."""
    layout = _layout(table, taken)
    used = {*taken, *layout.key, *layout.demand, *layout.date}
    if unused := unused_periods(table, used):
        table.note(f"Not used, though named like periods: {unused}.")
    _note_places(table, layout)
    return layout


def _layout(table: Table, taken: set[int]) -> Layout:
    options = table.options
    key = list(dict.fromkeys(table.require(name, "item") for name in options.item))
    date = [] if options.date is None else [table.require(options.date, "date")]
    wanted, (pattern, demand, sign) = options.demand, _given_demand(table)
    taken = taken | {*date, *demand, *key}

    headings = PeriodColumns()
    if pattern or (wanted is None and not date):
        headings = period_columns(table, pattern, taken)
        if headings and not pattern:
            _check_no_rival(table, headings, taken)
    taken |= set(headings)
    dated = [] if headings else date or _likeliest(table, evidence.date_columns(table, taken))
    taken |= set(evidence.date_columns(table, taken)) if dated else set()
    if not key and (item := item_column(table, taken, next(iter(dated), None))) is not None:
        key = [item]
    if headings:
        return Layout(tuple(key), list(headings), headings=headings)
    by_period = options.period or options.grid
    if not date and dated and (by_period or not key or evidence.repeats(table, *key)):
        date = _one_date(table, dated)
    date = with_year(table, date)
    if wanted is None:
        demand = [demand_column(table, taken | {*key, *date}, key, date)]
    if not key and date:  # only plain totals can do with the rows' numbers for their items
        advice = f"Give {arg('item')}; the columns are {listed(table.header)}."
        problem = f"{table.name} has dates, but no column names the item. {advice}"
        raise InputError(problem, argument="item")
    if not key and table.named("freq|frequency"):
        raise InputError(
            f"{table.name} is a table of frequencies, with no items to plan. "
            "Fit it in Python with eb.fit(counts, weights=frequencies)."
        )
    return Layout(tuple(key), demand, date, sign=sign)


def _given_demand(table: Table) -> tuple[str | None, list[int], int]:
    """What the user named: a pattern of columns, or else a column and the sign of its sales."""
    wanted, sign = table.options.demand, 0
    if wanted is None or is_pattern(table, wanted):
        return wanted, [], 0
    if wanted.startswith(("+", "-")) and wanted not in table.header:
        wanted, sign = wanted[1:], int(wanted[0] + "1")
    per_row = wanted == "1" and table.find("1") is None
    return None, [] if per_row else [table.require(wanted, "demand")], sign


def _likeliest(table: Table, dated: list[int]) -> list[int]:
    """A full date before its parts, and the day of the sale before that of its payment."""
    for unlikely in (names.PART_OF_DATE, "year", names.LATER_DATE, f"(?!({names.SALE_DATE})$).*"):
        dated = table.not_named(unlikely, among=dated) or dated
    return dated


def _one_date(table: Table, dated: list[int]) -> list[int]:
    parts = {names.name_key(table.header[c]): c for c in dated}
    split = {"month", "day"} <= set(parts) <= {"month", "day", "quarter", "week"}
    if split and table.named("year"):
        return [parts["day"]]
    if len(dated) > 1:
        raise InputError(
            f"{table.name} lists items more than once and has several dates. "
            f"Give {arg('date')} with one of {table.listed(dated)}.",
            argument="date",
        )
    return dated


def with_year(table: Table, date: list[int]) -> list[int]:
    """A column of bare months or weeks takes its years from the column beside it."""
    years = [c for c in table.named("year|yr|fiscalyear|jahr") if c not in date]
    if not date or not years:
        return date
    if not table.sampled(date[0]).str.contains(r"^(\pL*\W?\d{1,2}|\pL+\.?)$").all():
        return date
    months = table.named("month") if table.is_named(date[0], "day") else []
    return [years[0], *months[:1], *date]


def _check_no_rival(table: Table, headings: PeriodColumns, taken: set[int]) -> None:
    """A few oddly named period columns, or purchases, do not outrank a column called sales."""
    stem = headings.stem
    rivals = [c for c in table.named(*names.DEMAND) if c not in taken | set(headings)]
    weak = len(headings) < 4 or names.has_role(stem, names.NOT_SALES)
    if rivals and stem and weak and not names.has_role(stem, *names.DEMAND):
        raise InputError(
            f"Which column of {table.name} holds the units sold? Give "
            f"{arg('demand', table.header[rivals[0]])}, or "
            f"{arg('demand', pattern_for(table, headings))} for a column a period.",
            argument="demand",
        )


def _note_places(table: Table, layout: Layout) -> None:
    places = [c for c in table.named(*names.PLACE) if c not in layout.key]
    key = [table.header[c] for c in layout.key]
    if places and key and all(key) and not evidence.decides(table, list(layout.key), places[0]):
        place = table.header[places[0]]
        advice = f"{arg('item', [*key, place])} keeps them apart"
        table.assume(f"Each item's sales were added up over {quoted(place)}; {advice}.")
