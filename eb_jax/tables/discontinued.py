"""Find the items that are no longer bought."""

from collections.abc import Sequence

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.assemble.columns import holders
from eb_jax.tables.names import any_word
from eb_jax.tables.options import Condition, ReadOptions
from eb_jax.tables.rows.filters import meets
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.rows.states import SELLABLE, UNSELLABLE, flags, parts_stock, saying, says
from eb_jax.tables.table import Table, labels_of
from eb_jax.tables.time.dated_rows import dates_if_any
from eb_jax.tables.wording import counted, listed, quoted

_ENDED = (
    r"discontinued? archived? inactive disabled obsolete delisted deleted retired withdrawn "
    r"eol end_?of_?life phased?_?out run_?out do_?not_?(re)?(order|buy|purchase) no_?reorder "
    r"not_?active (purchas(e|ing)_?)?blocked inaktiv ausgelistet auslauf\w* geloscht gesperrt "
    r"descatalogad[oa] descontinuad[oa] inactiv[oa] obsolet[oa] baja inactif arretee? archivee? "
    r"inattivo inactief vervallen"
)
ENDED = any_word(_ENDED)
_LIVE = any_word(
    r"active enabled live current published listed unlisted draft stock(ed)? regular standard core "
    r"seasonal launch intro\w* growth mature production back_?order\w* pre_?order sold_out "
    r"aktiv activ[oa] actif attivo actief"
)
_OF_ITEM = r"(is)?(item|product|article|material|sku)?(is)?"
_SAYS_ENDED = rf"{_OF_ITEM}({'|'.join(_ENDED.replace('_?', '').split())})(item|flag|yn|on|at|date)?"
_SAYS_BOUGHT = (
    rf"{_OF_ITEM}(still)?(active|enabled|purchas(e?able|ed|eok|eitem)|canbe(purchased|bought)|"
    r"bought|(re)?orderable|aktiv|activ[oa]|actif|attivo|actief)(item|flag|yn)?"
)
_LIFE = r"(item|product|article|artikel|material|sku|part)(status|state)(code)?|.*lifecycle.*"


def discontinued_items(sources: Sequence[Rows], items: int, given: str | None) -> np.ndarray:
    """(items,) the cell that says so, in words, or None.

    `given` is a column, a condition such as "Phase=Z3,Z4", or "none". Every row of an item in a
    file must be marked; in a log, every row of its last date.
    """
    reasons = np.full(items, None, object)
    for rows, column, condition in _candidates(sources, given):
        table, name = rows.table, rows.table.header[column]
        if condition is None:
            marked = ended_rows(table, column, asked=given is not None)
        else:
            marked = meets(table.text(column), [condition], table, may_empty=True)
        counts = np.ones(len(table), bool)
        if rows.time is not None:
            last = np.zeros(items, rows.time.dtype)
            np.maximum.at(last, rows.owner, rows.time)
            counts = rows.time == last[rows.owner]
        live = np.bincount(rows.owner[counts & ~marked], minlength=items) > 0
        if len(found := np.flatnonzero(marked & counts & ~live[rows.owner])):
            cells = table.text(column).fill_null("empty").gather(found)
            reasons[rows.owner[found]] = [f"{name} is {cell}" for cell in cells]
            table.note(
                f"{counted(len(np.unique(rows.owner[found])), 'item')} taken as no longer bought, "
                f"since {quoted(name)} in {table.name} is {listed(labels_of(cells), 4)}; "
                f"{arg('discontinued', 'none')} orders them too."
            )
    return reasons


def marking_columns(rows: Rows) -> list[int]:
    """The columns whose names suggest that they say it. In a log, a status is the order's."""
    table = rows.table
    roles = [_SAYS_ENDED, _LIFE] + [_SAYS_BOUGHT, names.BARE_STATUS] * (rows.time is None)
    found = table.named_any(*roles, among=table.beside_key)
    if rows.time is not None:
        found = table.not_named(".*(archiv|delet).*", among=found)
    return [c for c in found if not parts_stock(table, c)]


def ended_rows(table: Table, column: int, asked: bool = False) -> np.ndarray:
    name, labels = table.header[column], table.labels(column)
    is_status = names.has_role(name, _LIFE, names.BARE_STATUS)
    if answers := flags(table, column):
        if names.has_role(name, _SAYS_BOUGHT):
            # Some systems leave the cell empty for no.
            return answers[1] if answers[1].any() or not answers[0].any() else ~answers[0]
        if not is_status:
            counts_units = says(name, UNSELLABLE) and all(map(str.isdigit, labels))
            # A date, as under "Discontinued on", may lie ahead.
            ahead = dates_if_any(table, column).days > np.datetime64(table.options.as_of, "D")
            return answers[0] & (asked or not counts_units) & ~ahead
    ended = saying(table, column, ENDED)
    known = f"{ENDED}|{_LIVE}|{SELLABLE}|{UNSELLABLE}"
    unknown = [label for label in labels if not says(label, known)]
    differ = len(labels) + table.text(column).has_nulls() > 1
    if unknown and differ and not table.is_filtered_by(column):
        problem = (
            f"{table.name} has items whose {quoted(name)} is {listed(unknown)}. Are they still "
            f"bought? Name those that are not, as in "
            f"{arg('discontinued', name + '=' + ','.join([*ended, unknown[-1]]))}, or give "
            f"{arg('discontinued', name + '=' + ','.join(ended) if ended else 'none')}."
        )
        if (asked and not ended) or (not asked and names.has_role(name, _LIFE)):
            raise InputError(problem, argument="discontinued")
        if is_status:
            table.note(problem)
    return table.holds(column, ended)


def _candidates(
    sources: Sequence[Rows], given: str | None
) -> list[tuple[Rows, int, Condition | None]]:
    if given is None:
        return [(rows, column, None) for rows in sources for column in marking_columns(rows)]
    condition = None
    if not any(given in rows.table.header for rows in sources):
        if given.lower() == "none":
            return []
        if "=" in given:
            (condition,) = ReadOptions.checked(where=given).where
            given = condition.column
    return [(rows, column, condition) for rows, column in holders(given, sources, "discontinued")]
