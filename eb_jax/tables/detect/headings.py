"""Find the columns that are named as periods: Jan 2025, sales_2024, W07, M-1."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.names import DEMAND, NOT_DEMAND, SURELY_UNITS, TOTAL, has_role, name_key
from eb_jax.tables.options import refusal
from eb_jax.tables.parse.dates import looks_like_date, month_number
from eb_jax.tables.parse.numbers import holds_numbers
from eb_jax.tables.table import Table
from eb_jax.tables.wording import quoted

PERIOD_WORD = r"|[dmpqtwxy]|(day|week|wk|cw|kw|month|mo|mth|quarter|qtr|year|yr|period|per)s?"
_AGO = r"ago|back|prior|prev(ious)?|last|latest|lag|minus|current|now"
BACKWARDS = rf"(?i)(\b[mwtpqn] ?- ?|[\s(_][-\u2212]|^-)\d+\)?$|(\b|_)({_AGO})(\b|_|\d)"
_SPAN = rf"({PERIOD_WORD})(sales|qty|units|demand)?"
_NOW = r"latest|newest|current|curr?|now|this|today|(most)?recent|[mw]td"
NOW = rf"(sales|qty|units|demand)?({_NOW}){_SPAN}"
JUST_BEFORE = rf"(sales|qty|units|demand)?(last|prev(ious)?|prior){_SPAN}|yesterday"
_DATE_LIKE = r"(?i)\d{4}-\d\d(-\d\d.*)?|\d{4}\W?[ck]?w(k|eek)?\W?53|[ck]?w(k|eek)?\W?53\W\d{4}"


class Heading(NamedTuple):
    """A column name such as "Sales Jan 2025", split into "sales" and "Jan 2025"."""

    kind: str  # "date", "month" (a name with no year) or "number" (negative for periods ago)
    stem: str
    period: str


class PeriodColumns(dict[int, Heading]):
    """Columns whose names differ only in the period."""

    @property
    def kind(self) -> str:
        return next(iter(self.values())).kind

    @property
    def stem(self) -> str:
        return next(iter(self.values())).stem

    @property
    def periods(self) -> list[str]:
        return [heading.period for heading in self.values()]

    def are_dates(self) -> bool:
        """Item 2001 is no year."""
        return self.kind == "date" and not any(map(str.isdigit, self.periods))


def is_pattern(table: Table, text: str) -> bool:
    """`sales_*`, `d_1?`, `W[0-9]`, or the columns from one to another: `Jan:Dec`."""
    return text not in table.header and bool(re.search(r"[*?]|\[.+\]", text) or _range(table, text))


def period_columns(table: Table, pattern: str | None, taken: set[int]) -> PeriodColumns:
    """The columns that hold one period's sales each; empty if the table is not wide."""
    free = [c for c in _matching(table, pattern) if c not in taken]
    found = [
        family
        for family in families(table, free)
        if (len(family) > 1 or (table.options.grid and family.are_dates()))
        and (pattern or (_may_be_sales(family) and not _is_driver(table, family)))
        and any(holds_numbers(table, column) for column in family)
    ]
    if not found and pattern is None:
        return PeriodColumns()
    if not found:
        raise refusal("demand", f": {quoted(pattern)} matches no set of period columns")
    family = _of_units(table, [f for f in found if _names_demand(f.stem, "")] or found)
    _refuse_odd_one_out(table, family, free)
    if pattern is None:
        _refuse_running_totals(table, family)
    return family


def _of_units(table: Table, found: list[PeriodColumns]) -> PeriodColumns:
    """Which of some sets of period columns holds the units."""
    if len(found) == 1:
        return found[0]
    counts = [f for f in found if all(holds_numbers(table, c, whole=True) for c in list(f)[:9])]
    if len(counts) == 1 and has_role(counts[0].stem, SURELY_UNITS):
        return counts[0]  # the others are its value
    advice = " or ".join(arg("demand", pattern_for(table, f)) for f in (counts or found)[:4])
    raise InputError(
        f"{table.name} has several sets of period columns, starting with "
        f"{table.listed(map(min, found))}. Choose one: {advice}.",
        argument="demand",
    )


def _is_driver(table: Table, family: PeriodColumns) -> bool:
    """Whether the user named it as a driver, or as the sold-out flags."""
    named = (*table.options.drivers, table.options.sold_out)
    return family.stem in {name_key(name) for name in named if name}


def families(table: Table, columns: Sequence[int]) -> list[PeriodColumns]:
    """The sets of period columns among some columns, whatever they measure."""
    headings = {c: heading for c in columns if (heading := _heading(table.header[c]))}
    # d_1900 is no year: not among days, and not after d_1899.
    counted = {h.stem for h in headings.values() if h.kind == "number" and len(h.period) > 2}
    counted |= {"d", "day", "w", "wk", "week", "t"}
    found: dict[tuple[str, str], PeriodColumns] = defaultdict(PeriodColumns)
    for column, heading in headings.items():
        if heading.stem in counted and re.fullmatch(r"\d{4}", heading.period):
            heading = heading._replace(kind="number")
        found[heading.kind, heading.stem][column] = heading
    free = set(columns)
    return [_counted_back(table, f, free) if f.kind == "number" else f for f in found.values()]


def longest(found: Iterable[PeriodColumns]) -> PeriodColumns:
    return max(found, key=len, default=PeriodColumns())


