"""What a user may say about sales files; whatever is left out is recognised."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, get_args

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.core.labels import Frame, is_a, is_frame

FileOrFrame = str | os.PathLike[str] | Frame
# Or a dict with a "file", and that file's own "item", "where" and so on.
Side = FileOrFrame | Mapping[str, object]
Decimal = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]
CALENDAR_PERIODS = ("day", "week", "month", "quarter", "year")
_SPELLING, _OF_ORDERS = ("encoding", "decimal", "date_order"), ("quantity", "due", "pack_size")
SIDE_KEYS: dict[str, tuple[str, ...]] = {"join": ("file", "item", "where", "sheet", *_SPELLING)}
SIDE_KEYS["open_orders"] = SIDE_KEYS["join"] + _OF_ORDERS


def refusal(argument: str, problem: str) -> InputError:
    """An error that starts with the argument's name. `problem` may start with a colon."""
    space = "" if problem.startswith(":") else " "
    return InputError(f"{arg(argument)}{space}{problem}.", argument=argument)


class Condition(NamedTuple):
    """`status!=void,failed` has the column "status" and the text "void,failed", and excludes."""

    column: str
    wanted: str | tuple[str, ...]
    excludes: bool = False


class Grid(NamedTuple):
    """The periods of an earlier history, which new sales are to continue."""

    start: Any  # the first day of any one of them
    unit: str


@dataclass(frozen=True)
class SideFile:
    """A file beside the sales, and what the user has said of it alone."""

    file: Any
    argument: str = "join"
    item: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    quantity: str | None = None
    due: str | None = None
    pack_size: str | None = None

    @classmethod
    def checked(cls, argument: str, given: Any) -> Self:
        """From a path or a frame, or a dict that has one as its "file"."""
        table = given if isinstance(given, Mapping) else {"file": given}
        keys = {str(key).replace("-", "_"): value for key, value in table.items()}
        if unknown := sorted(keys.keys() - set(SIDE_KEYS[argument])):
            known = ", ".join(SIDE_KEYS[argument])
            raise refusal(argument, f"has no key {unknown[0]!r}. Its keys are {known}")
        if len(files := _files(argument, keys.pop("file", ()))) != 1:
            raise refusal(argument, "needs one 'file'")
        own = {n: str(v) for n in _OF_ORDERS if (v := keys.pop(n, None)) is not None}
        options = ReadOptions.checked(**keys)
        fields: dict[str, Any] = {name: getattr(options, name) for name in keys} | own
        return cls(files[0], argument, **fields)

    def options(self, shared: "ReadOptions") -> "ReadOptions":
        spelling = {name: getattr(self, name) or getattr(shared, name) for name in _SPELLING}
        return replace(shared, side=self, sheet=self.sheet, **spelling)


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_sales`, checked."""

    item: tuple[str, ...] = ()
    demand: str | None = None
    date: str | None = None
    period: str | None = None
    exposure: Any = None
    join: tuple[SideFile, ...] = ()
    where: tuple[Condition, ...] = ()
    keep: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    drivers: tuple[str, ...] = ()
    sold_out: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    empty_as_zero: bool = False
    from_first_sale: bool = False
    merge_case: bool = False
    grid: Grid | None = None  # only for `HistoryFit.update`
    side: SideFile | None = None  # in the options of such a file
    as_of: Any = None  # the day of the stock count
    order_columns: tuple[str, ...] = ()  # of the open orders, which `where` may also name

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """From arguments as users give them: None for nothing, and one thing for a list of one."""
        given = {name: value for name, value in given.items() if value is not None}
        for name in {"item", "keep", "attributes", "drivers"} & set(given):
            given[name] = tuple(dict.fromkeys(as_name(name, part) for part in _listed(given[name])))
        for name in {"demand", "date", "sold_out", "sheet", "encoding"} & set(given):
            given[name] = as_name(name, given[name])
        for name, kind in {"decimal": Decimal, "date_order": DateOrder}.items():
            if name in given and given[name] not in get_args(kind):
                raise refusal(name, f"must be {' or '.join(get_args(kind))}, not {given[name]!r}")
        if "period" in given:
            given["period"] = _period(str(given["period"]))
        given["join"] = tuple(SideFile.checked("join", f) for f in _listed(given.get("join", ())))
        given["where"] = _conditions(given.get("where", ()))
        return cls(**given)


@dataclass(frozen=True)
class Source:
    """Sales that are yet to be read: paths or frames, and how to read them."""

    files: tuple[Any, ...]
    options: ReadOptions

    @classmethod
    def checked(cls, files: Any, **options: Any) -> Self:
        source = cls(_files("sales", files), ReadOptions.checked(**options))
        if not source.files:
            raise InputError("There is no sales file to read.", argument="sales")
        if source.paths.count(Path("-")) > 1:
            raise InputError("Only one file can come from standard input.")
        return source

    @property
    def paths(self) -> list[Path]:
        files = (*self.files, *(side.file for side in self.options.join))
        return [file for file in files if isinstance(file, Path)]


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple | set | frozenset) or hasattr(value, "__next__")
    return list(value) if several or is_a(value, "pandas", "Index") else [value]


def as_name(argument: str, value: Any) -> str:
    if not isinstance(value, str | int):
        raise refusal(argument, f"takes a name, not {value!r:.60}")
    return str(value)


def _files(argument: str, value: Any) -> tuple[Any, ...]:
    files = [Path(f) if isinstance(f, str | os.PathLike) else f for f in _listed(value)]
    for file in files:
        if not (isinstance(file, Path) or is_frame(file) or is_a(file, "pandas", "Series")):
            problem = "must be paths, or pandas or polars frames"
            raise refusal(argument, f"{problem}, but found a {type(file).__name__}")
    return tuple(files)


def _period(text: str) -> str:
    """
    >>> _period("Month"), _period("2 weeks"), _period("4w"), _period("7 days")
    ('month', '14-day period', '28-day period', 'week')
    """
    key = re.sub(r"[\s_-]|period$", "", text.casefold())
    key = key.replace("fortnight", "2w").replace("two", "2").replace("four", "4")
    if key in CALENDAR_PERIODS:
        return key
    if match := re.fullmatch(r"([1-9]\d?)(w|weeks?|d|days?)", key):
        days = int(match[1]) * (7 if match[2][0] == "w" else 1)
        if days == 1 or days % 7 == 0:
            return period_of_days(days)
    known = "day, week, 2weeks, 4weeks, month, quarter or year"
    raise refusal("period", f"must be {known}, not {text!r}")


def period_of_days(days: int) -> str:
    return {1: "day", 7: "week"}.get(days, f"{days}-day period")


def _conditions(where: Any) -> tuple[Condition, ...]:
    if isinstance(where, Mapping):
        return tuple(Condition(str(c), tuple(map(str, _listed(v)))) for c, v in where.items())
    conditions = []
    for text in _listed(where):
        match = re.fullmatch(r"(.+?)(!=|==?)(.*)", text) if isinstance(text, str) else None
        # Punctuation in a column's name is ignored, so year>=2024 would pass for year=2024.
        if not match or match[1].rstrip().endswith(tuple("<>~^*!")):
            problem = f"must be like store=North or status!=void,failed, not {text!r:.60}"
            raise refusal("where", problem)
        conditions.append(Condition(match[1].strip(), match[3].strip(), match[2] == "!="))
    return tuple(conditions)
