"""What a user may say about a sales file; whatever is left out is recognised."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Period = Literal["day", "week", "month", "quarter", "year"]
Decimal = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class ReadOptions:
    """One field for each reading flag of the command line, under the same name."""

    item: str | None = None
    demand: str | None = None
    date: str | None = None
    period: Period | None = None
    exposure: str | None = None
    join: tuple[Path, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    empty_as_zero: bool = False
    from_first_sale: bool = False
    merge_case: bool = False
