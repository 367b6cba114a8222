"""Tell sales and returns from the other movements of stock, by each row's type and sign."""

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.parse.numbers import TRUE
from eb_jax.tables.table import Table, distinct, labels_of, matching
from eb_jax.tables.wording import counted, listed, quoted

# What a row's type says about the goods, as patterns of name keys; and as SAP's movement types.
MOVES = {
    "out": (
        r"(goods|material|stock|cash|pos)?(sales?|sold|sell|issued?|out(bound|ward|going)?|gi)|"
        r"(sales|pos)(invoice|receipt|shipment)|invoice|ship(ment|ped)|dispatch|deliverynote|"
        r"consum(ption|ed)|usage|used|dispensed|verkauf|(waren)?(ausgang|abgang)|entnahme|"
        r"salidas?|ventas?|saidas?|vendas?|sorties?|ventes?|uscita|vendita|scarico|verkoop|uitgifte",
        r"2[0-9]1|601|h|o",
    ),
    "back": (
        r"(sales?|customer|pos)?((return|refund)(ed|s|receipt|order|invoice)?|credit(note|memo))|"
        r"retoure?|gutschrift|devolucion|devolucao|reso|avoir",
        r"2[0-9]2|602|65[1357]",
    ),
    "in": (
        r"(goods|material|stock|purchase)?(receipt|received?|in(bound|ward|coming)?|gr)|bill|"
        r"purchase(d|order|invoice)?|restock|replenish(ment)?|rcpt|production|einkauf|po|"
        r"(waren)?(eingang|zugang)|entradas?|compras?|recepcion|entrees?|achats?|reception|entrata|"
        r"acquisto|carico|inkoop|ontvangst",
        r"1[0-9][0-9]|5[0-36][0-9]|s",
    ),
    "other": (
        r".*(transfer|adjust|adjmt|reconcil|stocktak|opening|writeoff|scrap).*|(stock|cycle)count|"
        r"adj|waste|damaged?|(purchase|supplier|vendor)return|estimate|quot(e|ation)|view|(addto)?cart|"
        r"ajuste(ment)?|traspaso|merma|inventa(rio|ire)|inventur|umlagerung|korrektur|rettifica",
        r"[34][0-9][0-9]|5[45][0-9]|64[0-9]|7[0-9][0-9]",
    ),
}


def signed(
    table: Table, units: np.ndarray, demand: int | None, sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """The units with returns negative, and which rows are sales or returns at all."""
    column, moves = _moves(table)
    chosen = column is not None and table.is_filtered_by(column, choosing=True)
    foreign = moves["other"] | (moves["in"] & moves["out"].any())
    if chosen or foreign.all():
        foreign = np.zeros(len(table), bool)
    if demand is not None and (sign < 0 or (not sign and _is_ledger(table, units, demand, moves))):
        receipts = (units > 0) & ~moves["out"] & ~moves["back"]
        table.assume(
            "Read as a stock ledger: negative quantities are the demand, and receipts "
            f"({counted(receipts.sum(), 'row')}) are not returns."
        )
        units, foreign, sales = -units, foreign & ~receipts, ~foreign & ~receipts
    else:
        sales = ~foreign
    if moves["back"].any() and not moves["back"].all() and not (units[moves["back"]] < 0).any():
        units = np.where(moves["back"], -units, units)
    if column is not None and moves["out"].any() and not chosen:
        _note_unknown_types(table, column, sales & (units > 0) & ~moves["out"])
    if column is not None and foreign.any():
        types = table.text(column).filter(foreign).unique(maintain_order=True).to_list()
        rows = f"{counted(foreign.sum(), 'row')} {table.whose(column, types)}"
        advice = f"{arg('where')} on that column chooses the rows"
        table.note(f"Left out {rows}, as not sales; {advice}.")
    return units, sales


def _moves(table: Table) -> tuple[int | None, dict[str, np.ndarray]]:
    """The column that gives each row's type, and a mask of the rows of each kind."""
    unread = []
    for column in table.beside_key:
        name = table.header[column]
        if not (names.has_role(name, names.ROW_TYPE) or _says_in_and_out(table, column)):
            continue
        if table.sampled(column).n_unique() > 50:
            continue
        types, which = distinct(table.text(column).fill_null(""))
        coded, keys = names.has_role(name, names.MOVEMENT), np.array([*map(names.name_key, types)])
        kinds = {
            kind: np.array([names.has_role(text, *patterns[: 1 + coded]) for text in types])
            for kind, patterns in MOVES.items()
        }
        if coded and "o" in keys:  # or else I is for issue
            kinds["in"] |= keys == "i"
        if names.has_role(name, r"doc.*|beleg.*") or "invoice" in keys:
            kinds["in"] &= keys != "receipt"  # a till's
        if "invoice" in keys or "salesinvoice" in keys:
            # Beside invoices, a credit is no way to pay, and an order would be counted twice.
            kinds["back"] |= np.isin(keys, ["credit", "salescredit"])
            kinds["other"] |= keys == "salesorder"
        if np.any(list(kinds.values())):
            return column, {kind: found[which] for kind, found in kinds.items()}
        if coded and len(types) > 1:
            unread.append(column)
    for column in unread:
        _ask_which_are_sales(table, column)
    moves = dict.fromkeys(MOVES, np.zeros(len(table), bool))
    for column in table.named("is(return|refund)")[:1]:
        moves["back"] = matching(table.text(column), TRUE)
    return None, moves


def _says_in_and_out(table: Table, column: int) -> bool:
    """Whatever its name, a column whose few labels tell receipts from issues."""
    labels = table.sampled(column).drop_nulls().unique()
    return len(labels) <= 8 and all(
        any(names.has_role(label, MOVES[kind][0]) for label in labels) for kind in ("in", "out")
    )


def _ask_which_are_sales(table: Table, column: int) -> None:
    """Unless their signs tell them apart, or the user has."""
    signs = (table.text(c).str.starts_with("-").any() for c in table.named(*names.DEMAND))
    if not table.is_filtered_by(column) and not any(signs):
        name, types = table.header[column], table.labels(column)
        raise InputError(
            f"{table.name}: which of {listed(types)} under {quoted(name)} are sales? "
            f"Choose them, as in {arg('where', f'{name}={types[0]}')}.",
            argument="where",
        )


def _is_ledger(table: Table, units: np.ndarray, column: int, moves: dict[str, np.ndarray]) -> bool:
    if moves["out"].any():
        return bool(np.nansum(np.sign(units[moves["out"]])) < 0)
    units = units[~moves["other"]]
    down, up = units[units < 0], units[units > 0]
    if len(down) > max(2, len(up)) or (len(down) and not len(up) and len(units) > 1):
        return True
    if len(down) >= 5 and len(down) > len(up) / 3 and -down.sum() > 0.6 * up.sum():
        if moves["in"].any():
            return True
        name = table.header[column]
        raise InputError(
            f"{quoted(name)} of {table.name} has nearly as many negative units as positive ones. "
            "If it is a stock ledger, whose issues are negative, give "
            f"{arg('demand', '-' + name)}; if they are returns, give {arg('demand', '+' + name)}.",
            argument="demand",
        )
    return False


def _note_unknown_types(table: Table, column: int, rows: np.ndarray) -> None:
    """Beside rows called sales, a "Delivery" may have come in or gone out."""
    if len(types := table.where(rows).text(column).drop_nulls()):
        kinds = labels_of(types)
        which = f"{counted(len(types), 'row')} {table.whose(column, kinds)}"
        advice = arg("where", f"{table.header[column]}!={kinds[0]}")
        table.assume(f"Took as sales {which}; {advice} leaves such rows out.")
