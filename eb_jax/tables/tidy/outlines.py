"""Reports laid out for the eye, made into tables in which every row says all about itself."""

from dataclasses import replace

import numpy as np
import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.names import has_role
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.dates import month_number, spells_date
from eb_jax.tables.parse.numbers import holds_numbers, read_numbers
from eb_jax.tables.table import LINE, Table, matching
from eb_jax.tables.tidy.total_rows import SUBTOTAL
from eb_jax.tables.wording import counted, quoted

CAPTION = r"^(\pL[\pL #.]{0,20}):\s+"  # "Item: A100"
BEFORE_DATE = r"(?i)^(\pL+ ){0,3}?(date:?|day:|for|on|of|from|ending|commencing)\s+"


def with_headings_as_column(table: Table) -> Table:
    """An item or a date that stands above its rows becomes a cell of each."""
    top = table.frame.drop(LINE).head(3).rows()
    short = any(sum(bool(str(c).strip()) for c in row if c is not None) <= 2 for row in top)
    if len(table.header) < 2 or not short or not _headings(table.head(3))[0].any():
        return table
    bare, filled = _headings(table)
    places = [c for c in table.columns if filled[bare, c].any()]
    texts = {c: table.text(c) for c in places}
    totals = np.any([matching(text, SUBTOTAL) for text in texts.values()], axis=0)
    details = ~bare & ~totals
    heading = bare & ~totals
    innermost = heading & np.append(details[1:], False)
    if not innermost.any():
        return table
    below = table.where(details)
    dated = evidence.date_columns(below)
    text = pl.select(pl.coalesce(list(texts.values()))).to_series()
    column = int(filled[innermost].argmax(axis=1)[0])
    block = np.cumsum(heading)[details]
    if (name := _name_for(below, text.filter(innermost), column, bool(dated), block)) is None:
        return table
    # Outer headings, and further cells of a heading, fill the columns that the rows leave empty.
    for place in places:
        if not filled[details, place].any():
            table = table.with_column(place, _spread(texts[place], heading))
    cells = _spread(text.str.replace(CAPTION, ""), innermost)
    cells = cells.str.replace(BEFORE_DATE, "") if has_role(name, *names.DATE) else cells
    labels = [c for c in table.columns if c not in places or filled[details, c].any()]
    labels = [c for c in labels if is_label(below, c)]
    if labels:  # a row of numbers alone is a subtotal
        totals |= details & ~filled[:, labels].any(axis=1)
    if table.header[column] in ("", name) and not filled[details, column].any():
        header = [name if c == column else own for c, own in enumerate(table.header)]
        table = replace(table.with_column(column, cells), header=header)
    else:
        table = table.with_column(name, cells)
    table.note(
        f"Read {counted(innermost.sum(), 'heading')} of {table.name}, such as "
        f"{quoted(text.filter(innermost)[0])}, as the {quoted(name)} of the rows below."
    )
    # A label in the items' own column may be an item's name, and is judged by its sums later.
    if table.is_named(column, *names.ITEM) and filled[details, column].any():
        totals &= bare
    return table.where(~heading).without(totals[~heading], "holding totals")


