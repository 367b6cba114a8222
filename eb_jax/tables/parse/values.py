"""Per-item values that users name: a number, a column, `0.2*column`, `column/column`, a sum."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.tables.options import refusal
from eb_jax.tables.table import Table, unknown_column
from eb_jax.tables.wording import quoted

# A decimal comma is allowed where it cannot be a thousands separator.
NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|0,[0-9]+|[0-9]+,[0-9]{1,2})"
SCALED = re.compile(rf"(?:({NUMBER})\s*\*\s*)?(.+?)(?:\s*([*/])\s*({NUMBER}))?", re.S)
_MOST_SIGNS = 40


class Value(NamedTuple):
    """`times * column / per / over`, of which only `times` is always there."""

    times: float
    column: str | None = None
    per: str | None = None
    over: float = 1.0


def parse_sum(argument: str, text: str, tables: Sequence[Table]) -> list[Value]:
    """The terms of "on_hand - committed". Names may hold signs, so the longest that fits wins."""
    text = text.strip() or " "
    signs = [match.start() for match in re.finditer(r"(?<=\S)\s*[+-](?=\s*\S)", text)]
    ends = [len(text), *reversed(signs[:_MOST_SIGNS])]
    terms, start, sign = [], 0, 1
    while True:
        for end in (end for end in ends if end > start):
            try:
                term = parse_value(argument, text[start:end], tables)
                break
            except InputError as error:
                failure = error
        else:
            raise failure
        terms.append(term._replace(times=sign * term.times))
        if end == len(text):
            return terms
        start = len(text) - len(text[end:].lstrip()) + 1
        sign = -1 if text[start - 1] == "-" else 1


def columns_in(given: Mapping[str, object], tables: Sequence[Table]) -> list[tuple[str, str]]:
    """Each argument that is text, with each column that it adds or subtracts."""
    sums = {a: parse_sum(a, text, tables) for a, text in given.items() if isinstance(text, str)}
    return [(a, term.column) for a, terms in sums.items() for term in terms if term.column]


def added(terms: Sequence[Value], cells: Sequence[np.ndarray], counts: bool) -> np.ndarray:
    """Beside other counts an empty cell is none, but a price with a part missing is missing."""
    parts = np.array([t.times * own / t.over for t, own in zip(terms, cells, strict=True)])
    unknown = np.isnan(parts).all(axis=0) if counts else np.isnan(parts).any(axis=0)
    return np.where(unknown, np.nan, np.nansum(parts, axis=0))


def parse_value(argument: str, text: str, tables: Sequence[Table]) -> Value:
    """One term: parsed, never evaluated."""

    def is_name(name: str) -> bool:
        return any(name.casefold() == own.casefold() != "" for t in tables for own in t.header)

    def refuse(problem: str) -> InputError:
        return refusal(argument, f": {quoted(text)} {problem}")

    text = text.strip()
    if re.fullmatch(NUMBER, text):
        return Value(as_amount(argument, text))
    if is_name(text):
        return Value(1.0, text)
    match = SCALED.fullmatch(text)
    before, column, operator, after = match.groups() if match else (None, "", None, None)
    times, factor = as_amount(argument, before or "1"), as_amount(argument, after or "1")
    if operator == "/" and factor == 0:
        raise refuse("divides by zero")
    times, over = (times, factor) if operator == "/" else (times * factor, 1.0)
    if re.fullmatch(NUMBER, column):
        return Value(times * as_amount(argument, column) / over)
    columns = [column] if is_name(column) else [part.strip() for part in column.rsplit("/", 1)]
    for name in columns:
        if not is_name(name) and re.search(r"[*+/]|^-| - |^[\d,.% ]*$", name):
            raise refuse("is not a number, a column, or like 0.2*column, column/column or a-b")
        if not any(table.has(name) for table in tables):
            unknown_column(name, argument, tables)
    return Value(times, columns[0], columns[1] if columns[1:] else None, over)


def as_amount(argument: str, text: str) -> float:
    number = float(text.replace(",", "."))
    if not 0 <= number < np.inf:
        raise refusal(argument, f"must be finite and not negative, but has {text}")
    return number
