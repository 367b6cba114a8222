"""Reduce a column of the sales file, or of a joined one, to one value an item."""

import numbers
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.assemble.sellable import only_sellable, refuse_mixed_measures, still_promised
from eb_jax.tables.assemble.stock import stock_per_item
from eb_jax.tables.options import refusal
from eb_jax.tables.parse.numbers import holds_numbers, read_numbers
from eb_jax.tables.parse.values import Value, added, as_amount, parse_sum
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.table import Table, unknown_column
from eb_jax.tables.wording import counted, quoted

# How an item's several rows give one value. "promised" stands beside the stock, and "to ship" in
# a file of customers' order lines.
Kind = Literal["typical", "offered", "time", "room", "stock", "due", "promised", "to ship"]
_COUNTS = ("stock", "due", "promised", "to ship")
KINDS: dict[str, Kind] = {"on_hand": "stock", "on_order": "due", "committed": "promised"}
KINDS |= {"lead_time": "offered", "pack_size": "offered", "min_order": "offered"}
KINDS |= {"exposure": "time", "max_stock": "room"}


def holders(name: str, sources: Sequence[Rows], argument: str = "") -> list[tuple[Rows, int]]:
    """The files that have a column, which some must. A later one overrides an earlier one."""
    found = [(rows, c) for rows in sources if (c := rows.table.find(name)) is not None]
    return found or unknown_column(name, argument, [rows.table for rows in sources])


def column_per_item(name: str, sources: Sequence[Rows], items: int) -> np.ndarray:
    """Numbers if the column holds them, else labels with "" for none."""
    rows, column = holders(name, sources)[-1]
    if column not in rows.table.key and holds_numbers(rows.table, column):
        held, due = names.has_role(name, names.ON_HAND), names.has_role(name, names.ON_ORDER)
        kind: Kind = "due" if due else "stock" if held else "typical"
        return numbers_per_item(name, None, kind, sources, items)
    return texts_per_item(name, "", sources, items).fill_null("").to_numpy()


def attribute_per_item(name: str, sources: Sequence[Rows], items: int) -> np.ndarray:
    """Department 30 is no more than department 15, so whole numbers are labels unless measures."""
    rows, column = holders(name, sources, "attributes")[-1]
    whole = holds_numbers(rows.table, column, whole=True)
    if holds_numbers(rows.table, column) and (not whole or names.has_role(name, names.MEASURE)):
        return numbers_per_item(name, None, "typical", sources, items)
    return labels_per_item(name, "attributes", sources, items).fill_null("").to_numpy()


def kept_per_item(name: str, sources: Sequence[Rows], items: int) -> tuple[str, list[Any]]:
    """The file's name for a column, and its cells: as typed, but for plain amounts."""
    rows, column = holders(name, sources, "keep")[-1]
    amount = names.has_role(name, names.MEASURE, names.STOCK) and column not in rows.table.key
    if amount and holds_numbers(rows.table, column):
        cells = pl.Series(column_per_item(name, sources, items), nan_to_null=True)
    else:
        cells = texts_per_item(name, "keep", sources, items)
    return rows.table.header[column], cells.to_list()


def labels_per_item(name: str, argument: str, sources: Sequence[Rows], items: int) -> pl.Series:
    """Toys, toys and TOYS are one label, under the spelling met first."""
    labels = texts_per_item(name, argument, sources, items).str.normalize("NFKC").to_frame("label")
    return labels.select(pl.first("label").over(pl.col("label").str.to_lowercase())).to_series()


def texts_per_item(name: str, argument: str, sources: Sequence[Rows], items: int) -> pl.Series:
    """Each item's last text, null where it has none."""
    result = pl.repeat(None, items, dtype=pl.String, eager=True)
    for rows, column in holders(name, sources, argument):
        rows.table.require_calculated(column)
        frame = rows.valued(rows.table.text(column))
        frame = frame.with_columns(time=0 if rows.time is None else rows.time).drop_nulls()
        found = frame.group_by("item").agg(
            pl.col("value").sort_by("time", maintain_order=True).last(),
            varies=pl.col("value").n_unique() > 1,
        )
        ordered = found.sort("item")  # polars 1.36 scatters text only to sorted places
        result.scatter(ordered["item"], ordered["value"])
        _note_variation(rows, name, found, "last")
    return result


def numbers_per_item(
    name: str, per: str | None, kind: Kind, sources: Sequence[Rows], items: int
) -> np.ndarray:
    """NaN where no file has one. With `per`, each row's number is divided by that column's."""
    result = np.full(items, np.nan)
    found = [(rows, c) for rows, c in holders(name, sources) if not per or rows.table.has(per)]
    joined = [rows.table for rows, _ in found if rows.table.options.side]
    if kind == "stock" and not all(map(_is_price_list, joined)):  # whose stock is the supplier's
        found = [(rows, column) for rows, column in found if not _is_price_list(rows.table)]
    for rows, column in found:
        if rows.shared and kind in _COUNTS:
            raise InputError(
                f"{rows.table.name} lacks a column of the item's key, so each {quoted(name)} "
                f"would be counted several times. Add the column, or give one {arg('item')}."
            )
        each, used = _reduce(rows, row_numbers(rows.table, column, per, kind), kind)
        _note_variation(rows, f"{name}/{per}" if per else rows.table.header[column], each, used)
        result[each["item"].to_numpy()] = each["chosen"].to_numpy()
    if len(found) > 1:
        first, last = found[0][0].table, found[-1][0].table
        first.note(f"{quoted(name)} is taken from {last.name}, else from {first.name}.")
    return result


