"""Read all that a purchase list is decided from, and say what was made of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.audience import arg, audience
from eb_jax.core.covariates import Covariates
from eb_jax.core.errors import InputError, warn
from eb_jax.decisions.ordering.sourcing import Offers
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.decisions.ordering.timing import Deliveries
from eb_jax.tables import names
from eb_jax.tables.assemble.columns import texts_per_item
from eb_jax.tables.discontinued import discontinued_items
from eb_jax.tables.offers import OF_OFFERS, OfferRows, find_offers, per_offer
from eb_jax.tables.open_orders import open_file, read_open_orders
from eb_jax.tables.options import SideFile, Source, as_name
from eb_jax.tables.parse.values import parse_sum
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.sales import Sales
from eb_jax.tables.table import Table, distinct
from eb_jax.tables.wording import quoted
from eb_jax.workflow.steps import stock as stocks
from eb_jax.workflow.steps.arguments import check_holidays
from eb_jax.workflow.steps.inputs import Inputs, gather, opened
from eb_jax.workflow.steps.supply import stock_on_hand, usable_terms

_WANTS = ("shortage_cost", "order_cost", "min_service", "min_fill_rate")


class Choices(NamedTuple):
    """The arguments of `order` that are not a number an item."""

    open_orders: Any
    as_of: Any
    discontinued: str | None
    new_items: bool
    replaced_by: str | None
    supplier: str | None
    holidays: str | None


@dataclass(frozen=True)
class OrderBook:
    inputs: Inputs
    offers: Offers
    stock: stocks.Stock
    start: float  # periods from the end of the history to the stock count
    suppliers: list[str | None] | None  # their names, if they were asked for
    minimum: Floats  # by supplier
    kept: dict[str, pl.Series]  # the kept columns that differ by offer
    faults: np.ndarray  # (offers,) why each cannot be used, or None
    ended: Bools
    replaced: Bools
    unsold: Bools  # only in a side file, and not asked for
    phrases: list[Iterable[str | None]]  # for the items' notes


def read_book(
    sales: Any, given: dict[str, Any], units: dict[str, str | None], choices: Choices
) -> OrderBook:
    """`units` are those of the lead time and the review interval."""
    check_holidays(choices.holidays)
    with audience().step("Reading"):
        sales, orders = _opened(sales, given, choices)
    size, own = len(sales), len(sales) if sales._matched is None else sales._matched.own
    day, notes = stocks.day_of_count(choices.as_of, sales), list[str]()
    sales = replace(sales, _sources=[rows.counted_on(day) for rows in sales._sources])
    sources = [rows.noting(notes) for rows in sales._sources]
    rows = find_offers(sources, size, choices.supplier, given)
    by_offer = {n: v for n in OF_OFFERS if rows and isinstance(v := given.get(n), str)}
    if rows:  # kept columns follow the chosen offer, whatever was said of them on reading
        stale = tuple(f"{quoted(name)} varies within".casefold() for name in rows.rows.table.header)
        sales = replace(sales, notes=[n for n in sales.notes if not n.casefold().startswith(stale)])
    rest = {name: value for name, value in given.items() if name not in by_offer}
    inputs = gather(sales, rest, covariates=Covariates(holidays=choices.holidays))
    inputs = replace(inputs, given={**inputs.given, **by_offer})
    if sales._end is not None:
        how = f", where the sales end; {arg('as_of')} gives another day" * (choices.as_of is None)
        inputs.say(f"The stock is taken as counted on {day}{how}.")

    item = np.arange(size) if rows is None else rows.item
    values = {name: value[item] for name, value in inputs.values.items()}
    values |= {} if rows is None else per_offer(rows, by_offer, sources, size)
    why_ended, heir = _ended(inputs, sources, choices)
    ended, replaced = why_ended.astype(bool), heir != np.arange(size)
    unsold = (np.arange(size) >= own) & ~np.isin(np.arange(size), heir[:own])
    new = unsold & ~np.isnan(inputs.values["on_hand"]) & choices.new_items
    unsold &= ~new & ~ended
    sellers, supplier = _suppliers(rows, sources, choices.supplier, item)
    kept = {n: t for n in sales._kept if rows and (t := rows.texts(n)) is not None}
    _note_commitments(sources, given, notes)
    inputs.say(*dict.fromkeys(notes))
    inputs.say_for(unsold, "There are no sales", f"not ordered without {arg('new_items', True)}")

    idle = (unsold | ended)[item]
    offered = replace(inputs, sales=replace(inputs.sales, items=sales.items[item]), values=values)
    terms, faults = _terms(offered, units, item, idle)
    usable, first = ~faults.astype(bool), np.searchsorted(item, np.arange(size))
    soonest = np.fmin.reduceat(np.where(usable, terms.lead_time, np.nan), first)
    due, late = _deliveries(inputs, orders, sales, day, np.nan_to_num(soonest))
    backorders = terms.backorders[first]
    text, tables = given["on_hand"], [each.table for each in sources]
    netted = isinstance(text, str) and any(v.times < 0 for v in parse_sum("on_hand", text, tables))
    held, caveats = stock_on_hand(inputs, backorders, netted)
    stock, short = stocks.net_stock(inputs, held, due, heir, backorders)
    terms = terms._replace(on_hand=stock.on_hand[item], owed=stock.owed[item] * usable)
    most = np.where(idle, terms.rounded_up(terms.owed), np.inf)
    terms = terms._replace(room=np.minimum(stock.room[item], most))
    price = np.nan_to_num(values.get("cost", np.zeros(len(item)))).clip(0)

    inputs = stocks.with_histories_merged(inputs, heir, new)
    caveats[(inputs.sales.exposure == 0) & ~replaced] = "new: no sales record"
    caveats[unsold] = "not in the sales, so not ordered as a new item"
    return OrderBook(
        inputs=inputs,
        offers=Offers(item, supplier, price, usable, terms),
        stock=stock,
        start=0.0 if sales._end is None else max(float(sales._time_of(day)), 0.0),
        suppliers=sellers,
        minimum=_minimums(offered, sellers, supplier),
        kept=kept,
        faults=faults,
        ended=ended,
        replaced=replaced,
        unsold=unsold,
        phrases=[why_ended, caveats, stocks.succession_phrases(sales.items, heir), short, late],
    )


def _opened(sales: Any, given: Mapping[str, Any], choices: Choices) -> tuple[Sales, Table | None]:
    """The open orders come first, since a filter may name one of their columns."""
    source = sales if isinstance(sales, Sales | Source) else Source.checked(sales)
    orders, paths = None, []
    if choices.open_orders is not None:
        side = SideFile.checked("open_orders", choices.open_orders)
        orders = open_file(side, source._options if isinstance(source, Sales) else source.options)
        paths = [side.file] if isinstance(side.file, Path) else []
        if isinstance(source, Source):
            options = replace(source.options, order_columns=tuple(orders.header))
            source = replace(source, options=options)
    labels = {n: getattr(choices, n) for n in ("supplier", "replaced_by", "discontinued")}
    named = [as_name(argument, name) for argument, name in labels.items() if name is not None]
    read = opened(source, given, named)
    return replace(read, _paths=read._paths + paths), orders


def _ended(inputs: Inputs, sources: list[Rows], choices: Choices) -> tuple[np.ndarray, Ints]:
    """For each item, why it is no longer bought, or None; and who takes its place."""
    sales, heir = inputs.sales, np.arange(len(inputs.sales))
    marks = discontinued_items(sources, len(sales), choices.discontinued)
    reasons = np.array([mark and f"no longer bought: {mark}" for mark in marks], object)
    if choices.replaced_by is not None:
        named = texts_per_item(choices.replaced_by, "replaced_by", sources, len(sales))
        heir, unlisted = stocks.final_successors(sales, named, sources[0].table)
        for old in np.flatnonzero(heir != np.arange(len(heir))).tolist():
            reasons[old] = f"replaced by {sales.items[heir[old]]}"
        for old in np.flatnonzero(unlisted).tolist():
            reasons[old] = f"replaced by {named[old]}, which is in none of the files"
        remedy = "neither is ordered. Add the successor to the stock list"
        inputs.say_for(unlisted, f"{arg('replaced_by')} names an unknown item", remedy)
    return reasons, heir


def _suppliers(
    rows: OfferRows | None, sources: list[Rows], column: str | None, item: Ints
) -> tuple[list[str | None] | None, Ints]:
    """Their names, and each offer's position among them. Case does not tell them apart."""
    if column is None:
        return None, np.zeros(len(item), int)
    if rows is None or (named := rows.texts(column)) is None:
        named = texts_per_item(column, "supplier", sources, int(item[-1]) + 1).gather(item)
    position = distinct(named.str.to_lowercase())[1]
    return named.gather(np.unique(position, return_index=True)[1]).to_list(), position


