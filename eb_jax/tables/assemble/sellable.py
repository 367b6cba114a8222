"""Which rows of stock count: not what is blocked, damaged, in transit, expired or shipped."""

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.tables import names
from eb_jax.tables.parse.dates import spells_date
from eb_jax.tables.parse.numbers import holds_numbers
from eb_jax.tables.rows import states
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.table import Table
from eb_jax.tables.time.dated_rows import dates_if_any
from eb_jax.tables.time.periods import period_starts
from eb_jax.tables.wording import counted, listed

_DESCRIBES = (*names.ITEM, names.DESCRIPTION, *names.SUPPLIER, r".*(note|comment|remark|name).*")
_TESTED, _PASSED = map(names.any_word, ("qc qa quality inspection", "passed approved released ok"))
_SENT = names.any_word("shipped dispatched fulfill?ed versandt versendet enviad[oa] expediee?")
_FEW = 30  # labels; a column with more is no list of states


def only_sellable(rows: Rows, units: np.ndarray) -> np.ndarray:
    """Each row's units, or 0. The user's own choice of rows by a column is not overruled."""
    table = rows.table
    for column in table.beside_key:
        if table.is_filtered_by(column, choosing=True):
            continue
        expiry = table.is_named(column, names.EXPIRY)
        marked, why = _expired(table, column) if expiry else _unsellable(rows, column)
        if (marked := marked & (np.abs(units) > 0)).any():
            table.note(
                f"Not counted as stock: {counted(units[marked].sum(), 'unit')} of {table.name} "
                f"whose {table.quoted(column)} is {why}."
            )
            units = np.where(marked, 0, units)
    return units


def _unsellable(rows: Rows, column: int) -> tuple[np.ndarray, str]:
    table, name = rows.table, rows.table.header[column]
    none = np.zeros(len(table), bool), ""
    state, place = (names.has_role(name, role) for role in (states.STOCK_STATE, states.PLACE))
    if not (state or place) and (names.has_role(name, *_DESCRIBES) or holds_numbers(table, column)):
        return none
    pairs = rows.valued(table.text(column))
    varies = pairs.n_unique() > pairs["item"].n_unique()
    if not (varies or states.parts_stock(table, column)):
        return none
    if (answers := states.flags(table, column)) and not (state or place):
        if states.says(name, states.UNSELLABLE) and not states.says(name, "qc|qa|quality|date"):
            return answers[0], "yes"
        sellable = states.says(name, "sell?able|saleable|nettable|usable|available")
        return (answers[1], "no") if sellable else none
    if len(labels := table.labels(column)) > _FEW and not place:
        return none
    bad = states.saying(table, column, states.UNSELLABLE)
    passed = [x for x in bad if states.says(x, _PASSED) and states.says(x, _TESTED)]
    bad, labels = ([x for x in some if x not in passed] for some in (bad, labels))
    state &= not (names.has_role(name, "state|estado") and all(len(x) == 2 for x in labels))
    unknown = [x for x in labels if x not in bad and not states.says(x, states.SELLABLE)]
    if state and varies and unknown and not table.is_filtered_by(column):
        states.ask_about(table, column, unknown, states.SELLABLE, "Can that stock be sold?")
    return table.holds(column, bad), f"{listed(bad, 5)}; {arg('where')} on it chooses the rows"


def _expired(table: Table, column: int) -> tuple[np.ndarray, str]:
    dated = any(map(spells_date, table.labels(column)[:50]))
    if not dated and (said := states.flags(table, column)):
        return said[0] & table.is_named(column, "(is)?expired"), "yes"
    if (today := table.options.as_of) is None:
        name = table.quoted(column)
        table.note(f"The sales have no dates, so no stock is taken as expired by {name}.")
        return np.zeros(len(table), bool), ""
    days, unit = dates_if_any(table, column)
    return period_starts(days, unit or "day", np.array(1)) <= today, f"before {today}"


def refuse_mixed_measures(rows: Rows) -> None:
    """Three cases and six singles are not nine."""
    table = rows.table
    for column, packs in states.packs_by_measure(table).items():
        boxed, named = table.holds(column, packs), table.text(column).is_not_null().to_numpy()
        mixed = np.isin(rows.owner[boxed], rows.owner[named & ~boxed]).any()
        if mixed and not table.is_filtered_by(column):
            question = "Is their stock counted in single units? If not, convert it."
            states.ask_about(table, column, packs, r"\w", question)


def still_promised(table: Table, units: np.ndarray) -> np.ndarray:
    """Of customers' order lines: each row's units, or 0 once it is shipped or cancelled."""
    for column in table.not_named(names.NOT_GOODS_STATUS, among=table.named(names.STATUS)):
        done = states.finished(table, column, f"{states.CLOSED}|{_SENT}")
        if done and not table.is_filtered_by(column, choosing=True):
            table.note(f"Not committed: the rows of {table.name} {table.whose(column, done, 8)}.")
            units = np.where(table.holds(column, done), 0, units)
    return units
