"""Leave out the rows that the user does not want, and those that are not sales."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.options import Condition, refusal
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.numbers import FALSE, TRUE, read_numbers
from eb_jax.tables.table import Table, labels_of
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
    if side := table.options.side:
        for condition in side.where:
            table.require(condition.column, f"{side.argument}.where")
    for column, conditions in by_column(table, table.conditions):
        kept = meets(order_field(table, column), conditions, table, may_empty)
        if not kept.any() and not may_empty:
            raise refusal("where", f"leaves no row of {table.name}")
        wanted = listed([condition.wanted for condition in conditions]).replace(",)", ")")
        how = "is" if conditions[0].excludes else "is not"
        table = table.without(~kept, f"whose {table.quoted(column)} {how} {wanted}")
    return table


def by_column(table: Table, conditions: Sequence[Condition]) -> list[tuple[int, list[Condition]]]:
    """Those on the table's columns, in groups that `meets` takes."""
    groups: dict[tuple[int, bool], list[Condition]] = {}
    for condition in conditions:
        if (column := table.find(condition.column)) is not None:
            groups.setdefault((column, condition.excludes), []).append(condition)
    return [(column, alike) for (column, _), alike in groups.items()]


def occurs(text: pl.Series, conditions: Sequence[Condition], table: Table) -> np.ndarray:
    """Which cells hold a value that the conditions name. It is no fault if none does."""
    return ~meets(text, [c._replace(excludes=True) for c in conditions], table.quietly())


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
            f"it holds {listed(labels_of(text))}."
        )
        if len(absent) == len(wanted) and not excludes and not may_empty:
            raise InputError(problem, argument="where")
        table.note(problem)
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
    for column in table.beside_key:
        if column in demand or table.is_filtered_by(column, choosing=True):
            continue
        _refuse_several_measures(table, column)
        if not _may_hold_status(table, column):
            continue
        text = order_field(table, column)
        marked = _cancelling(table, column, text).to_list()
        rows = text.is_in(marked).fill_null(False).to_numpy()
        is_mark = table.is_named(column, MARK)
        reason = f"marked {table.quoted(column)}" if is_mark else table.whose(column, marked)
        if rows.all():
            raise InputError(f"{table.name} has only rows {reason}, which are not sales.")
        if rows.any() and not _are_reversals(table, demand, rows):
            table = table.without(rows, reason)
    return table


def _refuse_several_measures(table: Table, column: int) -> None:
    """An item's rows of sales, forecast and stock must not be added up."""
    name, top = table.header[column], pl.Series(table.head(200).labels(column), dtype=pl.String)
    if not table.key or len(top) > 20 or not top.str.contains(r"\pL{3}").all():
        return
    labels = sorted(table.labels(column)[:50])
    others = [text for text in labels if names.has_role(text, OTHER_MEASURE)]
    sales = [text for text in labels if names.has_role(text, "actuals?.*", *names.DEMAND)]
    if others and sales and not evidence.decides(table, list(table.key), column):
        advice = " or ".join(arg("where", f"{name}={label}") for label in sales[:3])
        raise InputError(
            f"{table.name} has rows {table.whose(column, others, 3)}, which are not "
            f"units sold. Choose those that are: {advice}.",
            argument="where",
        )


def _may_hold_status(table: Table, column: int) -> bool:
    name = table.header[column]
    if names.has_role(name, names.NOT_STATUS, *names.ITEM, names.DESCRIPTION, names.CATEGORY):
        return names.has_role(name, names.ROW_TYPE, "((customer)?order)?status.*")
    if names.has_role(name, names.STATUS, names.ROW_TYPE, MARK):
        return True
    words = table.sampled(column).drop_nulls().unique()
    few = len(words) <= 12 and bool(words.str.contains(r"\pL{2}").all())
    return few and any(re.match(PLAINLY_CANCELLED, label) for label in table.labels(column))


def _cancelling(table: Table, column: int, text: pl.Series) -> pl.Series:
    """The values of a column that mark a row as no sale."""
    name, values = table.header[column], text.drop_nulls().unique(maintain_order=True)
    if names.has_role(name, MARK):
        marks = values.filter(~values.str.contains(FALSE))
        # Not a count of cancelled units, nor the date after which any order may be cancelled.
        most = text.is_in(marks.implode()).sum() > len(text) / 2
        others = most or marks.str.contains(r"^\d+$").all()
        return marks if marks.str.contains(TRUE).all() or not others else marks.clear()
    if names.has_role(name, "docstatus"):  # ERPNext numbers its states
        return values.filter(values.is_in(["2", "Cancelled"]))
    if not names.has_role(name, names.STATUS, names.ROW_TYPE):
        return values.filter(values.str.contains(PLAINLY_CANCELLED))
    words = values.str.replace_all(r"(\p{Ll})(\p{Lu})", "${1} ${2}")  # PaymentFailed
    bad = words.str.contains(CANCELLED) & ~words.str.contains(NOT_CANCELLED)
    if names.has_role(name, names.STATUS):
        note_kept(table, column, text, values.filter(words.str.contains(DOUBTFUL) & ~bad).to_list())
    return values.filter(bad)


def _are_reversals(table: Table, demand: list[int], rows: np.ndarray) -> bool:
    """A void booked as a negative line cancels its sale only if both are kept."""
    if not demand:
        return False
    units = read_numbers(table.quietly(), demand[:1], whole=True).values[:, 0]
    usual = np.sign(np.nansum(np.sign(units[~rows])))
    return bool((units[rows] * usual < 0).any() and not (units[rows] * usual > 0).any())


def note_kept(table: Table, column: int, text: pl.Series, labels: list[str], of: str = "") -> None:
    """Of rows such as drafts, which the user may not want."""
    if labels:
        advice = arg("where", f"{table.header[column]}!={','.join(labels)}")
        rows = f"{counted(text.is_in(labels).sum(), 'row')}{of} {table.whose(column, labels)}"
        table.note(f"Kept {rows}; {advice} leaves them out.")
