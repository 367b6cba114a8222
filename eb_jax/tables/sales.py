"""Sales as arrays with one entry an item, and the way to get them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from eb_jax.core.arrays import Bools, Columns, Dates, Floats, Panel
from eb_jax.core.audience import arg
from eb_jax.core.covariates import Covariates
from eb_jax.core.errors import InputError
from eb_jax.tables.assemble.columns import column_per_item
from eb_jax.tables.assemble.fields import assemble
from eb_jax.tables.options import DateOrder, Decimal, FileOrFrame, ReadOptions, Side, Source
from eb_jax.tables.rows.items import ItemKeys, Rows
from eb_jax.tables.rows.matching import Matched, match
from eb_jax.tables.time.periods import label, period_numbers, period_starts
from eb_jax.tables.wording import counted

Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sales:
    """What `read_sales` found. `sales["price"]` gives a column of the files, one value an item.

    Items are in the order of the input, followed by those found only in a joined file.

    Attributes:
        items: (items,) the codes, as text. The parts of a key are joined by " / ".
        units: (items, periods), oldest first and NaN where not observed; for totals, (items,).
        dates: (periods,) the first day of each; None for totals and for undated periods.
        period: Such as "week"; None for totals.
        periods: (periods,) their names.
        counts: (items,) units sold in all.
        exposure: (items,) the time over which they were sold; 0 for a new item.
        attributes: For each name, (items,) labels or numbers.
        drivers: For each name, (items, periods) or (periods,), and then any planned periods.
        sold_out: Flags in the shape of `units`, or None.
        reading: One line on how the files were read.
        notes: Everything that was left out, merged or assumed, with counts.
    """

    items: Annotated[np.ndarray, "items"]
    units: Annotated[np.ndarray, "items *periods"]
    counts: Annotated[np.ndarray, "items"]
    exposure: Annotated[Floats, "items"]
    reading: str
    notes: list[str]
    dates: Annotated[Dates, "periods"] | None = None
    period: str | None = None
    periods: list[str] = field(default_factory=list)
    attributes: dict[str, Annotated[np.ndarray, "items"]] = field(default_factory=dict)
    drivers: dict[str, Annotated[np.ndarray, "#items dates"]] = field(default_factory=dict)
    sold_out: Annotated[Bools, "items *periods"] | None = None
    _planned_dates: np.ndarray | None = None  # `dates`, and on to the end of the drivers
    _end: np.datetime64 | None = None  # the day after the last that the sales cover
    _absent: float | None = None  # in a history, what an item with no row sold: 0 or NaN
    _kept: dict[str, list[Any]]
    _catalogue: ItemKeys
    _options: ReadOptions
    _paths: list[Path]
    _sources: list[Rows]
    _matched: Matched | None

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, name: str) -> Annotated[np.ndarray, "items"]:
        """Numbers (the median, where an item's rows differ), or else labels (the latest)."""
        return column_per_item(name, [rows.noting([]) for rows in self._sources], len(self))

    def table(self) -> Columns:
        """Columns with one row an item: its code, any kept columns, and its sales.

        >>> import polars as pl
        >>> read_sales(pl.DataFrame({"sku": ["A", "B"], "sold": [3, 0]})).table()
        {'item': ['A', 'B'], 'demand': array([3, 0]), 'exposure': array([1., 1.])}
        """
        if self.period is None:
            return self._labelled({"demand": self.counts, "exposure": self.exposure})
        return self._labelled(dict(zip(self.periods, self.units.T, strict=True)))

    def __repr__(self) -> str:
        span = "totals"
        if self.period is not None:
            span = f"{counted(len(self.periods), self.period)} from {self.periods[0]}"
        size = f"{counted(len(self), 'item')}, {span}, {counted(self.counts.sum(), 'unit')}"
        return f"Sales({size}, {counted(len(self.notes), 'note')})"

    def _labelled(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """A result's columns, after each item's key and kept columns."""
        keys = self._catalogue.columns()
        front = keys | {name: cells for name, cells in self._kept.items() if name not in keys}
        return {f"{n} (input)" if n in columns else n: v for n, v in front.items()} | {**columns}

    def _require_history(self, what: str) -> None:
        if self.period is None:
            raise InputError(
                f"{what} needs sales by period, but the file has totals. "
                f"Give a file with a column for each period, or a log and its {arg('date')}."
            )

    def _panel(self) -> Panel:
        return Panel(self.units, self.items, self.dates, self.periods)

    def _covariates(self) -> Covariates:
        return Covariates(
            dates=self._planned_dates,
            attributes=self.attributes or None,
            drivers=self.drivers or None,
            sold_out=self.sold_out,
        )

    def _time_of(self, days: Any) -> np.ndarray:
        """The periods, and parts of one, from the start of the coming period to each day."""
        assert self.dates is not None
        assert self.period is not None
        number = period_numbers(self.dates[0], self.period, days)
        start, end = (period_starts(self.dates[0], self.period, number + k) for k in (0, 1))
        return number - len(self.dates) + (days - start) / (end - start)

    def _future(self, periods: int) -> list[str]:
        """Names for the coming periods: their dates, or else +1, +2 and so on."""
        if self.dates is None or self.period is None:
            return [f"+{step}" for step in range(1, periods + 1)]
        days = period_starts(self.dates[0], self.period, len(self.dates) + np.arange(periods))
        return [label(day, self.period) for day in days]

    def _detached(self) -> "Sales":
        """Without the files' rows, which for a long log take far more memory than the rest."""
        return replace(self, _sources=[], _matched=None)


def read_sales(
    sales: FileOrFrame | Sequence[FileOrFrame],
    *,
    item: Names = None,
    demand: str | None = None,
    date: str | None = None,
    period: str | None = None,
    exposure: float | str | None = None,
    join: Side | Sequence[Side] | None = None,
    where: Names | Mapping[str, object] = None,
    keep: Names = None,
    attributes: Names = None,
    drivers: Names = None,
    sold_out: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    date_order: DateOrder | None = None,
    empty_as_zero: bool = False,
    from_first_sale: bool = False,
    merge_case: bool = False,
) -> Sales:
    """Read totals, a wide history, a panel or a transaction log; see docs/reference/files.md.

    Whatever is not given is recognised, and what cannot be is an error that says what to give.

    Args:
        sales: A path, or a pandas or polars frame; or a list of them, read as one.
        item: The column of item codes, or several columns that together tell items apart.
        demand: The column of units sold, a pattern such as "sales_*", or "1" for a unit a row.
        date: The column of dates in a log.
        period: "day", "week", "2weeks", "4weeks", "month", "quarter" or "year".
        exposure: For totals, the time that they cover: a number or a column.
        join: Paths or frames with more columns for each item, order or date. A dict such as
            {"file": path, "item": "Material", "where": "Type=Free"} has one file's own options.
        where: Rows to use, such as "store=North", "status!=void,failed" or {"store": [1, 2]}.
        keep: Columns to show beside each item in results.
        attributes: Columns that describe items, such as the department.
        drivers: Columns that change with time and move demand, such as a promotion.
        sold_out: The column that marks where demand may have been more than the sales.
        sheet: The sheet of a workbook.
        encoding: The text encoding, such as "cp1251".
        decimal: "point" or "comma", where 1,234 could be read both ways.
        date_order: "dmy", "mdy" or "ymd", where 03/04/2025 could be.
        empty_as_zero: Empty cells mean no sales, rather than not observed.
        from_first_sale: Each item's history starts at its first sale.
        merge_case: Codes that differ only in case are one item.

    >>> import polars as pl
    >>> months = ["2025-01", "2025-03", "2025-02"]
    >>> log = pl.DataFrame({"sku": ["A", "A", "B"], "month": months, "qty": [2, 1, 5], "price": 4})
    >>> sales = read_sales(log)
    >>> sales
    Sales(2 items, 3 months from 2025-01, 8 units, 1 note)
    >>> sales.units.tolist(), sales["price"].tolist()
    ([[2.0, 0.0, 1.0], [0.0, 5.0, 0.0]], [4.0, 4.0])
    """
    source = Source.checked(
        sales,
        item=item,
        demand=demand,
        date=date,
        period=period,
        exposure=exposure,
        join=join,
        where=where,
        keep=keep,
        attributes=attributes,
        drivers=drivers,
        sold_out=sold_out,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        empty_as_zero=empty_as_zero,
        from_first_sale=from_first_sale,
        merge_case=merge_case,
    )
    return read_source(source)


def read_source(source: Source) -> Sales:
    return Sales(**assemble(match(source, {}, [])))