def _headings(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have a word or two and no sales; and which cells are filled."""
    filled = np.column_stack([table.text(c).is_not_null().to_numpy() for c in table.columns])
    demand = table.named(*names.DEMAND)
    unsold = ~filled[:, demand].any(axis=1)
    return unsold & (filled.sum(axis=1) <= (2 if demand and len(table.header) > 3 else 1)), filled


def _spread(text: pl.Series, rows: np.ndarray) -> pl.Series:
    """Each marked row's text, empty or not, down to the next marked row."""
    source = np.maximum.accumulate(np.where(rows, np.arange(len(rows)), -1))
    return text.extend_constant(None, 1).gather(source)


def _name_for(
    below: Table, titles: pl.Series, column: int, dated: bool, block: np.ndarray
) -> str | None:
    """What the headings are; None if they may be only rows with no sales."""
    own, unused = below.header[column], evidence.is_empty(below, column)
    texts = titles.str.replace(CAPTION, "").str.replace(BEFORE_DATE, "").head(50).to_list()
    periods = [t for t in texts if spells_date(t) or month_number(names.name_key(t))]
    if not dated and len(periods) > 0.8 * len(texts):
        return own if unused and has_role(own, *names.DATE) else "date"
    captions = titles.str.extract(CAPTION)
    if not captions.has_nulls() and captions.n_unique() == 1 and len(titles) > 1:
        return own if unused and own else captions[0] if below.find(captions[0]) is None else None
    if unused and own:
        return own
    if not unused and not (dated and has_role(own, *names.DATE, *names.NOT_ITEM, names.ROW_TYPE)):
        return None
    if not all(evidence.is_empty(below, c) for c in below.named_any(*names.GOODS)):
        return "heading"
    # Categories head their items, each of which stands under one of them. Customers do not.
    blocks = below.with_column("block", pl.Series(block))
    others = (*names.NOT_ITEM, *names.DATE, *names.PLACE, names.ROW_TYPE, "name" if dated else "-")
    for c in below.not_named(*others, among=below.columns):
        rival = not evidence.is_empty(below, c) and is_label(below, c)
        nested = rival and evidence.decides(blocks, [c], len(below.header))
        if nested and not evidence.decides(blocks, [len(below.header)], c):
            return "heading"
    return "item" if dated or len(titles) > 1 else None


def is_label(table: Table, column: int) -> bool:
    return table.is_named(column, *names.LABEL) or not holds_numbers(table, column)


def filled_down(table: Table) -> Table:
    """Pivot tables, and exports of orders with their lines, write a label on its first row only."""
    for column in table.named_any(*names.LABEL):
        if not 0 < evidence.filled_share(table.sampled(column)) <= 0.8:
            continue
        text = table.text(column)
        first = text.is_not_null().to_numpy()
        if not first[0] or text.drop_nulls().is_duplicated().any():
            continue
        rest = table.where(~first)
        empty = [c for c in table.columns if evidence.is_empty(rest, c) and is_label(table, c)]
        if not (parts := _what_varies(table, column, empty, np.cumsum(first))):
            continue
        rows = first | np.any([table.text(c).is_not_null() for c in parts], axis=0)
        for c in empty:  # but not into a row of numbers alone, which is a subtotal
            table = table.with_column(c, _spread(table.text(c), first).set(pl.Series(~rows), None))
        count = counted((rows & ~first).sum(), "row")
        table.note(f"Filled {table.listed(empty, 3)} down into {count} of {table.name}.")
    return table


def with_breaks_filled(table: Table) -> Table:
    """A price list may give the item, its supplier and their terms on the first break alone."""
    roles = names.ITEM, names.SUPPLIER, [names.MIN_ORDER], [names.PRICE]
    if not all(found := [table.named(*role) for role in roles]):
        return table
    item, supplier = table.text(found[0][0]).forward_fill(), table.text(found[1][0])
    try:
        least, price = (read_numbers(table.quietly(), c[:1]).values[:, 0] for c in found[2:])
    except InputError:  # which is raised again if the column is used
        return table
    cheaper = np.r_[False, (np.diff(least) > 0) & (np.diff(price) < 0)]  # unlike a row of totals
    goes_on = (supplier.is_null() & (item == item.shift())).fill_null(False).to_numpy() & cheaper
    if not goes_on.any():
        return table
    for column in table.columns:
        text = table.text(column)
        table = table.with_column(column, text.fill_null(_spread(text, ~goes_on)))
    breaks = counted(goes_on.sum(), "price break")
    table.note(f"Filled the blanks of {breaks} of {table.name} down.")
    return table


def _what_varies(table: Table, column: int, empty: list[int], block: np.ndarray) -> list[int]:
    """The columns that tell apart the rows under one label; none if its blanks are just gaps."""
    header = table.header
    others = [c for c in table.columns if c not in empty and not evidence.is_empty(table, c)]
    goods = table.named_any(*names.ITEM, names.DESCRIPTION, among=others)
    dated = evidence.date_columns(table)
    if table.is_named(column, *names.PLACE):
        return goods
    if table.is_named(column, names.DOCUMENT, *names.DATE) or set(dated) & set(empty):
        later = table.is_named(column, names.LATER_DATE, ".*(ship|deliver).*")
        return goods if dated and set(dated) <= set(empty) and not later else []
    splits = (*names.PLACE, "size|colou?r|channel|region|year|customer")
    parts = [c for c in others if c in dated or table.is_named(c, *splits)]
    blocks = table.with_column("block", pl.Series(block))
    if goods or not parts or evidence.decides(blocks, [len(header)], parts[-1]):
        return []
    apart = set(parts) & set(dated) or not evidence.repeats(blocks, len(header), *parts)
    return parts if apart else []


def items_across(table: Table) -> Table:
    """A table with dates down its first column and a column for each item becomes dated rows."""
    options = table.options
    if options.item or options.demand or len(table.header) < 3:
        return table
    if len(table.header) == 3 and table.named(names.NOT_DEMAND, *names.NOT_A_COUNT, among=[1, 2]):
        return table
    if table.named(*names.ITEM, *names.DEMAND) or evidence.date_columns(table)[:1] != [0]:
        return table
    items = [c for c in table.columns[1:] if table.header[c] and not evidence.is_empty(table, c)]
    if table.text(0).is_duplicated().any() or not all(holds_numbers(table, c) for c in items):
        return table
    if not (items := table.not_named(names.TOTAL, among=items)):
        return table
    cells = ((pl.lit(table.header[c]), pl.col(str(c)).cast(pl.String)) for c in items)
    rows = pl.concat(table.frame.select(LINE, "0", a.alias("1"), b.alias("2")) for a, b in cells)
    table.note(f"{table.name} has a row for each period and a column for each item.")
    return replace(table, header=[table.header[0] or "date", "item", "units"], frame=rows)
