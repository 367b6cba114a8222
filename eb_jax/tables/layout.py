"""Decide whether a table holds totals, a wide history or dated rows, and which column is which."""

import re
from dataclasses import dataclass, field

import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.dates import looks_like_date
from eb_jax.tables.numbers import holds_numbers
from eb_jax.tables.table import Table
from eb_jax.tables.wide import Heading, period_columns
from eb_jax.tables.wording import listed


@dataclass(frozen=True)
class Layout:
    key: tuple[int, ...]  # the item's columns; empty: the rows are numbered
    demand: list[int]  # empty: each row is one unit
    date: list[int] = field(default_factory=list)  # one column, or a year and its month or week
    headings: dict[int, Heading] = field(default_factory=dict)  # of a wide table's demand columns


def recognise(table: Table, taken: set[int]) -> Layout:
    """`taken` holds the columns that other flags use, such as the price."""
    options, sample = table.options, table.sample()
    key = tuple(dict.fromkeys(table.require(name, "item") for name in options.item))
    date = [] if options.date is None else [table.require(options.date, "date")]
    wanted = options.demand
    pattern = wanted if wanted and "*" in wanted and wanted not in table.header else None
    per_row = wanted == "1" and table.find("1") is None
    demand = [] if wanted is None or pattern or per_row else [table.require(wanted, "demand")]
    taken = taken | {*date, *demand, *key}

    headings = {}
    if pattern or (wanted is None and not date):
        headings = period_columns(table, pattern, taken)
        if headings and not pattern:
            _check_no_rival(sample, headings, taken)
    taken |= set(headings)
    dated = [] if headings else date or _date_columns(sample, taken)
    if not key and (item := _item_column(table, taken | set(dated))) is not None:
        key = (item,)
    if headings:
        return Layout(key, list(headings), headings=headings)
    if not date and dated and (options.period or not key or _repeats(table, *key)):
        date = _one_date(table, dated)
    date = _with_year(sample, date)
    if wanted is None:
        demand = [_demand_column(sample, taken | {*key, *dated, *date}, bool(date))]
    if date and not key:
        raise InputError(
            f"{table.name} has dates, but no column names the item. Give {arg('item')}; "
            f"the columns are {listed(table.header)}."
        )
    if not key and table.named("freq|frequency"):
        raise InputError(
            f"{table.name} is a table of frequencies, with no items to plan. "
            "Fit it in Python with eb.fit(counts, weights=frequencies)."
        )
    return Layout(key, demand, date)


def _repeats(table: Table, *key: int) -> bool:
    """A catalogue may have a launch date; only a history lists items again and again."""
    codes = table.frame.select(map(str, key)).drop_nulls()
    return codes.n_unique() < 0.95 * len(codes)


def _item_column(table: Table, taken: set[int]) -> int | None:
    free = [c for c in table.columns if c not in taken]
    for pattern in names.ITEM:
        if matches := [c for c in free if names.has_role(table.header[c], pattern)]:
            return matches[0]
    sample = table.sample()
    others = (*names.DEMAND, *names.DATE, names.NOT_DEMAND, "freq|frequency")
    free = [c for c in free if not table.header[c] or not names.has_role(table.header[c], *others)]
    free = [c for c in free if sample.text(c).is_not_null().any()]
    words = [c for c in free if not holds_numbers(sample, c)]
    unique = (c for c in free if (c in words or c == free[0] <= 1) and not _repeats(table, c))
    column = next(unique, words[0] if len(words) == 1 else None)
    if column is None and words:
        raise InputError(
            f"Which column of {table.name} names the item? "
            f"Give {arg('item')} with one of {listed([table.header[c] for c in words])}."
        )
    only_number = column not in words and len(table.header) - len(taken) == 1
    return None if only_number and table.options.demand is None and len(taken) < 2 else column


