"""Choose the columns of the item and the demand, by name and by evidence, or else ask."""

import re
from typing import NoReturn

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.names import has_role
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.evidence import holds_words
from eb_jax.tables.parse.numbers import holds_numbers
from eb_jax.tables.table import Table, matching


def item_column(table: Table, taken: set[int], date: int | None) -> int | None:
    """None if nothing names the items. `date` is a column that may date the sales."""
    free = [c for c in table.columns if c not in taken]
    named = [c for c in table.ranked(*names.ITEM, among=free) if not evidence.is_empty(table, c)]
    if not named:
        return _unnamed_item(table, free, date)
    first, *rivals = named
    rivals = table.not_named(names.LOOSELY_ITEM, among=rivals)
    full = [c for c in rivals if evidence.filled_share(table.sampled(c)) > 0.95]
    if full and evidence.filled_share(table.sampled(first)) < 0.8:
        empty, used = table.quoted(first), table.quoted(full[0])
        table.note(f"{empty} is empty in many rows, so {used} names the items.")
        first = full[0]
    if date is None:
        return first
    if evidence.numbers_lines(table, first):
        others = (c for c in rivals if not evidence.decides(table, [first], c))
        first = next((c for c in others if not evidence.decides(table, [c], first)), first)
    if not evidence.recurs(table, first, date):
        return _instead_of_order(table, first, rivals, free, date)
    if table.is_named(first, names.LOOSELY_ITEM):
        # In accounts, "Name" or "Code" is the customer's, and the goods are in the description.
        slack = 1 if table.is_named(first, "name") else 1.5  # a code's description may be reworded
        for other in (*rivals, *table.named(names.DESCRIPTION)):
            pairs = (first, other), (other, first)
            tied = any(evidence.decides(table, [one], two, slack) for one, two in pairs)
            if not tied and evidence.repeats(table, other):
                _ask_item(table, [other, first])
    return first


def _instead_of_order(
    table: Table, first: int, rivals: list[int], free: list[int], date: int
) -> int:
    """`first` never comes back on another day: it is a catalogue's key, or a log's order number."""
    loose = table.is_named(first, names.LOOSELY_ITEM)
    many = table.cells(first).n_unique()

    def could_be_item(column: int) -> bool:
        few = table.cells(column).n_unique() <= 0.7 * many or evidence.repeats(table, first)
        return few and evidence.recurs(table, column, date)

    if not loose and not table.is_named(first, r".*(id|no|num|number)"):
        return first
    if found := list(filter(could_be_item, rivals)):
        if loose or table.is_named(found[0], ".*sku") or table.options.date:
            return found[0]
        _ask_item(table, found, first)
    if loose:
        others = (*names.NOT_ITEM, names.CATEGORY, *names.PLACE, names.NOT_DEMAND)
        words = [c for c in table.not_named(*others, among=free) if holds_words(table, c)]
        if found := list(filter(could_be_item, words)):
            _ask_item(table, found, first)
    return first


def _unnamed_item(table: Table, free: list[int], date: int | None) -> int | None:
    header, only = table.header, len(free) == 1
    others = (*names.DEMAND, *names.DATE, names.NOT_DEMAND, "freq|frequency")
    free = [c for c in free if not header[c] or not table.is_named(c, *others)]
    free = [c for c in free if evidence.filled_share(table.sampled(c))]
    words = [c for c in free if not holds_numbers(table, c)]
    codes = (c for c in free if c in words or c == free[0] <= 1)
    unique = [c for c in codes if not evidence.repeats(table, c)]
    if date is not None:
        likely = table.not_named(*names.NOT_ITEM, names.ROW_TYPE, among=words)
        recurring = [c for c in likely if evidence.recurs(table, c, date)]
        goods = table.not_named(names.CATEGORY, *names.PLACE, among=recurring)
        papers = [c for c in unique if c not in likely or not header[c]]
        if goods and unique != papers:
            _ask_item(table, goods, unique[0])
        if goods or not unique or table.is_named(unique[0], names.DOCUMENT):
            alone = len(likely) == len(recurring) == 1 and (goods or len(words) == 1)
            return recurring[0] if alone else _ask_item(table, free)
    if len(unique) > 1 and not header[unique[0]] and table.sampled(unique[0])[0] == "0":
        del unique[0]  # the row numbers that pandas writes
    column = next(iter(unique), words[0] if len(words) == 1 else None)
    if column is None and words:
        _ask_item(table, words)
    lone_number = only and column not in words and len(header) < 3 and not table.options.demand
    return None if lone_number else column


def _ask_item(table: Table, columns: list[int], once: int | None = None) -> NoReturn:
    choices = table.listed(dict.fromkeys(columns or table.columns), 12)
    problem = f"Which column of {table.name} names the item? Give {arg('item')} with one of"
    problem += f" {choices}."
    if once is not None:
        problem += (
            f" No {table.quoted(once)} comes back on another date, so that column names "
            "the items only if the file is a catalogue."
        )
    raise InputError(problem, argument="item")


