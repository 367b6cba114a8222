"""Second files: of items, of orders, or of dates."""

from dataclasses import replace

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.options import refusal
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.numbers import holds_numbers
from eb_jax.tables.rows.filters import where_possible
from eb_jax.tables.rows.items import ItemKeys, Rows, comparable, match_items, without_non_items
from eb_jax.tables.table import LINE, Table
from eb_jax.tables.tidy.total_rows import subtotals
from eb_jax.tables.wording import listed


def with_orders(lines: Table, orders: Table) -> Table | None:
    """Order lines with their order's date and status beside them; None for another kind of file."""
    items = lines.options.item or [lines.header[c] for c in lines.named(*names.GOODS)]
    if any(orders.has(name) for name in items) or not (link := _link(lines, orders)):
        return None
    own, theirs = link
    key = orders.text(theirs)
    position = lines.text(own).replace_strict(
        key, pl.int_range(len(key), eager=True), default=None, return_dtype=pl.Int64
    )
    lines.note(f"Joined {orders.name} to the rows on {lines.quoted(own)}.")
    lines.tally(position.null_count(), "row", f"matched nothing in {orders.name}")
    for column, name in enumerate(orders.header):
        # An order's own id or total quantity must not pass for a line's.
        if name and column != theirs and not names.has_role(name, *names.ITEM, *names.DEMAND):
            name = f"order {name}" if lines.has(name) else name
            lines = lines.with_column(name, orders.cells(column).gather(position))
    return lines


def _link(lines: Table, orders: Table) -> tuple[int, int] | None:
    """The columns that hold the order's number in each table."""
    # Undated lines of goods may be linked to dated orders by any column that the two share.
    undated = (
        orders.named(*names.DATE) and not lines.named(*names.DATE) and lines.named(*names.GOODS)
    )
    numbers = orders.named(f"{names.DOCUMENT}|id|name|number")
    for own, name in enumerate(lines.header):
        same = orders.find(name) if name else None
        if not (lines.is_named(own, names.DOCUMENT) or (undated and same is not None)):
            continue
        for theirs in numbers if same is None else [same]:
            key = orders.text(theirs).drop_nulls()
            found = lines.sampled(own).is_in(key.implode())
            if key.is_unique().all() and found.sum() > 0.3 * len(found):
                return own, theirs
    return None


def with_suppliers(tables: list[Table]) -> list[Table]:
    """A file with a row a supplier and no items lends its columns to those that name them."""
    seller = "|".join(names.SUPPLIER)

    def is_of_suppliers(table: Table) -> bool:
        side, first = table.options.side, table.sampled(0).drop_nulls()
        items = table.named(*names.GOODS) or (side and side.item)
        return table.is_named(0, seller) and not items and first.is_unique().all()

    rest = [table for table in tables if not is_of_suppliers(table)]
    for terms in filter(is_of_suppliers, tables):
        if any(table.named(seller) for table in rest):
            kept = where_possible(terms)
            rest = [_with_terms(t, kept, seller) if t.named(seller) else t for t in rest]
        else:
            rest.append(terms)
    return rest


def _with_terms(table: Table, terms: Table, seller: str) -> Table:
    """Either file may give the supplier's name, its number, or both."""

    def rows_by(own: int, theirs: int) -> pl.Series:
        row_of = {name: row for row, name in enumerate(terms.text(theirs).str.to_lowercase())}
        named = table.text(own).str.to_lowercase()
        return pl.Series([name and row_of.get(name) for name in named], dtype=pl.Int64)

    links = [(own, rows_by(own, c)) for own in table.named(seller) for c in terms.named(seller)]
    own, rows = min(links, key=lambda link: link[1].null_count())
    lacking = table.where(rows.is_null().to_numpy()).labels(own)
    gap = f"; it has no row for {listed(lacking, 5)}" * bool(lacking)
    terms.note(f"Joined {terms.name} to {table.name} by supplier{gap}.")
    for column, name in enumerate(terms.header):
        if name and not table.has(name):
            table = table.with_column(name, terms.cells(column).gather(rows))
    return table


def is_calendar(table: Table, sales: Table) -> bool:
    """Whether a second file has a row for each date, and no items."""
    items = sales.options.item or [sales.header[c] for c in sales.named(*names.ITEM)]
    if table.named(*names.PLAINLY_ITEM) or any(table.has(name) for name in items):
        return False
    dated = evidence.date_columns(table)
    ranges = table.named(names.FIRST_DAY) and table.named(names.LAST_DAY)
    if not dated or not (items or dated[0] == 0 or _period_names(sales, table)):
        return False
    for name in items[:1]:
        codes = sales.text(sales.require(name, "item")).unique().implode()
        words = (c for c in table.columns if not holds_numbers(table, c))
        if any(table.sampled(c).is_in(codes).any() for c in words):
            return False
    return bool(ranges) or any(not evidence.repeats(table, c) for c in dated) or dated[0] == 0


