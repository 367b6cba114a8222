"""What each item has and awaits on the day of the stock count, and which are not to be bought."""

import datetime
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.audience import arg
from eb_jax.core.labels import KEY_SEPARATOR
from eb_jax.decisions.ordering.timing import Deliveries, sums_before
from eb_jax.tables.options import refusal
from eb_jax.tables.parse.dates import DateError, parse_dates
from eb_jax.tables.parse.numbers import FALSE, MISSING
from eb_jax.tables.rows.items import comparable, joined_codes
from eb_jax.tables.sales import Sales
from eb_jax.tables.table import Table
from eb_jax.tables.wording import listed, quoted
from eb_jax.workflow.steps.inputs import Inputs

_LONGEST_GAP = 366  # days from the end of the sales to the stock count


class Stock(NamedTuple):
    """Whole units, (items,) but for `due`."""

    on_hand: Floats  # free to sell; negative only where customers wait
    on_order: Floats
    due: Deliveries  # less what goes straight to the customers who were promised it
    owed: Floats  # what is promised, and neither on hand nor on order
    room: Floats


def day_of_count(given: Any, sales: Sales) -> np.datetime64:
    """By default the day after the last that the sales cover; without dates, today."""
    if given is None:
        return np.datetime64(datetime.date.today()) if sales._end is None else sales._end
    text = str(datetime.date.today() if given == "today" else given)
    try:
        dates = parse_dates([text], sales._options.date_order)
        if dates.unit:
            raise DateError(text, "is not a day. Write it like 2025-03-14.")
    except DateError as error:
        raise refusal("as_of", f": {quoted(text)} {error.problem.removesuffix('.')}") from None
    day = dates.days[0]
    if sales._end is not None:
        gap = int((day - sales._end).astype(int))
        if gap > _LONGEST_GAP or (gap < -7 and sales._time_of(day) < -1):
            last = sales._end - np.timedelta64(1, "D")
            problem = f"is {day}, but the sales run until {last}"
            raise refusal("as_of", f"{problem}. Correct the date, or export the sales up to it")
    return day


def final_successors(sales: Sales, named: pl.Series, table: Table) -> tuple[Ints, Bools]:
    """For each item, the end of its chain of successors; and which name one that is not listed."""
    rows = np.flatnonzero(~named.str.contains(f"{FALSE}|{MISSING}").fill_null(True))
    named, *keys = (comparable(codes, table) for codes in (named, *sales._catalogue.keys.values()))
    position = {code: at for at, code in enumerate(joined_codes(keys))}
    # In a key such as item and store, the successor's code stands for one part.
    tries = [
        [position.get(KEY_SEPARATOR.join(parts), -1) for parts in zip(*columns, strict=True)]
        for part in range(len(keys))
        for columns in [[(named if k == part else key).gather(rows) for k, key in enumerate(keys)]]
    ]
    found = np.array(min(tries, key=lambda each: each.count(-1)), int)
    following, unlisted = np.arange(len(sales)), np.zeros(len(sales), bool)
    following[rows[found >= 0]], unlisted[rows[found < 0]] = found[found >= 0], True
    final = following
    for _ in range(len(sales).bit_length()):
        final = final[final]
    for first in final[np.isin(final, rows[found >= 0])][:1]:
        circle = [first]
        while len(circle) < 2 or circle[-1] != first:
            circle.append(following[circle[-1]])
        codes = " -> ".join(map(quoted, sales.items[circle[:20]])) + " ..." * (len(circle) > 20)
        raise refusal("replaced_by", f"runs in a circle: {codes}")
    return final, unlisted


def with_histories_merged(inputs: Inputs, heir: Ints, new: Bools) -> Inputs:
    """Each `heir` gets its forerunners' sales. They, and the `new` items, are left unobserved."""
    sales, old = inputs.sales, np.flatnonzero(heir != np.arange(len(heir)))
    new = new & ~np.isin(np.arange(len(heir)), heir[old]) & (sales.exposure > 0)
    if not (len(old) or new.any()):
        return inputs
    seen = sales.exposure.copy() if sales.period is None else np.isfinite(sales.units)
    units, flags = np.nan_to_num(sales.units), inputs.covariates.get("sold_out")
    np.add.at(units, heir[old], units[old])
    np.maximum.at(seen, heir[old], seen[old])
    units[old], seen[old], seen[new] = 0, 0, 0
    if flags is not None:
        flags = flags.copy()
        np.logical_or.at(flags, heir[old], flags[old])
        flags[old] = False
    counts, exposure = units, seen
    if sales.period is not None:
        counts, exposure = units.sum(axis=1).astype(int), seen.sum(axis=1).astype(float)
        units = np.where(seen, units, np.nan)
    sales = replace(sales, units=units, counts=counts, exposure=exposure)
    return replace(inputs, sales=sales, covariates=inputs.covariates | {"sold_out": flags})


def evenly(units: Floats, lead_time: Floats) -> Deliveries:
    """Units on order that have no dates, spread over the lead time."""
    periods = np.ceil(lead_time).clip(1).astype(int) * (units > 0)
    item = np.repeat(np.arange(len(units)), periods)
    turn = np.arange(len(item)) - np.searchsorted(item, item)
    by_now, before = (units[item] * (turn + k) // periods[item] for k in (1, 0))
    return Deliveries(item, turn * lead_time[item] / periods[item], by_now - before)


def net_stock(
    inputs: Inputs, held: Floats, due: Deliveries, heir: Ints, backorders: Floats
) -> tuple[Stock, list[str | None]]:
    """The stock after promises and successions, and for each item a phrase on any shortfall."""
    size = len(held)
    promised = np.ceil(np.nan_to_num(inputs.values.get("committed", np.zeros(size))))
    inputs.say_for(promised < 0, f"{arg('committed')} is negative", "taken without its sign")
    held, promised = (np.bincount(heir, x, size).astype(float) for x in (held, np.abs(promised)))
    order = np.lexsort((due.wait, heir[due.item]))
    due = Deliveries(heir[due.item][order], due.wait[order], due.units[order])
    on_order, free = np.bincount(due.item, due.units, size).astype(float), held - promised
    most = inputs.values.get("max_stock", np.full(size, np.nan))
    room = np.floor(np.where(most >= 0, most, np.inf) - held.clip(0) - on_order).clip(0)

    # Where customers wait anyway, negative stock that nobody has promised is an ordinary backlog.
    short = np.where((backorders > 0) & (promised == 0), 0, -free).clip(0)
    running = sums_before(due.item, due.units) + due.units
    left = (running - (short * (backorders == 0))[due.item]).clip(0, due.units)
    due = Deliveries(due.item[left > 0], due.wait[left > 0], left[left > 0])
    on_hand = np.where(backorders > 0, free, free.clip(0))
    phrases = [f"{units:,.0f} short of what is committed" if units else None for units in short]
    inputs.say_for(short > 0, "More is committed than is on hand", "the shortfall is covered first")
    return Stock(on_hand, on_order, due, (short - on_order).clip(0), room), phrases


def succession_phrases(items: np.ndarray, heir: Ints) -> Iterable[str | None]:
    forerunners: dict[int, list[str]] = {}
    for old in np.flatnonzero(heir != np.arange(len(heir))):
        forerunners.setdefault(heir[old], []).append(items[old])
    each = map(forerunners.get, range(len(items)))
    return [f"has the sales and stock of {listed(codes, 3)}" if codes else None for codes in each]
