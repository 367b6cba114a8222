"""Read a file of open orders: how many units of each item are still to come, and when."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError, warn
from eb_jax.decisions.ordering.timing import sums_before
from eb_jax.tables import names
from eb_jax.tables.detect.headings import PeriodColumns, families, longest
from eb_jax.tables.names import any_word
from eb_jax.tables.options import ReadOptions, SideFile, refusal
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.dates import NEVER, spells_date
from eb_jax.tables.parse.numbers import MISSING, holds_numbers, read_counts
from eb_jax.tables.parse.values import added, parse_sum
from eb_jax.tables.rows import states
from eb_jax.tables.rows.filters import note_kept, occurs, where_possible
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.rows.joins import joined_rows
from eb_jax.tables.sales import Sales
from eb_jax.tables.table import Table, labels_of
from eb_jax.tables.tidy.read import read_table
from eb_jax.tables.time.dated_rows import dates_in
from eb_jax.tables.time.periods import DAY, days_in
from eb_jax.tables.time.wide import dates_of
from eb_jax.tables.wording import counted, listed, quoted

# Columns, by name. Of several patterns, an earlier one wins.
OPEN = r".*(outstanding|remaining|offen|pendiente|restant).*|.*open.*|(qty|quantity|units)due"
# These may as well be the next delivery alone, or only what the supplier is short of.
_PERHAPS_OPEN = r".*(onorder|incoming|to(be)?(receive|deliver)|backorder|balance).*"
ORDERED = (r".*(ordered|bestell|commande|pedid).*|(order|po)(qty|quantity)", *names.DEMAND)
RECEIVED = (
    r".*(received|delivered|fulfill?ed|geliefert|recibid|recue).*|"
    r"(qty|quantity|units)(receipt|recd|rcvd).*|(recd|rcvd|grn?)(qty|quantity)?"
)
CANCELLED = r".*(cancel|storn|annul|anulad).*"
DUE = (
    r".*(expected|estimated|revised|resched).*|eta(date)?",
    r".*(confirmed|promised).*",
    r"(?!.*(request|required|original)).*(due|arriv|deliver|receipt|liefer|entrega|livraison).*",
    r".*(request|required|needby|schedule|planned|original).*",
)
_OF_UNITS = r".*(qty|quantity|units|pcs|menge|cantidad|quantite|intransit).*"
_NOT_UNITS = r".*(value|amount|cost|price|date|days|invoiced|billed|percent).*|.*(id|no|nr|number)"
_NO_PROGRESS = (names.MIN_ORDER, names.STOCK, names.BASE_QUANTITY, ".*(shipped|dispatched).*")
_PLACED = r".*(order|creat|placed|issue|raised|document|bestell|pedido|commande).*|po(date)?"
_NOT_DUE = r".*(overdue|payment|invoice|actual|last).*"
_PER_PACK = (
    rf"{names.CONVERSION}|(units?|qty|quantity|pcs|pieces|items|eaches)(per\w+|in(box|case|pack|carton))|"
    r"(pack|case|box|carton)(size|qty|quantity|pack|factor)"
)
_CLOSES = (
    r"(is)?(po|order|line|delivery)?(is)?(fully)?(closed|completed?|cancell?ed|deleted|deletion|void"
    r"(ed)?|received|delivered|erledigt)(flag|ind|indicator|yn|on|at)?|"
    r"(closed|cancell?ed)date|elikz|loekz|(is)?dropship(ment|ped)?|isreturn|returns?item"
)
_RECEIVED_ON = r"received(on|at|date)|datereceived|actual(receipt|delivery|arrival)date|grn?date"
# Labels, by word.
_NO_DELIVERY = any_word(
    r"returns? retoure quot(e|ation) (blanket|framework)_(order|po|purchase|agreement) "
    r"rahmen(bestellung|vertrag) drop_?ship\w*"
)
_AWAITED = any_word(
    r"open issued approved released ordered order confirmed sent placed submitted authori[sz]ed "
    r"acknowledged accepted active new pending awaiting waiting expected incoming partial\w* part "
    r"partly receive "
    r"receipt receiving purchase transit shipped dispatched back_?order\w* late overdue "
    r"delayed progress process\w* production scheduled not offen bestellt bestatigt teil\w+ "
    r"abiert[oa] pendiente confirmad[oa] parcial\w* ouverte? confirmee? cours aperto"
)
_DOUBTFUL = any_word(r"draft rfq quot(e|ation) planned hold unapproved approval entwurf borrador")
_LONG_OVERDUE = 180  # days, after which an order is likelier forgotten than late


class OpenOrders(NamedTuple):
    """A delivery an entry. `wait` is in periods from the stock count, and NaN where not given."""

    item: np.ndarray
    wait: np.ndarray
    units: np.ndarray
    remarks: np.ndarray  # for each item of the sales, a phrase or None


def open_file(side: SideFile, shared: ReadOptions) -> Table:
    options = replace(side.options(shared), demand=None, date=None)
    return read_table(side.file, options, [], may_be_empty=True)


def read_open_orders(table: Table, sales: Sales, as_of: np.datetime64 | None) -> OpenOrders:
    """What it has to say is added to the table's notes.

    The file has a row an order (item, quantity, and a due date or the periods to wait, where 0 is
    at once), or a column a period (dates, or numbers where 1 is the coming period).
    """
    remarks = np.full(len(sales), None, object)
    if (rows := _awaited_rows(table, sales)) is None:
        table.note(f"{table.name} has no open order for any item of the sales.")
        return OpenOrders(np.zeros(0, int), np.zeros(0), np.zeros(0), remarks)
    table, side = rows.table, rows.table.options.side
    family = longest(families(table, table.beside_key))
    if len(family) > 1 and not (side and (side.quantity or side.due)):
        item = np.repeat(rows.owner, len(family))
        units = np.nan_to_num(_counts(table, list(family))).ravel()
        wait = np.tile(_column_waits(table, family, sales, as_of), len(table))
    else:
        quantity, due = columns_of(table)
        by = " or else ".join(map(table.quoted, due))
        table.note(f"Open orders in {table.name}: {quoted(quantity)}, due by {by}.")
        units = _by_row(table, "open_orders.quantity", quantity)
        table.tally(np.isnan(units).sum(), "row", f"of {table.name} with no quantity taken as 0")
        units = np.nan_to_num(units).clip(0) * _pack_sizes(table, quantity)
        item, table, units = rows.owner[units > 0], table.where(units > 0), units[units > 0]
        wait = np.full(len(table), np.nan)
        for column in due:
            blank = table.text(column).str.contains(f"{MISSING}|{NEVER}").fill_null(True)
            if (needed := np.isnan(wait) & ~blank.to_numpy()).any():
                wait[needed] = _waits(table.where(needed), column, sales, as_of)
    days_late = -wait * (1 if sales.dates is None else days_in(sales.period or "day"))
    forgotten = days_late > _LONG_OVERDUE
    for marked, what, fate in (
        (np.isnan(wait), "undated unit", "taken to arrive after the lead time"),
        ((wait < 0) & ~forgotten, "overdue unit", "taken to arrive at once"),
        (forgotten, "long overdue unit", f"not counted, being over {_LONG_OVERDUE} days late"),
    ):
        if (each := np.bincount(item, units * marked, len(sales))).any():
            first = listed(list(sales.items[each > 0]), 3)
            table.note(f"{counted(each.sum(), what)} of {table.name} ({first}) {fate}.")
            for at in np.flatnonzero(each):
                phrase = f"{counted(each[at], what)} {fate}"
                remarks[at] = "; ".join(filter(None, [remarks[at], phrase]))
    kept = np.flatnonzero(~forgotten & (units > 0))
    kept = kept[np.lexsort((wait[kept], item[kept]))]
    whole = _whole(table, item[kept], units[kept])
    return OpenOrders(item[kept], wait[kept].clip(0), whole, remarks)


def _awaited_rows(table: Table, sales: Sales) -> Rows | None:
    # A filter for all files may be meant for another's column of the same name.
    where = list(table.options.where)
    for column in table.named_any(names.STATUS, names.ROW_TYPE):
        text = table.text(column)
        where = [
            c for c in where if table.find(c.column) != column or occurs(text, [c], table).any()
        ]
    table = table.with_options(where=tuple(where))
    if not len(table) or not len(table := _without_closed(where_possible(table, may_empty=True))):
        return None
    known, side = sales._catalogue, table.options.side
    table = table.with_options(where=(), side=side and replace(side, where=()))
    named = table.named(*names.PLAINLY_ITEM) or table.has(next(iter(known.keys)))
    try:
        _, rows = joined_rows(table, "the sales", known)
    except InputError as error:
        if error.argument != "join":
            raise
        if not named and not (side and side.item):
            advice = arg("open_orders.item", table.header[0])
            problem = f": no column of {table.name} has items of the sales. Name it, as in {advice}"
            raise refusal("open_orders", problem) from None
        warn(f"{arg('open_orders')}: no item of {table.name} is in the sales. Do the codes agree?")
        return None
    if rows.shared:
        raise InputError(f"{table.name} needs all the columns of the key: {listed([*known.keys])}.")
    rows.table.without(rows.owner >= len(sales), "for items that are not in the sales")
    return rows.where(rows.owner < len(sales))


def _without_closed(table: Table) -> Table:
    # Beside the units received, the date of a receipt may be that of a part.
    numeric = [c for c in table.columns if holds_numbers(table, c)]
    counts = table.named(OPEN, RECEIVED, among=table.not_named(_RECEIVED_ON, among=numeric))
    for column, name in enumerate(table.header):
        if table.is_filtered_by(column, choosing=True) or not len(table):
            continue
        if table.is_named(column, _RECEIVED_ON) and counts:
            continue
        if table.is_named(column, _CLOSES, _RECEIVED_ON, "(is)?(line)?open"):
            # 0 and 1 under "Received" or "Open" may be quantities.
            if column in numeric and table.is_named(column, "received|delivered|cancell?ed|open"):
                continue
            if said := states.flags(table, column):
                closed = said[table.is_named(column, ".*open")]
                table = table.without(closed, f"closed according to {quoted(name)}")
            elif column not in numeric:
                table = _by_status(table, column)
        elif table.is_named(column, names.STATUS):
            if not table.is_named(column, names.NOT_GOODS_STATUS):
                table = _by_status(table, column)
        elif table.is_named(column, names.ROW_TYPE, "(po|purchase(order)?)type"):
            table = _without_labels(table, column, states.saying(table, column, _NO_DELIVERY))
    return table


def _without_labels(table: Table, column: int, labels: list[str]) -> Table:
    return table.without(table.holds(column, labels), table.whose(column, labels))


def _by_status(table: Table, column: int) -> Table:
    closed = states.finished(table, column)
    doubtful = [x for x in states.saying(table, column, _DOUBTFUL) if x not in closed]
    unknown = [x for x in table.labels(column) if not re.search(_AWAITED, names.as_words(x))]
    unknown = [x for x in unknown if x not in closed + doubtful]
    if unknown and table.text(column).n_unique() > 1 and not table.is_filtered_by(column):
        states.ask_about(table, column, unknown, _AWAITED, "Are they still to be delivered?")
    note_kept(table, column, table.text(column), doubtful, f" of {table.name}")
    return _without_labels(table, column, closed)


def columns_of(table: Table) -> tuple[str, list[int]]:
    """The units still to come, as a value; and the columns of due dates, the best first."""
    side, free = table.options.side, table.beside_key
    numeric = [c for c in free if holds_numbers(table, c)]
    named = table.named(*names.DEMAND, among=free)  # so that a bad cell in a short column is named
    amounts = table.not_named(_NOT_UNITS, _PER_PACK, among=sorted({*numeric, *named}))
    quantity = (side and side.quantity) or _quantity(table, amounts)
    if side and side.due:
        return quantity, [table.require(side.due, "open_orders.due")]
    dated = evidence.date_columns(table, table.key)
    tops = {c: labels_of(table.sampled(c))[:9] for c in table.named_any(*DUE)}
    dated += [column for column, top in tops.items() if any(map(spells_date, top))]
    empty = [c for c in free if evidence.is_empty(table, c)]
    timing = {*dated, *numeric, *empty} - {*table.named(OPEN, _PERHAPS_OPEN, among=amounts)}
    others = _OF_UNITS, _NOT_DUE, RECEIVED, ".*(value|amount|cost|price).*"
    times = table.not_named(*others, among=sorted(timing))
    later = table.not_named(_PLACED, among=times)
    due = table.ranked(*DUE, among=later) or table.named(*DUE, among=times)
    if not due:
        return quantity, [_only(table, "due", "due dates", [c for c in dated if c in later], dated)]
    return quantity, [c for c in due if c in dated] or due[:1]


def _quantity(table: Table, amounts: list[int]) -> str:
    shares = [c for c in amounts if "%" in table.header[c]]
    amounts = [c for c in amounts if c not in shares]
    perhaps = table.named(_PERHAPS_OPEN, among=amounts)
    rest = [c for c in amounts if c not in perhaps]
    received, cancelled = (table.named(role, among=rest) for role in (RECEIVED, CANCELLED))
    rest = table.not_named(RECEIVED, CANCELLED, among=rest)
    # Receipts are counted in the unit that was ordered in.
    base = [] if received else [names.BASE_QUANTITY]
    ordered = table.named(*base, *ORDERED, _OF_UNITS, among=rest)
    if ordered:
        perhaps = [] if received else table.not_named(".*backorder.*", among=perhaps)
    if still_open := table.named(OPEN, among=amounts) or perhaps:
        return table.header[_only(table, "quantity", "open quantities", still_open, amounts)]
    parts = [_only(table, "quantity", "quantities", ordered, amounts)]
    for gone in filter(None, (received, cancelled)):
        parts.append(_only(table, "quantity", "units received or cancelled", gone, amounts))
    if not received and not table.is_named(parts[0], names.BASE_QUANTITY):
        # Any other quantity may be what has come, or what was confirmed.
        rivals = table.named(_OF_UNITS, among=amounts)
        rivals = table.not_named(CANCELLED, *_NO_PROGRESS, among=rivals)
        rivals += table.named(RECEIVED, among=shares)
        filled = [c for c in rivals if table.text(c).str.contains("[1-9]").any()]
        _only(table, "quantity", "quantities", list(dict.fromkeys([parts[0], *filled])), amounts)
    return " - ".join(table.header[column] for column in parts)


def _only(table: Table, key: str, what: str, found: list[int], others: list[int]) -> int:
    """The one column that was `found`, or the first of several copies."""
    if not found or any(not table.text(c).equals(table.text(found[0])) for c in found):
        among = [table.header[c] for c in found or others or table.beside_key]
        raise InputError(
            f"{table.name} must have one column of {what}, but has {listed(among)}. "
            f"Name it, as in {arg(f'open_orders.{key}', next(iter(among), 'COL'))}.",
            argument="open_orders",
        )
    return found[0]


def _counts(table: Table, columns: list[int]) -> np.ndarray:
    units = read_counts(table, columns)
    for row, position in np.argwhere(units < 0)[:1]:
        table.refuse(row, columns[position], "is negative.")
    return units


def _by_row(table: Table, key: str, text: str) -> np.ndarray:
    def cells(name: str | None) -> np.ndarray:
        return _counts(table, [table.require(name, key)])[:, 0] if name else np.ones(len(table))

    terms = parse_sum(key, text, [table])
    return added(terms, [cells(term.column) / cells(term.per) for term in terms], counts=True)


def _pack_sizes(table: Table, quantity: str) -> np.ndarray:
    """How many of the units that are sold each row's quantity stands for."""
    if (side := table.options.side) and side.pack_size:
        return np.nan_to_num(_by_row(table, "open_orders.pack_size", side.pack_size), nan=1)
    if names.has_role(quantity, f"({names.BASE_QUANTITY}).*|.*base.*"):
        return np.ones(len(table))
    measures = states.packs_by_measure(table)
    factors = [c for c in table.named(_PER_PACK) if holds_numbers(table, c)]
    boxed = np.full(len(table), states.says(quantity, states.PACKS))
    for column, packs in measures.items():
        boxed |= table.holds(column, packs)
    sizes = _counts(table, factors[:1])[:, 0] if factors else np.full(len(table), np.nan)
    if factors and table.is_named(factors[0], names.CONVERSION):
        boxed |= sizes > 0
    unclear = (boxed & ~(sizes > 0)) | (not measures and ~boxed & (sizes > 1))
    if np.any(unclear):
        by = table.quoted([*factors, *measures, 0][0])
        advice = arg("open_orders.pack_size", table.header[factors[0]] if factors else 12)
        raise InputError(
            f"{table.name}, {table.line(np.argmax(unclear))}: by {by}, {quoted(quantity)} may "
            f"count packs. Give the units in each, as in {advice}; or if the sales are counted "
            f"alike, {arg('open_orders.pack_size', 1)}.",
            argument="open_orders",
        )
    if boxed.any():
        by = table.quoted(factors[0])
        table.note(f"{counted(boxed.sum(), 'row')} of {table.name} multiplied by {by}.")
    return np.where(boxed, sizes, 1)


