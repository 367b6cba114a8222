"""Per-item values named on the command line: a number, a column, or `0.2*column`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.tables.items import Rows
from eb_jax.tables.numbers import read_numbers
from eb_jax.tables.table import Table, unknown_column
from eb_jax.tables.wording import counted, quoted

# A decimal comma is allowed where it cannot be a thousands separator.
NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|0,[0-9]+|[0-9]+,[0-9]{1,2})"
SCALED = re.compile(rf"(?:({NUMBER})\s*\*\s*)?(.+?)(?:\s*([*/])\s*({NUMBER}))?", re.S)

# How an item's several rows give one value.
Kind = Literal["typical", "stock", "agreed"]
KINDS: dict[str, Kind] = {"--on-hand": "stock", "--exposure": "agreed"}


@dataclass(frozen=True)
class Value:
    """`times * column / over`, or just `times` where there is no column."""

    flag: str
    times: float
    column: str | None = None
    over: float = 1.0


def parse_value(flag: str, text: str, tables: Sequence[Table]) -> Value:
    """Parsed, never evaluated."""
    text = text.strip()
    if re.fullmatch(NUMBER, text):
        return Value(flag, _number(flag, text))
    if any(name.casefold() == text.casefold() != "" for t in tables for name in t.header):
        return Value(flag, 1.0, text)
    match = SCALED.fullmatch(text)
    before, column, operator, after = match.groups() if match else (None, "", None, None)
    times, factor = _number(flag, before or "1"), _number(flag, after or "1")
    if operator == "/" and factor == 0:
        raise InputError(f"{flag}: {quoted(text)} divides by zero.")
    times, over = (times, factor) if operator == "/" else (times * factor, 1.0)
    if re.fullmatch(NUMBER, column):
        return Value(flag, times * _number(flag, column) / over)
    literal = any(name.casefold() == column.casefold() != "" for t in tables for name in t.header)
    if not literal and re.search(r"[*+/]|^-| - |^[\d,.% ]*$", column):
        raise InputError(f"{flag}: {quoted(text)} is not a number, a column or like 0.2*column.")
    if all(table.find(column) is None for table in tables):
        unknown_column(column, flag, tables)
    return Value(flag, times, column, over)


def _number(flag: str, text: str) -> float:
    number = float(text.replace(",", "."))
    if not 0 <= number < np.inf:
        raise InputError(f"{flag} must be finite and not negative, but has {text}.")
    return number


def per_item(values: Iterable[Value], sources: Sequence[Rows], items: int) -> dict[str, np.ndarray]:
    """For each flag one number an item, NaN where no file has it."""

    @cache  # revenue and cost usually share a column
    def column(name: str | None, kind: Kind) -> np.ndarray:
        if name is None:
            return np.ones(items)
        result = np.full(items, np.nan)
        holders = _holders(name, sources)
        for rows, position in holders:
            owners, numbers = _reduce(rows, position, kind)
            result[owners] = numbers
        if len(holders) > 1:
            first, last = holders[0][0].table, holders[-1][0].table
            first.notes.append(f"{quoted(name)} is taken from {last.name}, else from {first.name}.")
        return result

    return {
        v.flag: v.times * column(v.column, KINDS.get(v.flag, "typical")) / v.over for v in values
    }


def _holders(name: str, sources: Sequence[Rows]) -> list[tuple[Rows, int]]:
    """The files that have a column. A later one overrides an earlier one."""
    return [(rows, c) for rows in sources if (c := rows.table.find(name)) is not None]


def labels_per_item(name: str, flag: str, sources: Sequence[Rows], items: int) -> pl.Series:
    """A text column such as the category: each item's last label, null where it has none."""
    result = pl.repeat(None, items, dtype=pl.String, eager=True)
    holders = _holders(name, sources)
    if not holders:
        unknown_column(name, flag, [rows.table for rows in sources])
    for rows, column in holders:
        found = _by_item(rows, rows.table.text(column)).agg(
            pl.col("value").sort_by("time", maintain_order=True).last(),
            kinds=pl.col("value").n_unique(),
        )
        result.scatter(found["item"], found["value"])
        if several := (found["kinds"] > 1).sum():
            rows.table.notes.append(
                f"{quoted(name)} varies within {counted(several, 'item')}; the last was used."
            )
    # Toys, toys and TOYS are one group, under the spelling met first.
    labels = result.str.normalize("NFKC").to_frame("label")
    return labels.select(pl.first("label").over(pl.col("label").str.to_lowercase())).to_series()


def _by_item(rows: Rows, values: pl.Series) -> pl.dataframe.group_by.GroupBy:
    time = 0 if rows.time is None else rows.time
    frame = pl.DataFrame({"item": rows.owner, "value": values}).with_columns(time=time)
    return frame.drop_nulls().group_by("item")


def _reduce(rows: Rows, column: int, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
    table, value = rows.table, pl.col("value")
    name = quoted(table.header[column])
    values, unreadable = (part[:, 0] for part in read_numbers(table, [column], kind == "stock"))
    if unreadable.any():
        if kind != "typical" or np.isnan(values).all():
            table.refuse(unreadable.argmax(), column, "is not a number.")
        first = int(unreadable.argmax())
        table.notes.append(
            f"{name} is not a number in {counted(unreadable.sum(), 'row')}, such as "
            f"{quoted(table.cells(column)[first])} on {table.line(first)}; taken as empty."
        )
    varies = value.min() < value.max()
    if kind == "typical":
        # Zeros are gifts and placeholders, unless the item has nothing else.
        priced = np.bincount(rows.owner, values > 0) > 0
        values[(values <= 0) & priced[rows.owner]] = np.nan
        chosen = value.median()
    elif kind == "stock" and rows.time is None:
        chosen, varies = value.sum(), pl.len() > 1
    else:
        chosen = value.sort_by("time", maintain_order=True).last()
    groups = _by_item(rows, pl.Series(values, nan_to_null=True))
    found = groups.agg(chosen=chosen, varies=varies)
    varied = found.filter("varies")["item"].to_numpy()
    if len(varied) and kind == "agreed":
        row = np.flatnonzero(rows.owner == varied.min())[-1]
        table.refuse(row, column, "differs from the item's other rows. Give each item one row.")
    if len(varied):
        used = "median" if kind == "typical" else "sum" if rows.time is None else "latest"
        table.notes.append(
            f"{name} varies within {counted(len(varied), 'item')}; the {used} was used."
        )
    return found["item"].to_numpy(), found["chosen"].to_numpy()