def _minimums(offered: Inputs, sellers: list[str | None] | None, supplier: Ints) -> Floats:
    minimum = np.zeros(supplier.max() + 1)
    if sellers is None or (given := offered.values.get("supplier_minimum")) is None:
        return minimum
    np.fmax.at(minimum, supplier, given)
    for at in np.flatnonzero((given > 0) & (given < minimum[supplier]))[:1]:
        if (name := sellers[supplier[at]]) is not None:
            problem = f"{offered.called('supplier_minimum')} must be one amount for each supplier"
            found = f"{quoted(name)} has {given[at]:g} and {minimum[supplier[at]]:g}"
            raise InputError(f"{problem}, but {found}.", argument="supplier_minimum")
    minimum[[name is None for name in sellers]] = 0
    return minimum


def _terms(
    offered: Inputs, units: dict[str, str | None], item: Ints, idle: Bools
) -> tuple[Terms, np.ndarray]:
    """Each offer's checked terms, and why it cannot be used, or None."""
    values, several = offered.values, len(item) > item[-1] + 1
    if several:
        # A lost sale costs the same whoever would have supplied it.
        dearest = np.full(item[-1] + 1, np.nan)
        np.fmax.at(dearest, item, values["shortage_cost"])
        values["shortage_cost"] = dearest[item]
        if "cost" in values:  # beside real prices, a zero is a placeholder
            priced = np.bincount(item, values["cost"] > 0)[item] > 0
            values["cost"] = np.where(priced & (values["cost"] == 0), np.nan, values["cost"])
        else:
            offered.say(
                f"Without {arg('cost')}, offers are compared as if their prices were equal."
            )
    fate = "Offers not used" if several else "Listed with no order"
    found, faults = usable_terms(offered, units, fate, whole=False, excused=idle)
    found |= {name: np.where(idle, 0, found[name]) for name in _WANTS if name in found}
    times = {name: found[name] for name in ("lead_time", "review")}
    found |= {name: np.ceil(time) for name, time in times.items()}
    found.pop("cost", None)
    with offered.naming():
        return Terms.checked(len(item), on_hand=0, **found)._replace(**times), faults


