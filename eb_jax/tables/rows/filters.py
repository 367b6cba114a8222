"""Leave out the rows that the user does not want, and those that are not sales."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.options import Condition
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.numbers import FALSE, TRUE, read_numbers
from eb_jax.tables.table import Table, as_text
from eb_jax.tables.wording import counted, listed, quoted

_CANCELLED = (
    r"cancel(l?ed|l?ation)?|void(ed)?|failed|failure|declined|rejected|aborted|abandoned|trash(ed)?|"
    r"deleted|expired|storniert|storno|abgebrochen|annul[eé]e?|cancelad[oa]|anulad[oa]|"
    r"annullat[oa]|geannuleerd|canc|cncl|cxl|fail"
)
CANCELLED = rf"(?i)^(.*[\W_])?({_CANCELLED})([\W_].*)?$"
NOT_CANCELLED = rf"(?i)(^|[\W_])((not|non|no)[\W_]+(yet )?({_CANCELLED})|part(ly|ial|[\W_]|$))"
DOUBTFUL = (
    r"(?i)(^|[\W_])(refunded|returned|reversed|draft|quot(e|ation)|estimate|test|unpaid)([\W_]|$)"
)
PLAINLY_CANCELLED = r"(?i)^((order|payment|sale)[\W_]?)?(cancell?ed|void(ed)?|failed)$"
# Columns such as "Voided" or "Cancelled at", in which anything but a no marks the row.
MARK = (
    r"(is|was)?(order|line|item|sale|transaction|invoice|receipt|check)?(is)?"
    r"(cancel(l?ed|l?ation)?|void(ed)?|failed|deleted|storn(o|iert))(flag|ind|yn|at|on|date|reason)?|"
    r"reasonfor(rejection|cancell?ation)"
)
# What the rows of a planning system's export or a melted table may measure, besides units sold.
OTHER_MEASURE = (
    r"(sales|demand|opening|closing)?(forecast|fcst|budget|plan|target|stock|inventory|onhand|"
    r"stockonhand|revenue|price|cost|value|margin)(qty|quantity|units)?"
)


def where_possible(table: Table, may_empty: bool = False) -> Table:
    """Apply those of the user's conditions whose columns this table has."""
    groups: dict[tuple[int, bool], list[Condition]] = {}
    if side := table.options.side:
        for condition in side.where:
            table.require(condition.column, f"{side.argument}.where")
    for condition in table.conditions:
        if (column := table.find(condition.column)) is not None:
            groups.setdefault((column, condition.excludes), []).append(condition)
    for (column, excludes), conditions in groups.items():
        kept = meets(order_field(table, column), conditions, table, may_empty)
        if not kept.any() and not may_empty:
            problem = f"{arg('where')} leaves no row of {table.name}."
            raise InputError(problem, argument="where")
        wanted = listed([condition.wanted for condition in conditions]).replace(",)", ")")
        how = "is" if excludes else "is not"
        table = table.without(~kept, f"whose {quoted(table.header[column])} {how} {wanted}")
    return table


def meets(
    text: pl.Series, conditions: Sequence[Condition], table: Table, may_empty: bool = False
) -> np.ndarray:
    """Which cells pass some conditions on one column: all with `=`, or all with `!=`."""
    folded = text.fill_null("").str.to_lowercase()
    present = set(folded.unique())
    wanted: list[str] = []
    for _, given, _ in conditions:
        if isinstance(given, str):  # a value may itself hold a comma
            given = (given,) if given.lower() in present else tuple(re.split("[,|]", given))
        wanted += [value.strip().lower() for value in given]
    column, _, excludes = conditions[0]
    if absent := [value for value in wanted if value not in present]:
        problem = (
            f"{arg('where')}: {quoted(column)} is never {listed(absent)} in {table.name}; "
            f"it holds {listed(text.drop_nulls().unique(maintain_order=True).to_list())}."
        )
        if len(absent) == len(wanted) and not excludes and not may_empty:
            raise InputError(problem, argument="where")
        table.notes.append(problem)
    return folded.is_in(wanted).to_numpy() != excludes


def order_field(table: Table, column: int) -> pl.Series:
    """A column as text. Web shops give an order's status on its first line alone."""
    text = table.text(column)
    orders = table.named(names.DOCUMENT, "name")
    if not text.has_nulls() or not orders or not table.named("lineitem.*|orderlines?.+"):
        return text
    frame = pl.DataFrame({"text": text, "order": table.text(orders[0]).forward_fill()})
    return frame.select(pl.col("text").forward_fill().over("order")).to_series()


