"""What the labels of stock, of items and of order lines say, in several languages."""

import re
from typing import NoReturn

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.names import any_word, as_words
from eb_jax.tables.parse.dates import NEVER, spells_date
from eb_jax.tables.parse.evidence import decides
from eb_jax.tables.parse.numbers import FALSE, TRUE, holds_numbers
from eb_jax.tables.table import Table

UNSELLABLE = any_word(
    r"blocked quarant\w+ damaged? defect\w* broken scrap(ped)? waste expired unsell?able "
    r"unsaleable unusable unfulfillable unavailable "
    r"(non|not)_?(sell?able|saleable|available|nettable) "
    r"restricted inspection qc qa hold rejected rejects? recall(ed)? returns? rma "
    r"quality(?!_(?!control|check|assur|test|issue)) lost(?!_(?!and|found|stock|goods)) "
    r"virtual_locations? partners?_(locations?_)?(customers|vendors) (customer|vendor)_location "
    r"write_off (in)?transit gesperrt sperr(lager|bestand) defekt beschadigt ausschuss schrott "
    r"qualitats\w+ abgelaufen bloquead[oa] cuarentena danad[oa]s? caducad[oa]s? merma transito "
    r"bloquee? rebut casse perimee? bloccat[oa] scart[oi] geblokkeerd beschadigd avariad[oa]"
)
SELLABLE = any_word(
    r"available unrestricted sell?able saleable good ok new normal free released usable nettable "
    r"active approved on_hand in_stock out_of_stock low frei verfugbar disponib\w+ libre vrij "
    r"reserved allocated committed picked"
)
CLOSED = any_word(
    r"closed? received delivered completed? done finished billed invoiced cancel\w* "
    r"void(ed)? rejected declined deleted failed expired to_bill pending_bill(ing)? erledigt "
    r"geliefert (ab)?geschlossen storniert cerrad[oa] recibid[oa] anulad[oa] annul\w+ cloturee? "
    r"recue? livree? chiuso evaso gesloten ontvangen geannuleerd"
)
_UNFINISHED = any_word(r"partial\w* partly part parcial\w* not_(yet_)?(received|delivered)")
PACKS = any_word(
    r"\d*(box(es)?|bx|cases?|cs|cartons?|ctn|karton|kar|caja|pallets?|doz\w*|dz|packs?|pk)\d*"
)
_MEASURE = rf"(purchase|purchasing|buy|price)?({names.UNIT_OF_MEASURE})|ou[nm]|unidad|unite"
STOCK_STATE = (
    r"(stock|inventory|lot|batch|quality|qc|qa)(status|state|type|category|condition)(code|name)?|"
    rf"(detailed)?disposition|condition|bestands(art|status)|{names.BARE_STATUS}"
)
_PLACE = rf"{names.STOCK_PLACE}|{names.LOT}|.*(location|warehouse|subinventory|zone)(name|code)?"
PLACE = _PLACE + "|almacen|ubicacion|emplacement|entrepot|magazzino|magazijn|lagerplatz"
_NEGATED = r"\b(not|non|no|un|nicht|partial\w*|partly|part|to|pending|awaiting|teil\w*)\b"


def says(label: str, words: str) -> bool:
    """Whether a label has one of some words, and does not take it back.

    >>> says("Closed short", "closed"), says("Partly closed", "closed")
    (True, False)
    """
    plain = as_words(label)
    found = re.search(words, plain)
    return found is not None and not re.search(_NEGATED, plain[: found.start()])


def saying(table: Table, column: int, words: str) -> list[str]:
    return [label for label in table.labels(column) if says(label, words)]


def finished(table: Table, column: int, words: str = CLOSED) -> list[str]:
    """The statuses of order lines of which no part is still to be delivered."""
    return [x for x in saying(table, column, words) if not re.search(_UNFINISHED, as_words(x))]


def packs_by_measure(table: Table) -> dict[int, list[str]]:
    """For each column of units of measure, those that are boxes, cases and the like."""
    measures = (c for c in table.named(_MEASURE) if not holds_numbers(table, c))
    return {column: saying(table, column, PACKS) for column in measures}


def flags(table: Table, column: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows that say yes and those that say no; None for a column that says something else.

    A date, as under "Closed on", is a yes.
    """
    labels = table.labels(column)
    no = [label for label in labels if re.match(FALSE, label) or re.match(NEVER, label)]
    yes = [label for label in labels if label not in no]
    if all(re.match(TRUE, label) or label == "-1" or spells_date(label) for label in yes[:50]):
        return table.holds(column, yes), table.holds(column, no)
    return None


def parts_stock(table: Table, column: int) -> bool:
    """Whether a column tells an item's stocks apart, rather than describing the item."""
    name = table.header[column]
    others = (names.MEASURE, names.MIN_ORDER, ".*pack.*", *names.ITEM[:-1])
    amounts = table.not_named(*others, among=table.columns)
    if not any(holds_numbers(table, c) for c in amounts if c != column):
        return False
    if names.has_role(name, PLACE, names.EXPIRY):
        return True
    item = list(table.key) or table.named(*names.ITEM)[:1]
    if column in packs_by_measure(table):
        return bool(item) and not decides(table, item, column)
    if names.has_role(name, names.BARE_STATUS):  # which may be the item's
        labels = table.labels(column)[:50]
        if any(says(x, any_word("(in)?active discontinued archived")) for x in labels):
            return False
        varies = bool(item) and not decides(table, item, column)
        return varies or any(says(x, f"{SELLABLE}|{UNSELLABLE}") for x in labels)
    return names.has_role(name, STOCK_STATE)


def ask_about(table: Table, column: int, labels: list[str], good: str, question: str) -> NoReturn:
    """Stop at labels that could change the list, and give the filter for either answer."""
    name = table.header[column]
    known = [label for label in saying(table, column, good) if label not in labels]
    counted = ",".join(labels + [""] * table.text(column).has_nulls() + known)
    raise InputError(
        f"{table.name} has rows {table.whose(column, labels, 8)}. {question} "
        f"Leave out those that do not count, as in {arg('where', f'{name}!={labels[-1]}')}, or "
        f"name all that do, as in {arg('where', f'{name}={counted}')}.",
        argument="where",
    )