def _deliveries(
    inputs: Inputs, orders: Table | None, sales: Sales, day: np.datetime64, lead_time: Floats
) -> tuple[Deliveries, Iterable[str | None]]:
    if orders is not None:
        item, wait, units, remarks = read_open_orders(orders, sales, day)
        inputs.say(*dict.fromkeys(orders.notes))
        return Deliveries(item, np.where(np.isnan(wait), lead_time[item], wait), units), remarks
    units = np.zeros(len(sales))
    if "on_order" in inputs.values:
        units = inputs.stock("on_order")
        inputs.say_for(units % 1 > 0, f"{arg('on_order')} is not a whole number", "rounded down")
        if (units[lead_time > 1] > 0).any():
            inputs.say(
                f"{arg('on_order')} has no due dates, so it is taken to arrive evenly over the "
                f"lead time. {arg('open_orders')} takes a file of dates."
            )
    elif lead_time.any():
        flags = f"{arg('on_order')} or {arg('open_orders')}"
        inputs.say(f"Nothing is taken to be on order. If something is, give {flags}.")
    return stocks.evenly(np.floor(units), lead_time), [None] * len(sales)


def _note_commitments(sources: list[Rows], given: Mapping[str, Any], notes: list[str]) -> None:
    """The stock may be net of them already, so they cannot simply be taken off."""
    texts = (given[n] if isinstance(given[n], str) else "" for n in ("on_hand", "committed"))
    stock, promised = map(names.name_key, texts)
    free = names.has_role(stock, ".*(avail|free).*")
    if given["committed"] is not None:
        if free or ("-" in str(given["on_hand"]) and promised and stock.endswith(promised)):
            problem = f"comes off {arg('on_hand')}, which seems to be net of it already"
            warn(f"{arg('committed')} {problem}. If so, leave it out.")
        return
    for table in (rows.table for rows in sources):
        for name in (table.header[column] for column in table.named(names.COMMITTED)):
            if names.name_key(name) not in stock and not free:
                notes.append(
                    f"{quoted(name)} of {table.name} was not taken off the stock; "
                    f"{arg('committed', name)} does that."
                )
