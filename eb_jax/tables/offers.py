"""A file of offers: each of an item's rows is one way to buy it, and is read whole."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.tables import names
from eb_jax.tables.assemble.columns import holders, per_item, row_numbers
from eb_jax.tables.discontinued import ENDED, ended_rows, marking_columns
from eb_jax.tables.options import refusal
from eb_jax.tables.parse.numbers import are_numbers
from eb_jax.tables.parse.values import added, columns_in, parse_sum
from eb_jax.tables.rows import states
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.table import Table
from eb_jax.tables.time.dated_rows import dates_if_any
from eb_jax.tables.wording import counted, listed, quoted

SUPPLY = ("cost", "lead_time", "pack_size", "min_order", "order_cost", "supplier_minimum")
# Costs are often given as a share of the price.
OF_OFFERS = (*SUPPLY, "holding_cost", "shortage_cost", "review")
_OF_LOT = ("min_order", "pack_size")
_OFFER_STATUS = r"(supplier|vendor|offer|price|quote|contract)?(status|state)"
_LAPSED = f"{ENDED}|{names.any_word('expired superseded suspended abgelaufen')}"
_VALID_FROM = r"(valid|effective|date)from|effective(date)?|(start(ing)?|from)date|gultig(ab|von)"
_VALID_TO = (
    r"(valid|effective|date)(to|until|till|thru|through)|(end(ing)?|to)date|gultigbis|"
    r"(price|offer|quote|contract)?expir(es|y|ation)(date|on)?"
)
_CURRENCY = r".*currency(code)?|curr|ccy|crcy|wahrung|devise|moneda"
_PRICE_UNIT = r"price(unit|per|qty|quantity|basis)|per|preiseinheit"
_DISCOUNT = r"(line|trade)?(discount|rabatt|remise|descuento)(percent|pct)?"


class OfferRows(NamedTuple):
    """Offers in the order of their items. An item that the file lacks has one, from no row."""

    rows: Rows
    item: np.ndarray
    row: np.ndarray  # -1 for none

    def texts(self, name: str) -> pl.Series | None:
        if (column := self.rows.table.find(name)) is None:
            return None
        return self.rows.table.text(column).extend_constant(None, 1).gather(self.row)


def find_offers(
    sources: Sequence[Rows], items: int, supplier: str | None, given: Mapping[str, Any]
) -> OfferRows | None:
    """None where each item has one way to be bought. Rows that differ are never blended."""
    used = columns_in({name: given.get(name) for name in SUPPLY}, [rows.table for rows in sources])

    def terms_in(rows: Rows) -> list[tuple[str, int]]:
        return [(a, c) for a, name in used if (c := rows.table.find(name)) is not None]

    named = None
    if supplier is not None:  # of the joined files that name them, the last with most of the terms
        files = [rows for rows, _ in reversed(holders(supplier, sources, "supplier"))]
        rows = max(files, key=lambda rows: (bool(rows.table.options.side), len(terms_in(rows))))
        named = rows if rows.time is None else None
    for rows in (rows for rows in sources[1:] if rows is not named):
        table, header = rows.table, rows.table.header
        own = [(a, c) for a, c in terms_in(rows) if not (named and named.table.has(header[c]))]
        differing = [(a, c, item) for a, c in own for item in _with_several(rows, c)[:1]]
        if not differing:
            continue
        arguments, (_, column, item) = {found[0] for found in differing}, differing[0]
        sellers = table.named(*names.SUPPLIER)
        one_each = named is None or len(np.unique(named.owner)) == len(named.owner)
        if not sellers and one_each and arguments >= {"min_order", "cost"}:
            table.note(f"An item's rows in {table.name} are price breaks to choose from.")
            return _by_item(rows, items, terms_in(rows))
        if sellers or arguments != {"cost"}:  # lots may well have cost different amounts
            _refuse_blend(rows, item, column)
    if named is None:
        return None
    _check_price(named.table, given.get("cost"))
    return _by_item(named, items, terms_in(named))


def _with_several(rows: Rows, column: int) -> pl.Series:
    """The items whose rows have different numbers."""
    pairs = rows.valued(row_numbers(rows.table.quietly(), column))
    items = pairs.drop_nulls().unique(maintain_order=True)["item"]
    return items.filter(items.is_duplicated())


def _refuse_blend(rows: Rows, item: int, column: int) -> NoReturn:
    own = rows.table.where(rows.owner == item)
    varying = [c for c in own.beside_key if own.text(c).n_unique() > 1]
    parting = own.named(*names.SUPPLIER) or varying
    problem = (
        f"is one of several for the item: {listed(own.labels(column), 4)}. To choose among its "
        f"rows as offers, give {arg('supplier', own.header[parting[0]])}; or keep one row an "
        f"item with {arg('where')}."
    )
    own.refuse(0, column, problem)


def _check_price(table: Table, cost: Any) -> None:
    """Stop at a column that changes what the price means, unless the user has done a sum on it."""
    if not isinstance(cost, str) or cost.startswith("1*") or (price := table.find(cost)) is None:
        return
    packs, single = states.packs_by_measure(table), ".*(each|piece|perunit).*|unit.*"
    doubtful: object
    for column in (c for c in table.beside_key if c != price):
        name, labels, remedy = table.header[column], table.labels(column), "a column of such prices"
        if table.is_named(column, _PRICE_UNIT) and are_numbers(table.text(column), whole=True):
            doubtful = (row_numbers(table, column) > 1).any()
            remedy = arg("cost", f"{cost}/{name}")
        elif table.is_named(column, _DISCOUNT):
            doubtful = table.text(column).str.contains("[1-9]").any() and "net" not in cost.lower()
        elif table.is_named(column, _CURRENCY):
            doubtful = len({label.upper() for label in labels}) > 1
        else:
            doubtful = bool(packs.get(column)) and not table.is_named(price, single)
        if doubtful:
            raise refusal(
                "cost",
                f"must be the net price of one unit, in one currency, but {table.name} has "
                f"{listed(labels, 4)} under {quoted(name)}. Give {remedy}; or if {quoted(cost)} is "
                f"that already, {arg('cost', '1*' + cost)}",
            )


def _lapsed(rows: Rows, terms: list[tuple[str, int]]) -> np.ndarray:
    """The offers that do not stand on the day of the stock count."""
    table, lapsed = rows.table, np.zeros(len(rows.table), bool)
    today = np.datetime64(table.options.as_of, "D")
    of_item = ".*(status|state|lifecycle).+|.+status"
    for column in table.not_named(of_item, among=marking_columns(rows)):
        lapsed |= ended_rows(table.quietly(), column)
    for column in table.named(_OFFER_STATUS):
        if not table.is_filtered_by(column, choosing=True):
            lapsed |= table.holds(column, states.saying(table, column, _LAPSED))
    for column in table.named(_VALID_TO):
        lapsed |= dates_if_any(table, column).days < today
    for column in table.named(_VALID_FROM)[:1]:
        start = dates_if_any(table, column).days
        lapsed |= start > today
        # A later price for the same lot from the same supplier replaces an earlier one.
        same = {*table.named_any(*names.SUPPLIER), *(c for a, c in terms if a in _OF_LOT)}
        since = pl.Series(np.where(lapsed, np.datetime64("NaT", "D"), start))
        frame = table.frame.with_columns(item=rows.owner, since=since)
        replaced = pl.col("since") < pl.max("since").over("item", *map(str, same))
        lapsed |= frame.select(replaced.fill_null(False)).to_series().to_numpy()
    return lapsed


def _by_item(rows: Rows, items: int, terms: list[tuple[str, int]]) -> OfferRows:
    table, lapsed = rows.table, _lapsed(rows, terms)
    last = lapsed & ~np.isin(rows.owner, rows.owner[~lapsed])
    if last.any():  # whether the item itself has ended is for `discontinued` to say
        table.note(
            f"No offer of {table.name} stands for {counted(len(set(rows.owner[last])), 'item')} "
            f"(first on {table.line(last.argmax())}); any order is by one that does not."
        )
    table.without(lapsed & ~last, "as offers that no longer stand, or not yet")
    row = np.flatnonzero(~lapsed | last)
    lacking = np.setdiff1d(np.arange(items), rows.owner)
    item, row = np.r_[rows.owner[row], lacking], np.r_[row, np.full(len(lacking), -1)]
    order = np.argsort(item, kind="stable")
    return OfferRows(rows, item[order], row[order])


def per_offer(
    offers: OfferRows, given: Mapping[str, str], sources: Sequence[Rows], items: int
) -> dict[str, np.ndarray]:
    """For each argument one number an offer: from its own row, or else its item's."""
    table = offers.rows.table
    others = [rows for rows in sources if rows is not offers.rows]

    def cells(argument: str, name: str | None) -> np.ndarray:
        if name is None:
            return np.ones(len(offers.item))
        found = np.full(len(offers.item), np.nan)
        elsewhere = [r.table.header[c] for r in others if (c := r.table.find(name)) is not None]
        if elsewhere:
            found = per_item({argument: elsewhere[-1]}, others, items)[argument][offers.item]
        if (column := table.find(name)) is None:
            return found
        if elsewhere:
            table.note(f"{quoted(name)} is taken from {table.name}, for the items it has.")
        return np.where(offers.row < 0, found, row_numbers(table, column)[offers.row])

    values = {}
    for argument, text in given.items():
        terms = parse_sum(argument, text, [rows.table for rows in sources])
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = [cells(argument, term.column) / cells(argument, term.per) for term in terms]
        total = added(terms, parts, counts=False)
        values[argument] = np.where(np.isinf(total), np.nan, total)
    return values