def _counted_back(table: Table, family: PeriodColumns, free: set[int]) -> PeriodColumns:
    """M-1 and M-2 are months ago, and so are any numbers that follow a column called latest."""
    ago = {column: int(heading.period) for column, heading in family.items()}
    stem = family.stem
    recent, oldest = min(ago, key=ago.__getitem__), max(ago, key=ago.__getitem__)
    backwards = all(re.search(BACKWARDS, table.header[c]) for c, n in ago.items() if n)
    onwards = 1 if recent > oldest else -1
    while ago[recent] in (1, 2) and (column := recent + onwards) in free - set(ago):
        name = table.header[column]
        alone = backwards and stem and name_key(name) == stem  # M, M-1, M-2
        if not (has_role(name, NOW) or alone or (backwards and has_role(name, JUST_BEFORE))):
            break
        backwards, ago[column], recent = True, ago[recent] - 1, column
    if not backwards:
        return family
    return PeriodColumns({c: Heading("number", stem, str(-ago[c])) for c in sorted(ago)})


def pattern_for(table: Table, family: PeriodColumns) -> str:
    """A pattern that picks these period columns and no others."""
    names = [table.header[column] for column in family]
    start, end = _shared_start(names), _shared_start([name[::-1] for name in names])[::-1]
    for pattern in (f"{start}*", f"{start}*{end}", f"{start}[0-9]*{end}"):
        found = [set(f) for f in families(table, _matching(table, pattern)) if len(f) > 1]
        if pattern != "*" and found == [set(family)]:
            return pattern
    return f"{names[0]}:{names[-1]}"


def _shared_start(names: list[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared).rstrip("0123456789")


def unused_periods(table: Table, used: set[int]) -> str:
    """The other columns that are named like periods, in words."""
    used = used.union(*(f for f in families(table, table.columns) if _is_driver(table, f)))
    free = [c for c in table.columns if c not in used]
    found = [
        list(family)
        for family in families(table, free)
        if _may_be_sales(family) or len(family) > 2 or family.kind != "number"
    ]
    seen = {column for family in found for column in family}
    found += [[c] for c in table.named_any(NOW, JUST_BEFORE, among=free) if c not in seen]
    return ", ".join(
        f"{table.quoted(f[0])} to {table.quoted(f[-1])}" if len(f) > 12 else table.listed(f, 12)
        for f in found
    )


def _range(table: Table, text: str) -> range:
    header = [name.casefold() for name in table.header]
    first, _, last = (part.strip() for part in text.casefold().partition(":"))
    if not (first and last and first in header and last in header):
        return range(0)
    start, stop = sorted([header.index(first), header.index(last)])
    return range(start, stop + 1)


def _matching(table: Table, pattern: str | None) -> list[int]:
    if pattern is None:
        return list(table.columns)
    wanted, header = pattern.casefold(), [name.casefold() for name in table.header]
    return [*_range(table, pattern)] or [c for c in table.columns if fnmatchcase(header[c], wanted)]


@lru_cache(maxsize=20_000)
def _heading(name: str) -> Heading | None:
    # Try the whole name as a date, then without leading words, then without trailing ones.
    starts = [m.end() for m in re.finditer(r"[\W_]+|(?<=[^\W\d_])(?=\d)", name)]
    splits = [("", name), *((name[:at], name[at:]) for at in starts)]
    splits += [(name[m.end() :], name[: m.start()]) for m in re.finditer(r"[\W_]+", name)][::-1]
    splits = [(stem, period) for stem, period in splits if not re.search(r"\d", stem)]
    for stem, period in splits:
        # A date with a mistyped year still counts, so that it is reported and not passed over.
        if looks_like_date(period) or re.fullmatch(_DATE_LIKE, period):
            return Heading("date", name_key(stem), period)
    for stem, period in splits:
        if month := month_number(name_key(period)):
            return Heading("month", name_key(stem), str(month))
        if re.fullmatch(r"[0-9]{1,4}\)?", period):
            plain = re.sub(r"(day|week|month|quarter|year|period)s", r"\1", name_key(stem))
            return Heading("number", plain, period.rstrip(")"))
    return None


def _names_demand(stem: str, *others: str) -> bool:
    """Such as "units", or "unitsq" from "Units Q1"."""
    return has_role(stem, *(f"({role})({PERIOD_WORD})" for role in DEMAND), *others)


def _may_be_sales(family: PeriodColumns) -> bool:
    stem = family.stem
    if any(period.startswith("-") for period in family.periods):
        stem = re.sub(f"{_AGO}|^n$", "", stem)
    if re.fullmatch(PERIOD_WORD, stem) or _names_demand(stem):
        return True
    if has_role(stem, NOT_DEMAND, ".*(store|shop|branch|site|warehouse|region|size).*"):
        return False
    return family.kind != "number" or len(family) > 5


def _refuse_running_totals(table: Table, family: PeriodColumns) -> None:
    """Jan YTD, Feb YTD count each sale again and again. YTD 2024, YTD 2025 do not."""
    yearly = all(re.fullmatch(r"\D*\d{4}", period) for period in family.periods)
    yearly &= len({period[-4:] for period in family.periods}) == len(family)
    if has_role(family.stem, r".*(cumul|running).*|cum.*" + ("" if yearly else "|.*ytd.*")):
        raise InputError(
            f"{table.name}: {table.listed(family, 3)} look like running "
            "totals. Export each period's own sales, or if these are, give "
            f"{arg('demand', pattern_for(table, family))}.",
            argument="demand",
        )


def _refuse_odd_one_out(table: Table, family: PeriodColumns, free: list[int]) -> None:
    """A period spelled unlike its neighbours would otherwise vanish from the history."""
    for column in free:
        name = table.header[column]
        beside = column - 1 in family or column + 1 in family
        if column in family or not beside or not re.search(r"\d", name):
            continue
        alike = re.sub(r"\d", "", name_key(name)) == family.stem and not has_role(name, TOTAL)
        if alike and holds_numbers(table, column):
            raise InputError(
                f"{table.name}: the column {quoted(name)} stands among the periods, but is not "
                "spelled like them. Rename or remove it."
            )
