"""Item codes: which item each row belongs to, and which rows belong to none."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.core.labels import KEY_SEPARATOR
from eb_jax.tables import names
from eb_jax.tables.table import Table, distinct
from eb_jax.tables.tidy.total_rows import totals_among_items, without_averages
from eb_jax.tables.wording import counted, listed, quoted


@dataclass(frozen=True)
class Rows:
    """A table whose rows have been matched to items."""

    table: Table
    owner: np.ndarray  # per row, the position of its item
    time: np.ndarray | None = None  # per row, in a file of dated rows
    shared: bool = False  # whether the file's rows were repeated, to serve several items each

    def noting(self, notes: list[str]) -> "Rows":
        return replace(self, table=replace(self.table, notes=notes))

    def counted_on(self, day: np.datetime64 | None) -> "Rows":
        return replace(self, table=self.table.with_options(as_of=day))

    def valued(self, values: np.ndarray | pl.Series) -> pl.DataFrame:
        """Each row's `item`, and its `value`, which is null for NaN."""
        return pl.DataFrame({"item": self.owner, "value": pl.Series(values, nan_to_null=True)})

    def where(self, rows: np.ndarray) -> "Rows":
        time = None if self.time is None else self.time[rows]
        return Rows(self.table.where(rows), self.owner[rows], time, self.shared)


@dataclass(frozen=True)
class ItemKeys:
    """The items, in order of first appearance."""

    keys: dict[str, pl.Series]  # for each column of the key, each item's text

    def __len__(self) -> int:
        return len(next(iter(self.keys.values())))

    @property
    def codes(self) -> pl.Series:
        return joined_codes(list(self.keys.values()))

    def columns(self) -> dict[str, list[str]]:
        """How results name their rows."""
        if len(self.keys) == 1:
            return {"item": self.codes.to_list()}
        return {name: part.to_list() for name, part in self.keys.items()}


def joined_codes(parts: list[pl.Series]) -> pl.Series:
    return pl.select(pl.concat_str(parts, separator=KEY_SEPARATOR)).to_series()


def without_non_items(table: Table, demand: list[int]) -> Table:
    """Drop totals rows and rows with no item code."""
    if not table.key:
        return table
    # A row with no store is still a sale of its item.
    item = min(table.key, key=lambda c: not table.is_named(c, *names.ITEM))
    for column in set(table.key) - {item}:
        totals = totals_among_items(table, table.text(column), demand)
        table = table.without(totals, "holding totals")
    table = without_averages(table, item)
    codes = table.text(item)
    unnamed = codes.is_null().to_numpy()
    total = totals_among_items(table, codes, demand)
    if (unnamed & ~total).sum() > max(2, len(table) / 2) or (unnamed | total).all():
        advice = f"Fill the codes in, or give {arg('item')}."
        table.refuse(unnamed.argmax(), item, f"names no item, like most of its column. {advice}")
    table = table.without(total, "holding totals")
    table = table.without(unnamed[~total], "with no item code")
    for column in table.key:
        table.require_calculated(column)
    return table


def match_items(table: Table, known: ItemKeys | None = None) -> tuple[ItemKeys, np.ndarray]:
    """The items in order of first appearance after the `known` ones, and each row's item."""
    if not table.key:
        numbers = pl.int_range(1, len(table) + 1, eager=True).cast(pl.String)
        return ItemKeys({"item": numbers}), np.arange(len(table))
    cells = pl.DataFrame({str(c): table.text(c).fill_null("") for c in table.key})
    typed, spelling = distinct(cells.to_struct() if cells.width > 1 else cells.to_series())
    parts = typed.struct.unnest().get_columns() if cells.width > 1 else [typed]
    # ="00123" is how exports keep a spreadsheet from dropping the zeros.
    parts = [part.str.replace(r'^="([^"]+)"$', "${1}") for part in parts]
    header = [table.header[c] or f"key {n}" for n, c in enumerate(table.key, 1)]
    if known is not None:
        header = list(known.keys)
        parts = [pl.concat([known.keys[n], part]) for n, part in zip(header, parts, strict=True)]
    spelled = pl.DataFrame(dict(zip(header, parts, strict=True)))
    keys = pl.DataFrame([comparable(part, table) for part in spelled]).to_struct()
    first = keys.is_first_distinct()
    owner = distinct(keys)[1][len(keys) - len(typed) :][spelling]
    if table.options.merge_case and (merged := spelled.n_unique() - first.sum()) and known is None:
        table.note(f"Merged {counted(merged, 'code')} into others differing only in case.")
    return ItemKeys(spelled.filter(first).to_dict()), owner


def comparable(codes: pl.Series, table: Table) -> pl.Series:
    """Codes in the form in which equal ones name the same item."""
    codes = codes.str.normalize("NFC").str.replace_all("\u00a0", " ")
    return codes.str.to_lowercase() if table.options.merge_case else codes


def note_lookalikes(codes: pl.Series, own: int, notes: list[str]) -> None:
    """Warn of codes that are probably one item. The first `own` come from the sales file."""
    folded = codes.str.to_lowercase()
    if len(twins := codes.filter(folded.is_duplicated())):
        pair = twins.filter(twins.str.to_lowercase() == twins[0].lower()).to_list()
        notes.append(
            f"{counted(len(twins), 'code')} differ from another only in case ({listed(pair, 2)}) "
            f"and were kept apart; {arg('merge_case', True)} joins them."
        )
    if own < len(codes):
        bare = codes.str.strip_chars_start("0")
        if len(rows := bare[own:].is_in(bare[:own].to_list()).arg_true()):
            notes.append(
                f"{counted(len(rows), 'code')} of the joined file, such as "
                f"{quoted(codes[own + rows[0]])}, would match the sales but for leading zeros, "
                "and were kept apart. A spreadsheet may have dropped the zeros."
            )