def demand_column(table: Table, taken: set[int], key: list[int], date: list[int]) -> int:
    """By its name, or else as the only column that plainly holds units."""
    free = [c for c in table.columns if c not in taken]
    whole = [c for c in free if holds_numbers(table, c, whole=True)]
    if named := _named_like_demand(table, free, whole, key, date):
        return named[0] if _are_copies(table, named) else _ask_demand(table, named)
    if offered := [c for c in whole if _may_be_units(table, c, key, date)]:
        if len(offered) == 1 and _is_plainly_units(table, offered[0], key, date):
            return offered[0]
        _ask_demand(table, offered, bool(date))
    if named := [c for c in table.named_any(*names.DEMAND, among=free) if c not in whole]:
        return named[0]  # an empty column of sales is refused as such, later
    numeric = [c for c in free if holds_numbers(table, c)]
    if not date:
        _ask_demand(table, numeric or list(table.columns))
    fractional = [c for c in numeric if c not in whole and _may_be_units(table, c, key, date)]
    _ask_demand(table, fractional + table.named("amount", among=whole), True)


def _named_like_demand(
    table: Table, free: list[int], whole: list[int], key: list[int], date: list[int]
) -> list[int]:
    if date:
        free = table.not_named(".*ytd.*", among=free)
    for role in names.DEMAND:
        named = [c for c in table.named(role, among=free) if not evidence.is_empty(table, c)]
        if named := [c for c in named if not _numbers_orders(table, c, key, date)]:
            break
    if not date and named and table.is_named(named[0], "qty|quantity|units"):  # may be stock
        named += table.named(names.RECENT_SALES, among=whole)
    if len(named) < 2:
        return named
    named = _quantities(table, named, bool(date))
    return [c for c in named if c in whole] or named  # "sales" with decimals is money


def _are_copies(table: Table, columns: list[int]) -> bool:
    """Whether they hold the same under different names."""
    apart = len({table.header[c] for c in columns}) == len(columns)
    return apart and all(table.cells(c).equals(table.cells(columns[0])) for c in columns[1:])


def _ask_demand(table: Table, columns: list[int], may_be_one_a_row: bool = False) -> NoReturn:
    problem = f"Which column of {table.name} holds the units sold?"
    if columns:
        problem += f" Give {arg('demand')} with one of {table.listed(columns, 12)}."
    if may_be_one_a_row:
        problem += f" If each row is one unit, give {arg('demand', '1')}."
    raise InputError(problem, argument="demand")


def _numbers_orders(table: Table, column: int, key: list[int], date: list[int]) -> bool:
    """Such as "Sales Order" or "Sales Number", whose words could also name a quantity."""
    if not date or table.is_named(column, names.SURELY_UNITS):
        return False
    if table.is_named(column, names.DOCUMENT):
        values = evidence.plain_numbers(table.sampled(column))
        coded = not holds_numbers(table, column) or (values > 100).all()
        return bool(coded) or evidence.climbs(table, column)
    rising = evidence.climbs(table, column, strictly=True)
    return rising and evidence.is_serial(table, column, key, date)


def _quantities(table: Table, named: list[int], dated: bool) -> list[int]:
    """Of several columns named like demand, those that are not the money or lines of another."""
    named = [c for c in named if not table.sampled(c).str.contains(r"\p{Sc}").any()] or named
    sure = table.named(names.SURELY_UNITS, among=named)
    if not dated or not sure:
        return named
    sells = {c: matching(table.sampled(c), "[1-9]") for c in named}
    return [c for c in named if c in sure or (sells[c] == sells[sure[0]]).mean() <= 0.9]


def _may_be_units(table: Table, column: int, key: list[int], date: list[int]) -> bool:
    name = table.header[column]
    if has_role(name, "val(ue)?"):
        return True
    if has_role(name, names.NOT_DEMAND, *names.NOT_A_COUNT) or "#" in name:
        return False
    if date:
        return not evidence.is_serial(table, column, key, date)
    return not evidence.counts_rows(table, column)


def _is_plainly_units(table: Table, column: int, key: list[int], date: list[int]) -> bool:
    """Being the only column left is not enough."""
    name = table.header[column]
    if has_role(name, "val(ue)?"):  # what a melted table calls its cells, but also money
        values = evidence.plain_numbers(table.sampled(column))
        return bool(date and len(values) and values.min() <= 1)
    if re.search(r"(?i)total|ytd|cumul|paid|\bnet\b|gross|[$€£]", name) and date:
        return False
    return not date or evidence.looks_like_sales(table, column, key, date)