def _is_price_list(table: Table) -> bool:
    return bool(table.options.side and table.named(*names.SUPPLIER))


def row_numbers(
    table: Table, column: int, per: str | None = None, kind: Kind = "typical"
) -> np.ndarray:
    """A price that is no number is only missing, unless the whole column is so."""
    values, unreadable = (part[:, 0] for part in read_numbers(table, [column], kind in _COUNTS))
    if unreadable.any():
        first = int(unreadable.argmax())
        table.require_calculated(column)
        if kind in (*_COUNTS, "time") or np.isnan(values).all():
            table.refuse(first, column, "is not a number.")
        table.note(
            f"{table.quoted(column)} is not a number in {counted(unreadable.sum(), 'row')}"
            f", such as {quoted(table.cells(column)[first])} on {table.line(first)}; "
            "taken as empty."
        )
    if per is None:
        return values
    divisor = read_numbers(table, [table.require(per, "")], whole=True).values[:, 0]
    # Exports differ on whether the total of a return or an issue is negative like its quantity.
    values = np.where(divisor < 0, np.abs(values), values)
    return values / np.abs(np.where(divisor == 0, np.nan, divisor))


def _reduce(rows: Rows, values: np.ndarray, kind: Kind) -> tuple[pl.DataFrame, str]:
    """Each `item`'s `chosen` value and whether it `varies`; and in words, which was chosen."""
    table = rows.table
    if kind == "stock" and rows.time is None:
        refuse_mixed_measures(rows)
        values = only_sellable(rows, values)
    if kind == "to ship" and rows.time is None:
        values = still_promised(table, values)
    if kind in _COUNTS:
        return stock_per_item(rows, values, due=kind in ("due", "to ship"))
    value = pl.col("value")
    varies = value.max() - value.min() > 1e-9 * value.abs().max()
    places = table.named(names.STOCK_PLACE, among=table.beside_key)
    if kind == "room" and places and rows.time is None:  # each has its own, which its lots repeat
        first = rows.valued(table.text(places[0])).to_struct().is_first_distinct()
        values[~first.to_numpy()] = np.nan
    elif kind != "time":
        # Zeros are gifts and placeholders, unless the item has nothing else.
        priced = np.bincount(rows.owner, values > 0) > 0
        values[(values <= 0) & priced[rows.owner]] = np.nan
        # Halfway between two packs, or two entries of a price list, is one that nobody offers.
        listed = kind == "offered" or table.options.side is not None
        median = value.quantile(0.5, "higher") if listed else value.median()
        groups = rows.valued(values).drop_nulls().group_by("item")
        return groups.agg(chosen=median, varies=varies), "median"
    # Equal times are one span, seen from several branches. Unequal ones are several spans.
    groups = rows.valued(values).drop_nulls().group_by("item")
    several = groups.agg(varies=varies)["varies"].any()
    return groups.agg(chosen=value.sum() if several else value.first(), varies=varies), "sum"


def _note_variation(rows: Rows, name: str, found: pl.DataFrame, used: str) -> None:
    if items := found["varies"].sum():
        note = f"{quoted(name)} varies within {counted(items, 'item')}; the {used} was used."
        rows.table.note(note)


def per_item(
    given: Mapping[str, Any], sources: Sequence[Rows], items: int
) -> dict[str, np.ndarray]:
    """For each argument one number an item, NaN where no file has it."""
    tables, found = [rows.table for rows in sources], {}

    @cache  # revenue and cost usually share one
    def column(name: str | None, per: str | None, kind: Kind) -> np.ndarray:
        if name is None:
            return np.ones(items)
        if per is None or any(table.has(name) and table.has(per) for table in tables):
            return numbers_per_item(name, per, kind, sources, items)
        divisor = numbers_per_item(per, None, "typical", sources, items)
        divisor[divisor == 0] = np.nan
        return numbers_per_item(name, None, kind, sources, items) / divisor

    def is_apart(kind: Kind, term: Value) -> bool:
        """Whether it comes off the stock, and from another file."""
        if not (term.column and (kind == "promised" or (kind == "stock" and term.times < 0))):
            return False
        text, table = given.get("on_hand"), holders(term.column, sources)[-1][0].table
        held = parse_sum("on_hand", text, tables)[0].column if isinstance(text, str) else None
        return held is None or not table.has(held)

    for argument, text in given.items():
        if not isinstance(text, str | numbers.Real):
            raise refusal(argument, f"must be a number or a column, not {text!r:.60}")
        if isinstance(text, str):
            terms = parse_sum(argument, text, tables)
        else:
            terms = [Value(as_amount(argument, str(float(text))))]
        kind = KINDS.get(argument, "typical")
        cells = [column(t.column, t.per, "to ship" if is_apart(kind, t) else kind) for t in terms]
        found[argument] = added(terms, cells, counts=kind in _COUNTS)
    return found
