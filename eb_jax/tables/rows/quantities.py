"""From a column of quantities to units sold: money, packs and fractions."""

import re

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.detect.headings import pattern_for
from eb_jax.tables.detect.layout import Layout
from eb_jax.tables.parse.numbers import read_counts, read_numbers
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.rows.movements import signed
from eb_jax.tables.table import Table, distinct, labels_of
from eb_jax.tables.wording import counted, listed, quoted

SINGLES = r"ea(ch)?|p(ie)?ce?|no|unit|st[k]?|stuck|single|item|u|un"
PACKS = r"\d*(box|bx|case|cs|carton|ctn|pack|pk|pallet|doz|dz|bag|pair|set|roll).*|k?g|lbs?|m?l|m"


def units_sold(rows: Rows, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Per row its units, with returns negative; and whether it is a sale or a return at all."""
    table = rows.table
    if not layout.demand:
        return signed(table, np.ones(len(table)), None, 1)
    units = read_counts(table, layout.demand)[:, 0]
    refuse_money(table, layout, units)
    _note_undone(table, layout.demand[0])
    units = _in_one_unit(rows, layout.demand[0], units)
    return signed(table, units, layout.demand[0], layout.sign)


def refuse_money(table: Table, layout: Layout, units: np.ndarray) -> None:
    """Fractions may be kilograms, but under a name such as "sales" they are likelier money."""
    if table.options.demand is not None:
        return
    column = layout.demand[0]
    name = layout.headings.stem if layout.headings else table.header[column]
    some = np.abs(units[:: 1 + len(units) // 10_000])
    some = some[some > 0]
    text = pl.concat(map(table.sampled, layout.demand[:50]))
    money = text.str.contains(r"\p{Sc}").any()
    if (some % 1 > 0).any() and not names.has_role(name, names.SURELY_UNITS):
        cents = (some % 0.25 > 0).mean() > 0.3 or text.str.contains(r"[.,]\d0$").any()
        money |= sum([cents, names.has_role(name, ".*sales.*"), np.median(some) > 20]) > 1
    if names.has_role(name, "(net|gross|total)sales") and len(some) and some.min() > 1:
        money |= text.str.contains(r"[.,]\d\d$").all()  # whole prices: 4.00, 12.00
    if money:
        choice = pattern_for(table, layout.headings) if layout.headings else name
        raise InputError(
            f"{table.quoted(column)} of {table.name} looks like money, not units. Give "
            f"{arg('demand')} with the column of units sold, or name this one if it holds them: "
            f"{quoted(choice)}.",
            argument="demand",
        )


def rounded(units: np.ndarray, notes: list[str]) -> np.ndarray:
    """Whole units. Along each row, what rounding takes from one period goes to the next."""
    if not (fractions := np.count_nonzero(units % 1 > 0)):
        return units
    running = np.floor(np.nancumsum(units, axis=1) + 0.5 + 1e-9)
    carried = "with a carry, so that each item's total is kept"
    how = carried if units.shape[1] > 1 else "to whole units"
    notes.append(f"Rounded {counted(fractions, 'fractional count')} {how}.")
    return np.where(np.isnan(units), np.nan, np.diff(running, axis=1, prepend=0))


def _in_one_unit(rows: Rows, demand: int, units: np.ndarray) -> np.ndarray:
    """Boxes and singles of one item cannot be added as they are."""
    table = rows.table
    columns = [c for c in table.named(names.UNIT_OF_MEASURE) if c not in (demand, *table.key)]
    columns = [c for c in columns if _holds_measures(table, c)]
    if not columns or table.is_named(demand, names.BASE_QUANTITY):
        return units
    spellings, spelling = distinct(table.text(columns[0]).fill_null(""))
    keys = [re.sub(r"(?<=x)es$|s$", "", names.name_key(text)) for text in spellings]
    kinds = ["one" if re.fullmatch(SINGLES, key) else key or None for key in keys]
    measures = rows.valued(pl.Series(kinds, dtype=pl.String).gather(spelling))
    mixed = measures.select(pl.col("value").drop_nulls().n_unique().over("item") > 1).to_series()
    if not mixed.any():
        return units
    row = mixed.arg_true()[0]
    own = table.text(columns[0]).filter(rows.owner == rows.owner[row]).drop_nulls().unique().sort()
    differ = (
        f"Units of measure differ within {counted(len(np.unique(rows.owner[mixed])), 'item')} "
        f"({table.quoted(columns[0])} has {listed(own.to_list(), 3)})"
    )
    for base in table.named(names.BASE_QUANTITY):
        table.note(f"{differ}, so {table.quoted(base)} gives the units.")
        return read_counts(table, [base])[:, 0]
    for factor in table.named(names.CONVERSION):
        table.note(f"{differ}, so each was multiplied by {table.quoted(factor)}.")
        return units * np.nan_to_num(read_numbers(table, [factor]).values[:, 0], nan=1.0)
    key = [table.header[c] for c in (*table.key, columns[0])]
    advice = f"Convert them to one unit, or plan each apart with {arg('item', key)}."
    if table.options.demand is None:
        raise InputError(f"{table.name}, {table.line(row)}: {differ}. {advice}")
    table.note(f"{differ}, and were added up as they are. {advice}")
    return units


def _holds_measures(table: Table, column: int) -> bool:
    """ "Unit" may be a price, and "Pack" a kind of wrapping."""
    known = (names.has_role(x, f"({SINGLES})s?", PACKS) for x in labels_of(table.sampled(column)))
    return table.is_named(column, ".*(uom|unitof|size).*") or any(known)


def _note_undone(table: Table, demand: int) -> None:
    """The sales may already be net of such a column, so it cannot simply be taken off."""
    for column in set(table.named(names.UNDONE)) - {demand}:
        if rows := table.text(column).str.contains("[1-9]").sum():
            table.assume(
                f"{table.quoted(column)}, given in {counted(rows, 'row')}, was not taken off "
                f"{table.quoted(demand)}. If it should be, give {arg('demand')} a column of net "
                "units."
            )
