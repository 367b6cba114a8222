"""The flags that the commands share, and the reading of a file by them."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eb_jax.cli.messages import reported
from eb_jax.cli.terminal import say, working
from eb_jax.core.errors import InputError
from eb_jax.tables.options import DateOrder, Decimal, Period, ReadOptions

if TYPE_CHECKING:
    from eb_jax.tables.sales import Sales


def flag(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


REVENUE = flag("V", "What a unit brings in when it sells.", "--revenue")
COST = flag("V", "What a unit costs to stock, sold or not.", "--cost")
FixedCost = Annotated[str, flag("V", "What it costs to stock an item at all.")]
Output = Annotated[
    Path | None, flag("OUT", "Write a .csv, .tsv, .xlsx or .parquet file.", "--output", "-o")
]


@dataclass
class Source:
    """The sales file of a run, and what has been said about it."""

    file: Path
    options: ReadOptions
    warnings: list[str] = field(default_factory=list)

    def read(
        self, values: Mapping[str, str], output: Path | None, group: str | None = None
    ) -> "Sales":
        """Check where the result will go, read the files, and say how they were read."""
        from eb_jax.tables.sales import read_sales
        from eb_jax.tables.write import SUFFIXES, check_output

        if output is not None:
            check_output("-o", output, self.paths, SUFFIXES)
        if list(map(str, self.paths)).count("-") > 1:
            raise InputError("Only one file can come from standard input.")
        with working("Reading"):
            sales = read_sales(self.file, self.options, values, group)
        say("\n  ".join([sales.reading, *sales.notes]))
        return sales

    @property
    def paths(self) -> list[Path]:
        return [self.file, *self.options.join]


def _reading_flags(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            readable=False,
            help="Totals, a wide history or a log of sales: CSV, TSV, gzip, xlsx or Parquet. "
            "- reads standard input.",
        ),
    ],
    item: Annotated[str | None, flag("COL", "The column of item codes.")] = None,
    demand: Annotated[
        str | None, flag("COL", "The column of units sold, or a pattern such as 'sales_*'.")
    ] = None,
    date: Annotated[str | None, flag("COL", "The column of dates in a log.")] = None,
    period: Annotated[Period | None, flag(None, "Add dated sales up by this period.")] = None,
    exposure: Annotated[
        str | None, flag("V", "For totals: the time they cover. Default: 1, or a column so named.")
    ] = None,
    join: Annotated[
        list[Path] | None,
        flag("FILE", "A second file of prices, costs or stock, joined on the item. Repeatable."),
    ] = None,
    sheet: Annotated[str | None, flag("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, flag("NAME", "The text encoding, such as cp1251.")] = None,
    decimal: Annotated[
        Decimal | None, flag(None, "The decimal mark, where 1,234 could be read both ways.")
    ] = None,
    date_order: Annotated[
        DateOrder | None, flag(None, "The order of a date such as 03/04/2025.")
    ] = None,
    empty_as_zero: Annotated[
        bool, flag(None, "Empty cells mean zero sales, not unobserved.", "--empty-as-zero")
    ] = False,
    from_first_sale: Annotated[
        bool, flag(None, "Start each item's history at its first sale.", "--from-first-sale")
    ] = False,
    merge_case: Annotated[
        bool, flag(None, "Item codes that differ only in case are one item.", "--merge-case")
    ] = False,
) -> None:
    """Only the signature is used: `reads_sales` adds it to each command's."""


def reads_sales(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags, which reach it as a `Source` in its first argument."""
    shared = inspect.signature(_reading_flags).parameters
    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in [*own, *shared.values()]]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        reading = {name: given.pop(name) for name in shared}
        file, join = reading.pop("file"), tuple(reading.pop("join") or ())
        with reported() as warnings:
            command(Source(file, ReadOptions(join=join, **reading), warnings), **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
