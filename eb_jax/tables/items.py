"""Item codes: which item each row belongs to, and which rows belong to none."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.tables import names
from eb_jax.tables.numbers import read_numbers
from eb_jax.tables.table import Table, distinct
from eb_jax.tables.wording import counted, listed, quoted

TOTAL_LABEL = rf"(?i)^\W*{names.TOTAL}\W*$"
SUBTOTAL_LABEL = rf"(?i)^\W*{names.TOTAL}(\W|$)|\W{names.TOTAL}\W*$"


@dataclass(frozen=True)
class Rows:
    """A table whose rows have been matched to items."""

    table: Table
    owner: np.ndarray  # per row, the position of its item
    time: np.ndarray | None = None  # per row, in a file of dated rows


def without_non_items(table: Table, demand: list[int]) -> Table:
    """Drop totals rows and rows with no item code."""
    if (item := table.item) is None:
        return table
    codes = table.text(item)
    if len(codes) > 1 and re.fullmatch("(?i)(average|avg):?", codes[-1] or ""):
        table = table.without(np.arange(len(table)) == len(table) - 1, "holding averages")
        codes = codes.head(-1)
    unnamed = codes.is_null().to_numpy()
    total = _total_rows(table, codes, demand)
    if (unnamed & ~total).sum() > max(2, len(table) / 2) or (unnamed | total).all():
        table.refuse(
            unnamed.argmax(),
            item,
            "names no item, like most of its column. Fill the codes in, or give --item.",
        )
    table = table.without(total, "holding totals")
    return table.without(unnamed[~total], "with no item code")


def _total_rows(table: Table, codes: pl.Series, demand: list[int]) -> np.ndarray:
    """A book may be called Total Recall, so a label counts only if the sums bear it out."""
    total = np.zeros(len(table), bool)
    labels = codes
    if codes.has_nulls():  # the label may stand in another column
        labels = codes.fill_null(table.text(0))
    rows = labels.str.contains(SUBTOTAL_LABEL).arg_true().to_numpy().astype(int)
    if not len(rows):
        return total
    plain = labels.gather(rows).str.contains(TOTAL_LABEL).to_numpy()
    if not demand:
        total[rows] = plain
        return total
    units = np.nansum(read_numbers(replace(table, notes=[]), demand, whole=True).values, axis=1)
    claimed, units[rows] = units[rows], 0
    running = np.cumsum(units)
    section = np.diff(running[rows], prepend=0)
    members = np.diff(rows, prepend=-1) - 1
    adds_up = (claimed == running[-1]) | ((claimed == section) & (members > 0) & (len(rows) > 1))
    # One small sum may be a coincidence, and a filtered or stale total no longer adds up.
    several = (members > 1) & (claimed > 0) & adds_up.all() & (running[rows[-1]] == running[-1])
    at_an_end = np.isin(rows, [0, len(table) - 1]) & (claimed > units.max())
    empty = table.text(demand[0]).gather(rows).is_null().to_numpy()
    grand = at_an_end & (2 * claimed == running[-1] + claimed.sum())
    subtotal = grand | (several.any() & adds_up)
    total[rows] = np.where(plain, adds_up | at_an_end | empty, subtotal)
    return total


def match_items(table: Table, known: pl.Series | None = None) -> tuple[pl.Series, np.ndarray]:
    """The item codes in order of first appearance after the `known` ones, and each row's item."""
    if table.item is None:
        return pl.int_range(1, len(table) + 1, eager=True).cast(pl.String), np.arange(len(table))
    typed, spelling = distinct(table.text(table.item))
    # ="00123" is how exports keep a spreadsheet from dropping the zeros.
    codes = typed.str.replace(r'^="([^"]+)"$', "${1}")
    codes = codes if known is None else pl.concat([known.alias(codes.name), codes])
    keys = codes.str.normalize("NFC").str.replace_all("\u00a0", " ")
    keys = keys.str.to_lowercase() if table.options.merge_case else keys
    first = keys.is_first_distinct()
    owner = distinct(keys)[1][-len(typed) :][spelling]
    if table.options.merge_case and (merged := codes.n_unique() - first.sum()) and known is None:
        table.notes.append(f"Merged {counted(merged, 'code')} into others differing only in case.")
    return codes.filter(first), owner


def note_lookalikes(codes: pl.Series, own: int, notes: list[str]) -> None:
    """Warn of codes that are probably one item. The first `own` come from the sales file."""
    folded = codes.str.to_lowercase()
    if len(twins := codes.filter(folded.is_duplicated())):
        pair = twins.filter(twins.str.to_lowercase() == twins[0].lower()).to_list()
        notes.append(
            f"{counted(len(twins), 'code')} differ from another only in case ({listed(pair, 2)}) "
            "and were kept apart; --merge-case joins them."
        )
    if own < len(codes):
        bare = codes.str.strip_chars_start("0")
        if len(rows := bare[own:].is_in(bare[:own].to_list()).arg_true()):
            notes.append(
                f"{counted(len(rows), 'code')} of the joined file, such as "
                f"{quoted(codes[own + rows[0]])}, would match the sales but for leading zeros, "
                "and were kept apart. A spreadsheet may have dropped the zeros."
            )


def join_column(table: Table, sales: Table, codes: pl.Series) -> int:
    """The column of a second file that holds the item codes."""
    if sales.item is None:
        raise InputError(f"--join needs item codes, and {sales.name} has none. Give --item.")
    same_name = table.find(sales.header[sales.item])
    candidates = table.columns if same_name is None else [same_name]
    known = codes.str.to_lowercase().to_list()
    shared = {c: table.text(c).unique().str.to_lowercase().is_in(known).sum() for c in candidates}
    # Stock levels can equal numeric codes by chance, so a telling name comes first.
    named = [c for c in table.named(*names.ITEM) if shared.get(c)]
    column = max(named or candidates, key=shared.__getitem__)
    if not shared[column]:
        raise InputError(
            f"--join: no item of {sales.name} ({listed(codes.head(3).to_list())}) is in "
            f"{table.name} ({listed(table.text(column).head(3).to_list())})."
        )
    return column
