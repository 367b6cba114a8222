"""Look at a planner's exports, and write a settings file of guesses for them to correct."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from eb_jax.core.audience import audience
from eb_jax.core.errors import InputError
from eb_jax.tables import names, open_orders
from eb_jax.tables.detect.layout import Layout, recognise
from eb_jax.tables.options import ReadOptions
from eb_jax.tables.parse.evidence import date_columns
from eb_jax.tables.parse.numbers import holds_numbers
from eb_jax.tables.rows import states
from eb_jax.tables.table import Table
from eb_jax.tables.tidy.outlines import items_across
from eb_jax.tables.tidy.read import read_table
from eb_jax.workflow.steps.arguments import check_holidays

_FREE = r"(qty|quantity)?(available|free|unrestricted|verfugbar|disponible)(qty|quantity|stock)?"
_HELD = (
    r".*(onhand|instock).*|soh|qoh",
    _FREE,
    r"(current|closing)?(stock|inventory)(level|qty|quantity)?|.*bestand|existencias?",
)
# A key, what it means, and the usual names of its column, the likeliest first.
_TERMS = {
    "lead-time": (
        'from ordering to the shelf: a column, periods, or like "10 days"',
        r".*(lead(time|d|w|mo)|lieferzeit|plazo|delai).*|lead|(planned)?deliv(ery)?(days|time)",
    ),
    "committed": ("units promised to customers", names.COMMITTED),
    "pack-size": (
        "orders are multiples of this",
        r"(pack|case|carton)(size|qty|quantity|pack)?|(order)?multiple|unitsper(pack|case|box)",
    ),
    "min-order": ("an item's order is nothing, or at least this", names.MIN_ORDER),
    "max-stock": ("the most to have on hand and on order", r"max(imum)?(stock|level|qty|quantity)"),
    "cost": (
        "the buying price of a unit",
        r"(unit|purchase|buying|supplier|vendor|standard)?cost(price|perunit|peritem)?|"
        r"(purchase|buying|buy|supplier|vendor)price",
    ),
    "supplier": ("an item's rows in that file are offers to choose from", *names.SUPPLIER),
    "supplier-minimum": (
        "a supplier's order is worth nothing, or at least this",
        r"min(imum)?(order)?(value|amount|spend)|(supplier|vendor)min(imum)?(order|value)?|mov",
    ),
    "replaced-by": (
        "the successor's code",
        r"(replaced|superseded)by|successor|replacement(item|sku)?|nachfolger",
    ),
}
_ORDER_COLUMN = r"po(no|nr|number|id|line|status|date)?|purchase(order|doc).*|bestellung"
_ORDER_FILE = r"\b(po|pos|open|purchases?|purchasing|incoming|inbound|bestellung\w*)\b"
_BACKLOG_FILE = r"\b(open|outstanding|pending|unfulfilled|unshipped|back ?(log|orders?)|offene?)\b"
_AHEAD = r".*(due|promised|expected|request|required|needby).*"
_BACKLOG = "customers' open orders, which are not sales and were left out"
_STOCK_FILE = r"stock|inventor|on ?hand|bestand"


def write_settings(files: Sequence[Path], target: Path, holidays: str | None = None) -> list[str]:
    """Write the file, unless it exists. Returns the keys that are left for the user."""
    check_holidays(holidays)
    exists = InputError(f"{target} exists already, and was left as it is. Edit it, or remove it.")
    if os.path.lexists(target):
        raise exists
    tables = {f: items_across(read_table(f, ReadOptions(), [], may_be_empty=True)) for f in files}
    roles = _roles(tables)
    for file, role in roles.items():
        audience().tell(f"{file}: {role}.")
    lines, missing = _text(tables, roles, target.parent, holidays)
    try:
        with target.open("x", encoding="utf-8") as written:
            written.write("\n".join(lines) + "\n")
    except FileExistsError:
        raise exists from None
    except OSError as error:
        target.unlink(missing_ok=True)
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from None
    return missing


def _layout(table: Table) -> Layout | None:
    try:
        return recognise(table.quietly(), set()) if len(table) else None
    except InputError:
        return None


def _roles(tables: dict[Path, Table]) -> dict[Path, str]:
    roles = {file: _role(table, names.as_words(file.stem)) for file, table in tables.items()}
    sales = [file for file in roles if roles[file] == "sales"]
    backlogs = [file for file in sales if _is_backlog(tables[file], file.stem)]
    if len(backlogs) < len(sales):  # on their own, they are all the demand that is known
        roles |= dict.fromkeys(backlogs, _BACKLOG)
    if not sales:  # then totals will do
        totals = [f for f, table in tables.items() if roles[f] != "open orders" and _layout(table)]
        totals = [f for f in totals if tables[f].named(*names.DEMAND)]
        if not totals:
            raise InputError("None of the files seems to hold sales, with items and units sold.")
        roles[min(totals, key=lambda file: roles[file] == "stock")] = "sales"
    if len(orders := [str(file) for file in roles if roles[file] == "open orders"]) > 1:
        raise InputError(f"{' and '.join(orders)} all seem to be open orders. Give one of them.")
    return roles


def _role(table: Table, called: str) -> str:
    layout, dated = _layout(table), date_columns(table, set())
    due = table.named("|".join(open_orders.DUE))
    due = [c for c in due if c in dated or not len(table) or states.says(called, _ORDER_FILE)]
    selling = states.says(called, "sale|sold|verkauf|venta") or table.named(".*(customer|client).*")
    buying = states.says(called, _ORDER_FILE) or table.named(_ORDER_COLUMN, *names.SUPPLIER)
    if due and not selling and not table.named(*_HELD) and (buying or set(dated) <= set(due)):
        return "open orders"
    if layout and layout.headings:
        return "open orders" if states.says(called, _ORDER_FILE) and not selling else "sales"
    counted = states.says(called, _STOCK_FILE) and not states.says(called, "move|ledger|trans")
    sold = table.named(*names.DEMAND) and not counted
    if dated and sold and (layout is None or layout.date) and not table.named(names.EXPIRY):
        return "sales"
    if table.named(*_HELD) or counted:
        return "stock"
    if table.named(*names.SUPPLIER):
        return "offers" if table.named(*names.ITEM) else "suppliers' terms"
    return "more about the items"


def _is_backlog(table: Table, called: str) -> bool:
    """Whether its name says that its orders are open, or its only dates are when they are due."""
    dated = set(date_columns(table, set()))
    return bool(dated) and (states.says(called, _BACKLOG_FILE) or dated <= {*table.named(_AHEAD)})


def _text(
    tables: dict[Path, Table], roles: dict[Path, str], folder: Path, holidays: str | None
) -> tuple[list[str], list[str]]:
    def path(file: Path) -> str:
        try:
            return Path(os.path.relpath(file, folder)).as_posix()
        except ValueError:  # on another drive
            return file.resolve().as_posix()

    sales = [file for file in roles if roles[file] == "sales"]
    # Of two files with one column the later wins, so prices that are offered come last.
    sides = [f for f in roles if roles[f] not in ("sales", "open orders", _BACKLOG)]
    sides.sort(key=lambda file: roles[file] == "offers")
    lines = [
        "# Settings for eb-jax. A key is a flag's name, and a flag on the command line wins.",
        "# These are guesses: check each, and fill in those that have no value yet.",
        "",
        _line("sales", list(map(path, sales)), 'patterns such as "sales_*.csv" work too'),
    ]
    if layout := _layout(first := tables[sales[0]]):
        found = {"item": layout.key, "date": layout.date, "demand": layout.demand}
        for key, columns in found.items():
            if len(columns) == 1:
                lines.append("# " + _line(key, first.header[columns[0]], "found by itself"))
    else:
        lines.append(f"# Give item, date and demand, from: {json.dumps(first.header)[:300]}")
    lines += [_line("holidays", holidays, "public holidays")] * bool(holidays) + [""]

    stock = [tables[file] for file in sides if roles[file] == "stock"]
    guesses = _guesses([tables[file] for file in (*reversed(sides), sales[0])], stock)
    meanings = {"on-hand": "units on the shelf"} | {key: own[0] for key, own in _TERMS.items()}
    for key, meaning in meanings.items():
        unknown = f"# {key} =  # {meaning}"
        lines.append(_line(key, guesses[key], meaning) if key in guesses else unknown)
    price = guesses.get("cost", "cost")
    lines += [
        "",
        "# No file says what stock and shortages cost you. Give a number or a share of a column.",
        "# " + _line("holding-cost", f"0.02*{price}", "of a unit, for one period of the sales"),
        "# " + _line("shortage-cost", f"0.5*{price}", "of a lost sale: the margin, and goodwill"),
    ]
    for file in sides:
        lines += ["", f"[[join]]  # {roles[file]}", _line("file", path(file)), *_own(tables[file])]
    for file in (file for file in roles if roles[file] == "open orders"):
        table = tables[file]
        lines += ["", "[open-orders]", _line("file", path(file)), *_own(table)]
        try:
            quantity, due = open_orders.columns_of(table)
            when = "# " * (len(due) > 1) + _line("due", table.header[due[0]], "when they come")
            lines += [_line("quantity", quantity, "units still to come"), when]
        except InputError:
            lines += ["# quantity =  # units still to come", "# due =  # when they come"]
    missing = [key for key in ("on-hand", "lead-time") if key not in guesses]
    return lines, [*missing, "holding-cost", "shortage-cost"]


def _guesses(tables: list[Table], stock: list[Table]) -> dict[str, str]:
    def first(among: list[Table], *patterns: str, numbers: bool = True) -> str | None:
        for table in among:
            for column in (column for role in patterns for column in table.named(role)):
                if not numbers or holds_numbers(table, column):
                    return table.header[column]
        return None

    texts = ("supplier", "replaced-by")
    found = {k: first(tables, *own[1:], numbers=k not in texts) for k, own in _TERMS.items()}
    held = (f"(?!.*(value|cost|amount|wert|days|weeks))({role})" for role in _HELD)
    found["on-hand"] = first(stock + tables, *held) or first(stock, *names.DEMAND)
    offers = [t for t in tables[:-1] if t.named(*names.SUPPLIER) and not t.named(*_HELD)]
    found["cost"] = first(offers, _TERMS["cost"][1], "(unit|net)?price") or found["cost"]
    # "Min Qty" and "Max Qty" bound a price break in a price list, and the stock in a stock list.
    others = [table for table in tables if not any(table is each for each in offers)]
    found["max-stock"] = first(others, _TERMS["max-stock"][1])
    if names.has_role(found["min-order"] or "", "min(imum)?(qty|quantity|units)"):
        found["min-order"] = first([t for t in tables if not t.named(*_HELD)], names.MIN_ORDER)
    if names.has_role(found["on-hand"] or "", _FREE):
        found["committed"] = None
    if not (found["cost"] and found["supplier"]):
        found["supplier-minimum"] = None
    return {key: name for key, name in found.items() if name}


def _own(table: Table) -> list[str]:
    """A side file's item column, and each column by which its rows may need choosing."""
    items = (table.header[column] for column in table.named(*names.ITEM)[:1])
    lines = ["# " + _line("item", name, "found by itself") for name in items]
    for column in table.named(f"{states.STOCK_STATE}|{names.STOCK_PLACE}|{names.STATUS}"):
        if len(labels := table.labels(column)) > 1:
            holds = f"it holds {json.dumps(labels[:8], ensure_ascii=False)[1:-1]}"
            lines.append("# " + _line("where", [f"{table.header[column]}={labels[0]}"], holds))
    return lines


def _line(key: str, value: object, comment: str = "") -> str:
    text = f"{key} = {json.dumps(value, ensure_ascii=False)}{f'  # {comment}' * bool(comment)}"
    return text.replace("\x7f", "\\u007f")