def dated_by(sales: Table, calendar: Table) -> Table:
    """Columns such as d_1 take the dates that a calendar gives for those names."""
    dates = _period_names(sales, calendar)
    sales.tally(len(dates), "column", f"of {sales.name} dated by {calendar.name}")
    return replace(sales, header=[dates.get(name, name) for name in sales.header])


def _period_names(sales: Table, calendar: Table) -> dict[str, str]:
    dated = [c for c in calendar.named("date") if not evidence.repeats(calendar, c)]
    for column in calendar.columns if dated else ():
        pairs = zip(calendar.text(column), calendar.text(dated[0]), strict=True)
        header = set(sales.header)
        found = {name: day for name, day in pairs if name in header and day and name != day}
        if len(found) > len(header) / 2:
            return found
    return {}


def joined_rows(table: Table, sales: str, known: ItemKeys) -> tuple[ItemKeys, Rows]:
    """Match a second file's rows to items. The catalogue gains those that only this file has."""
    table = where_possible(table)
    key = key_of(table, known)
    first = next(iter(key.values()), table.find(next(iter(known.keys))) or 0)
    if not key or not _has_codes(table, first, known.keys[next(iter(key))]):
        own, theirs = (listed(x.head(3).to_list()) for x in (known.codes, table.text(first)))
        raise refusal("join", f": no item of {sales} ({own}) is in {table.name} ({theirs})")
    table = without_non_items(replace(table, key=tuple(key.values())), [])
    if len(key) < len(known.keys):
        return known, _shared_rows(table, key, known)
    grown, owner = match_items(table, known)
    if (sums := subtotals(table, owner >= len(known))).any():
        table = table.without(sums, "holding totals")
        grown, owner = match_items(table, known)
    return grown, Rows(table, owner)


def key_of(table: Table, known: ItemKeys) -> dict[str, int]:
    """A second file's column for each part of the key that it has."""
    if (side := table.options.side) and side.item:
        argument = f"{side.argument}.item"
        if len(side.item) > len(known.keys):
            problem = f"names more columns than the key of the sales, {listed(list(known.keys))}"
            raise InputError(f"{arg(argument)} {problem}.", argument=side.argument)
        columns = [table.require(name, argument) for name in side.item]
        return dict(zip(known.keys, columns, strict=False))
    alone = len(known.keys) == 1
    found = {name: _key_column(table, name, codes, alone) for name, codes in known.keys.items()}
    return {name: column for name, column in found.items() if column is not None}


def _has_codes(table: Table, column: int, codes: pl.Series) -> int:
    known = codes.str.to_lowercase().unique().implode()
    return int(table.text(column).unique().str.to_lowercase().is_in(known).sum())


def _key_column(table: Table, name: str, codes: pl.Series, alone: bool) -> int | None:
    """The column of a second file that holds one part of the key."""
    same_name = table.find(name)
    # Beside "Material", an order's "Item" is the number of its line.
    rivals = table.named(*names.PLAINLY_ITEM, among=[c for c in table.columns if c != same_name])
    candidates = list(table.columns) if same_name is None else [same_name, *rivals * alone]
    shared = {c: _has_codes(table, c, codes) for c in candidates}
    # Stock levels can equal numeric codes by chance, so a telling name comes first.
    role = next((r for r in (names.ITEM, names.PLACE) if names.has_role(name, *r)), ())
    named = [c for c in table.named(*(names.ITEM if alone else role)) if shared.get(c)]
    named = named if same_name is None else []
    if not (named or alone or same_name is not None or codes.str.contains(r"\D").all()):
        return None
    column = max(named or candidates, key=shared.__getitem__)
    return column if shared[column] else None


def _shared_rows(table: Table, key: dict[str, int], known: ItemKeys) -> Rows:
    """A price list has no column of stores, so each of its rows serves the item in every store."""
    theirs = pl.DataFrame({name: comparable(table.text(c), table) for name, c in key.items()})
    own = pl.DataFrame({name: comparable(known.keys[name], table) for name in key})
    pairs = theirs.with_row_index(f"{LINE} ").join(own.with_row_index("owner "), on=list(key))
    pairs = pairs.sort(f"{LINE} ", "owner ")
    table.note(f"{table.name} was matched on {listed(list(key))} alone.")
    table = replace(table, frame=table.frame[pairs[f"{LINE} "]])
    return Rows(table, pairs["owner "].to_numpy().astype(np.int64), shared=True)