def _whole(table: Table, item: np.ndarray, units: np.ndarray) -> np.ndarray:
    """What rounding takes from one of an item's deliveries goes to its next."""
    if not (fractions := np.count_nonzero(units % 1)):
        return units
    table.note(f"Rounded {counted(fractions, 'fractional order')} of {table.name} down.")
    before = sums_before(item, units) + 1e-6
    return np.floor(before + units) - np.floor(before)


def _column_waits(
    table: Table, family: PeriodColumns, sales: Sales, as_of: np.datetime64 | None
) -> np.ndarray:
    if family.kind == "number" and min(numbers := [abs(int(p)) for p in family.periods]) <= 1:
        return np.array(numbers, float) - min(numbers)
    if family.kind != "date" or sales.dates is None:
        advice = "Number the columns from 1, the coming period."
        raise InputError(f"{table.name}: when is {table.quoted(min(family))}? {advice}")
    return sales._time_of(dates_of(table, family).days) - sales._time_of(as_of)


def _waits(table: Table, due: int, sales: Sales, as_of: np.datetime64 | None) -> np.ndarray:
    """In periods, from a column of dates or of times to wait."""
    text, name = table.text(due), names.name_key(table.header[due])
    if not text.str.contains(r"^-?\d{1,3}$").all():
        if sales.dates is None:
            table.refuse(0, due, "is a date, but the sales have none. Give the periods to wait.")
        return sales._time_of(dates_in(table, [due]).days) - sales._time_of(as_of)
    wait, advice = text.cast(int).to_numpy(), "Give the dates on which orders are due."
    if unit := re.search(r"(day|week|month)(s?)", name):
        if not unit[2]:
            table.refuse(0, due, f"may be a {unit[1]} of the calendar, or a wait. {advice}")
        if unit[1] != sales.period:
            if sales.dates is None:
                table.refuse(0, due, f"counts {unit[1]}s, but the sales have no dates.")
            return sales._time_of(as_of + wait * days_in(unit[1]) * DAY) - sales._time_of(as_of)
    return wait