def _date_columns(sample: Table, taken: set[int]) -> list[int]:
    found = []
    for column in sample.columns:
        texts = sample.text(column).drop_nulls().head(20).to_list()
        if column in taken or not texts:
            continue
        name = sample.header[column]
        if names.has_role(name, *names.ITEM, names.NOT_SALE_DATE):
            continue
        if names.has_role(name, *names.DATE):
            if not all(re.fullmatch(r"\d\d?:\d\d.*", text) for text in texts):  # a time of day
                found.append(column)
            continue
        # Without a telling name, a number could be anything.
        spelled = [
            t for t in texts if not re.fullmatch(r"[\d,]*\.?\d*|.{,5}", t) and looks_like_date(t)
        ]
        if len(spelled) > 0.8 * len(texts):
            found.append(column)
    return found


def _one_date(table: Table, dated: list[int]) -> list[int]:
    parts = [c for c in dated if names.has_role(table.header[c], "(year|quarter|month|week|day).*")]
    dated = [c for c in dated if c not in parts] or parts
    if len(dated) > 1:
        dated = [c for c in dated if not names.has_role(table.header[c], "year")]
    if len(dated) > 1:
        raise InputError(
            f"{table.name} lists items more than once and has several dates. "
            f"Give {arg('date')} with one of {listed([table.header[c] for c in dated])}."
        )
    return dated


def _with_year(sample: Table, date: list[int]) -> list[int]:
    """A column of bare months or weeks takes its years from the column beside it."""
    years = [c for c in sample.named("year|yr|fiscalyear|jahr") if c not in date]
    if not date or not years:
        return date
    bare = sample.text(date[0]).str.contains(r"^(\pL*\W?\d{1,2}|\pL+\.?)$")
    return [years[0], *date] if bare.all() else date


def _demand_column(sample: Table, taken: set[int], dated: bool) -> int:
    free = [c for c in sample.columns if c not in taken]
    named = [c for c in free if names.has_role(sample.header[c], *names.DEMAND)]
    whole = [c for c in free if holds_numbers(sample, c, whole=True)]
    if len(named) > 1:  # beside a quantity, "sales" with decimals is money
        named = [c for c in named if c in whole] or named
    others = (names.NOT_DEMAND, r".*(id|no|code|number|year|group|category)")
    found = named or [c for c in whole if not names.has_role(sample.header[c], *others)]
    if len(found) == 1:
        return found[0]
    choices = listed([sample.header[c] for c in found or sample.columns], 12)
    per_row = f" If each row is one unit, give {arg('demand', '1')}." if dated and not named else ""
    raise InputError(
        f"Which column of {sample.name} holds the units sold? "
        f"Give {arg('demand')} with one of {choices}.{per_row}"
    )


def _check_no_rival(sample: Table, headings: dict[int, Heading], taken: set[int]) -> None:
    """A few oddly named period columns do not outrank a column called sales."""
    first = next(iter(headings))
    stem = headings[first].stem
    rivals = [c for c in sample.named(*names.DEMAND) if c not in taken | set(headings)]
    if rivals and stem and len(headings) < 4 and not names.has_role(stem, *names.DEMAND):
        raise InputError(
            f"Which column of {sample.name} holds the units sold? Give "
            f"{arg('demand', sample.header[rivals[0]])}, or "
            f"{arg('demand', sample.header[first][:1] + '*')} "
            "for a column a period."
        )


def items_across(table: Table) -> Table | None:
    """A table with dates down its first column and a column for each item, as dated rows."""
    options, sample = table.options, table.sample()
    if options.item or options.demand or len(table.header) < 4:
        return None
    if table.named(*names.ITEM, *names.DEMAND) or _date_columns(sample, set())[:1] != [0]:
        return None
    items = [c for c in table.columns[1:] if table.header[c]]
    if table.text(0).is_duplicated().any() or not all(holds_numbers(sample, c) for c in items):
        return None
    rows = pl.concat(
        table.frame.select(
            "line",
            "0",
            pl.lit(table.header[c]).alias("1"),
            pl.col(str(c)).cast(pl.String).alias("2"),
        )
        for c in items
        if not names.has_role(table.header[c], names.TOTAL)
    )
    header = [table.header[0] or "date", "item", "units"]
    table.notes.append(f"{table.name} has a row for each period and a column for each item.")
    return Table(table.name, table.form, header, rows, options, table.notes)