def without_cancelled(table: Table, demand: list[int]) -> Table:
    """Unless the user has asked for rows by that very column."""
    chosen = {table.find(c.column) for c in table.options.where if not c.excludes}
    for column in sorted(set(table.columns) - chosen - {*table.key, *demand}):
        _refuse_several_measures(table, column)
        if not _may_hold_status(table, column):
            continue
        name, text = table.header[column], order_field(table, column)
        marked = _cancelling(table, name, text)
        rows = text.is_in(marked.implode()).fill_null(False).to_numpy()
        reason = f"whose {quoted(name)} is {listed(marked.to_list(), 4)}"
        reason = f"marked {quoted(name)}" if names.has_role(name, MARK) else reason
        if rows.all():
            raise InputError(f"{table.name} has only rows {reason}, which are not sales.")
        if rows.any() and not _are_reversals(table, demand, rows):
            table = table.without(rows, reason)
    return table


def _refuse_several_measures(table: Table, column: int) -> None:
    """An item's rows of sales, forecast and stock must not be added up."""
    name, labels = table.header[column], table.head(200).text(column).drop_nulls().unique()
    if not table.key or not labels.str.contains(r"\pL{3}").all():
        return
    labels = _labels(table, column) if len(labels) <= 20 else labels.clear()
    others = sorted(text for text in labels.head(50) if names.has_role(text, OTHER_MEASURE))
    sales = sorted(t for t in labels.head(50) if names.has_role(t, "actuals?.*", *names.DEMAND))
    if others and sales and not evidence.decides(table, list(table.key), column):
        advice = " or ".join(arg("where", f"{name}={label}") for label in sales[:3])
        raise InputError(
            f"{table.name} has rows whose {quoted(name)} is {listed(others, 3)}, which are not "
            f"units sold. Choose those that are: {advice}.",
            argument="where",
        )


def _may_hold_status(table: Table, column: int) -> bool:
    name = table.header[column]
    if names.has_role(name, names.NOT_STATUS, *names.ITEM, names.DESCRIPTION, names.CATEGORY):
        return names.has_role(name, names.ROW_TYPE, "((customer)?order)?status.*")
    if names.has_role(name, names.STATUS, names.ROW_TYPE, MARK):
        return True
    words = table.sample().text(column).drop_nulls().unique()
    few = len(words) <= 12 and bool(words.str.contains(r"\pL{2}").all())
    return few and bool(_labels(table, column).str.contains(PLAINLY_CANCELLED).any())


def _labels(table: Table, column: int) -> pl.Series:
    return as_text(table.cells(column).unique()).drop_nulls().unique()


def _cancelling(table: Table, name: str, text: pl.Series) -> pl.Series:
    """The values of a column that mark a row as no sale."""
    values = text.drop_nulls().unique(maintain_order=True)
    if names.has_role(name, MARK):
        marks = values.filter(~values.str.contains(FALSE))
        # Not a count of cancelled units, nor the date after which any order may be cancelled.
        others = (
            marks.str.contains(r"^\d+$").all() or text.is_in(marks.implode()).sum() > len(text) / 2
        )
        return marks if marks.str.contains(TRUE).all() or not others else marks.clear()
    if names.has_role(name, "docstatus"):  # ERPNext numbers its states
        return values.filter(values.is_in(["2", "Cancelled"]))
    if not names.has_role(name, names.STATUS, names.ROW_TYPE):
        return values.filter(values.str.contains(PLAINLY_CANCELLED))
    words = values.str.replace_all(r"(\p{Ll})(\p{Lu})", "${1} ${2}")  # PaymentFailed
    bad = words.str.contains(CANCELLED) & ~words.str.contains(NOT_CANCELLED)
    _note_doubtful(table, name, text, values.filter(words.str.contains(DOUBTFUL) & ~bad))
    return values.filter(bad)


def _are_reversals(table: Table, demand: list[int], rows: np.ndarray) -> bool:
    """A void booked as a negative line cancels its sale only if both are kept."""
    if not demand:
        return False
    units = read_numbers(table.quietly(), demand[:1], whole=True).values[:, 0]
    usual = np.sign(np.nansum(np.sign(units[~rows])))
    return bool((units[rows] * usual < 0).any() and not (units[rows] * usual > 0).any())


def _note_doubtful(table: Table, name: str, text: pl.Series, values: pl.Series) -> None:
    if len(values) and names.has_role(name, names.STATUS):
        table.notes.append(
            f"Kept {counted(text.is_in(values.implode()).sum(), 'row')} whose {quoted(name)} is "
            f"{listed(values.to_list(), 4)}; {arg('where', name + '!=' + ','.join(values))} "
            "leaves them out."
        )
