"""Read numbers as people write them: 1.234,50 €, (12), $1,200."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.tables.table import UNCALCULATED, Table, as_text
from eb_jax.tables.wording import counted

MISSING = r"(?i)^(na|n/a|#n/a|n\.a\.|nan|nat|null|none|<na>|\\N|\?|\.|not stocked)$"
FALSE = (
    r"(?i)^(0([.,]0*)?|no?|f|false|nein|non|falsch|faux|none|null|na|n/a|nan|nat|-|0000-00-00.*)$"
)
TRUE = r"(?i)^(1([.,]0*)?|y(es)?|t|true|x|ja|oui|si|wahr|vrai)$"
CURRENCY = (
    r"(?i)(?:us|au?|ca?|nz|hk|r)?\p{Sc}|usd|eur|gbp|chf|cad|aud|nzd|jpy|cny|inr|sek|nok|dkk|pln|"
    r"czk|huf|zar|brl|mxn|kr\.?|zł|kč|rs\.?"
)
COUNTING_UNIT = r"(?i)(pcs?|pieces?|units?|each|ea|stk)\.?$"
# 1,234 or 1.234: either a thousand and more, or a little over one.
EITHER = r"^-?[1-9]\d{0,2}[.,]\d{3}$"
WITH_POINT = r"^-?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?([eE][-+]?\d+)?$"
WITH_COMMA = r"^-?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?$"


class Numbers(NamedTuple):
    values: np.ndarray  # (rows, columns), NaN where empty or unreadable
    unreadable: np.ndarray  # the cells that hold something other than a finite number


def read_numbers(table: Table, columns: Sequence[int], whole: bool = False) -> Numbers:
    """Columns that share one way of writing numbers. `whole` says that they are counts."""
    values = np.empty((len(columns), len(table)))
    unreadable = np.zeros(values.shape, bool)
    spelled = {}
    for position, column in enumerate(columns):
        cells = table.cells(column)
        cells = cells if cells.dtype.is_numeric() else cells.cast(pl.String)
        plain = cells.cast(pl.Float64, strict=False)
        # Three decimals may be a thousands group.
        if cells.dtype == pl.String and (
            plain.null_count() > cells.null_count() or cells.str.contains(r"\.\d{3}$").any()
        ):
            spelled[position] = cells
        else:
            values[position] = plain.to_numpy()
    if spelled:
        # Each distinct spelling is parsed once.
        spellings = pl.concat([cells.unique() for cells in spelled.values()]).unique().drop_nulls()
        parsed = _parse(spellings, table, [columns[position] for position in spelled], whole)
        for position, cells in spelled.items():
            values[position] = cells.replace_strict(spellings, parsed, default=None).to_numpy()
    np.isinf(values, out=unreadable)
    values[unreadable] = np.nan
    return Numbers(values.T, unreadable.T)


def read_counts(table: Table, columns: Sequence[int]) -> np.ndarray:
    """Quantities of either sign, (rows, columns), NaN where empty."""
    values, unreadable = read_numbers(table, columns, whole=True)
    for position, column in enumerate(columns):
        table.refuse_any(unreadable[:, position], column, "is not a number.")
    return values


def holds_numbers(table: Table, column: int, whole: bool = False) -> bool:
    return are_numbers(table.sampled(column), whole)


def are_numbers(text: pl.Series, whole: bool = False) -> bool:
    """Whether most filled cells are numbers (or whole numbers, in some reading)."""
    text = _bare(text.replace(UNCALCULATED, "0")).drop_nulls()
    if whole:
        fraction = text.str.contains(r"[.,]\d*[1-9]\d*$") & ~text.str.contains(r"[.,]\d{3}$|[eE]")
        if fraction.sum() > 0.1 * len(text):
            return False
    numeric = text.str.contains(WITH_POINT) | text.str.contains(WITH_COMMA)
    return numeric.sum() > len(text) / 2


def _bare(text: pl.Series) -> pl.Series:
    """Only the sign, digits and separators of each number; null where the cell is missing."""
    text = as_text(text)
    if text.str.contains(r"^-?[0-9]+(\.[0-9]+)?$").all():  # the patterns below are slow to compile
        return text
    bare = (
        text.str.normalize("NFKC")
        .str.replace(MISSING, "")
        .str.replace(r'^="(.*)"$', "${1}")
        .str.replace_all(CURRENCY, "")
        .str.replace(COUNTING_UNIT, "")
        .str.replace_all(r"[\u2212\u2013\u2014]", "-")
        .str.replace_all(r"(\d)[ '\u2019](\d{3})\b", "${1}${2}")
        .str.replace_all(r"(\d)[ '\u2019](\d{3})\b", "${1}${2}")
        .str.replace_all(r"^['+\s]+|\s+$", "")
        .str.replace(r"[.,]-$", "")
        .str.replace(r"^\(\s*(.*?)\s*\)$|^(.*\d)\s*-$|^-\s+(.*)$", "-${1}${2}${3}")
        .str.replace(r"^-$", "0")  # the accounting format's zero
    )
    return as_text(bare)


def _marks(bare: pl.Series) -> set[str]:
    """The decimal marks that some of these numbers prove."""
    point, comma = bare.str.contains(WITH_POINT), bare.str.contains(WITH_COMMA)
    proofs = {"point": point & ~comma, "comma": comma & ~point}
    return {mark for mark, proof in proofs.items() if (proof & ~bare.str.contains(EITHER)).any()}


def _parse(spellings: pl.Series, table: Table, columns: list[int], whole: bool) -> pl.Series:
    """Null for a missing value, and infinity for text that is no number."""
    bare = _bare(spellings)
    _check_one_currency(spellings, table, columns)
    point, comma = bare.str.contains(WITH_POINT), bare.str.contains(WITH_COMMA)
    if (either := bare.str.contains(EITHER)).any():
        mark = table.options.decimal or _infer_mark(bare, table, whole)
        if mark is None:
            flags = f"{arg('decimal', 'point')} or {arg('decimal', 'comma')}"
            advice = f"Say which mark starts the decimals: {flags}."
            problem = f"may have a thousands separator or decimals. {advice}"
            _refuse_first(spellings.filter(either), table, columns, problem)
        point = point & ~either if mark == "comma" else point
    if dashes := spellings.filter(spellings.str.contains(r"^\W*[-\u2013\u2014]\W*$")).to_list():
        cells = sum(table.cells(column).is_in(dashes).sum() for column in columns)
        table.note(f"Read a dash as 0 in {counted(cells, 'cell')} of {table.name}.")
    pointed = pl.when(point).then(bare.str.replace_all(",", "", literal=True))
    plain = pointed.when(comma).then(bare.str.replace_many([".", ","], ["", "."]))
    number = plain.cast(pl.Float64, strict=False).fill_null(np.inf)
    return pl.select(pl.when(bare.is_not_null()).then(number)).to_series()


def _infer_mark(bare: pl.Series, table: Table, whole: bool) -> str | None:
    """From the column itself, then from the file's other numbers, then from its form."""
    marks = _marks(bare)
    if marks:
        return marks.pop() if len(marks) == 1 else None
    either = bare.filter(bare.str.contains(EITHER))
    with_commas = either.str.contains(",", literal=True)
    all_numbers = not bare.str.contains(r"\.\d*0$").any()  # only text keeps a last zero
    if table.is_typed and not with_commas.any() and (not whole or all_numbers):
        return "point"  # cells stored as numbers arrive with a point
    others = filter(are_numbers, map(table.sampled, table.beside_key))
    marks = set().union(*(_marks(_bare(text)) for text in others))
    if len(marks) == 1:
        return marks.pop()
    if marks or table.form == "semicolons":
        return None
    # No count has decimals, so beside plain ones such as 3 and 17, 1,234 is a thousand and more.
    thousands = whole and with_commas.all() and bare.str.contains(r"^-?[1-9]\d{0,2}$").any()
    # And 1.234 may be as much, or a weight.
    plain = not with_commas.any() and (not whole or either.str.ends_with(".000").all())
    return "point" if thousands or plain else None


def _check_one_currency(spellings: pl.Series, table: Table, columns: list[int]) -> None:
    signs = spellings.str.extract(r"^[^\pL]*(\p{Sc})[^\pL]*$")
    if len(found := signs.drop_nulls().unique().sort()) > 1:
        problem = f"is in one of several currencies ({', '.join(found)}). Convert them to one."
        _refuse_first(spellings.filter(signs == found[-1]), table, columns, problem)


def _refuse_first(spellings: pl.Series, table: Table, columns: list[int], problem: str) -> None:
    for column in columns:
        rows = table.cells(column).cast(pl.String).is_in(spellings.to_list())
        table.refuse_any(rows, column, problem)
