"""The flags that the commands share, and the reading of a file by them."""

import functools
import glob
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from eb_jax.cli.messages import reported
from eb_jax.tables.options import DateOrder, Decimal, Source


def flag(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


REVENUE = flag("V", "What a unit brings in when it sells.", "--revenue")
COST = flag("V", "What a unit costs to stock, sold or not.", "--cost")
FixedCost = Annotated[str, flag("V", "What it costs to stock an item at all.")]
Output = Annotated[
    Path | None, flag("OUT", "Write a .csv, .tsv, .xlsx or .parquet file.", "--output", "-o")
]
Report = Annotated[Path | None, flag("OUT.html", "Also write a self-contained page.")]


class Run(NamedTuple):
    """What a command is given besides its own flags."""

    source: Source  # the library takes it wherever it takes sales
    warnings: list[str]  # those shown so far
    changed: list[str]  # its own flags that do not have their defaults
    holidays: str | None


def _reading_flags(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            readable=False,
            help="Totals, a wide history or a log of sales: CSV, TSV, gzip, xlsx or Parquet. "
            "Several files are read as one. - reads standard input.",
        ),
    ],
    item: Annotated[
        list[str] | None,
        flag("COL", "The column of item codes. Repeat it for a key such as item and store."),
    ] = None,
    demand: Annotated[
        str | None, flag("COL", "The column of units sold, or a pattern such as sales_*.")
    ] = None,
    date: Annotated[str | None, flag("COL", "The column of dates in a log.")] = None,
    period: Annotated[
        str | None,
        flag("NAME", "Add dated sales up by day, week, 2weeks, 4weeks, month, quarter or year."),
    ] = None,
    exposure: Annotated[
        str | None, flag("V", "For totals: the time they cover. Default: 1, or a column so named.")
    ] = None,
    join: Annotated[
        list[Path] | None,
        flag("FILE", "More columns for each item, order or date, such as prices. Repeatable."),
    ] = None,
    where: Annotated[
        list[str] | None,
        flag("COL=VALUE", "Use only these rows. Also COL!=VALUE and COL=A,B. Repeatable."),
    ] = None,
    keep: Annotated[
        list[str] | None, flag("COL", "Show this column beside each item. Repeatable.")
    ] = None,
    attributes: Annotated[
        list[str] | None,
        flag("COL", "A trait that items share, such as the department. Repeatable.", "--attribute"),
    ] = None,
    drivers: Annotated[
        list[str] | None,
        flag("COL", "A promotion, price or event that moves demand. Repeatable.", "--driver"),
    ] = None,
    sold_out: Annotated[
        str | None, flag("COL", "The column that marks when an item had sold out.")
    ] = None,
    holidays: Annotated[
        str | None, flag("CODE", "Learn the effects of a country's holidays, such as DE or DE-BY.")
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
    """Give a command the reading flags, which reach it as a `Run` in its first argument."""
    shared = inspect.signature(_reading_flags).parameters
    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in [*own, *shared.values()]]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        reading = {name: given.pop(name) for name in shared}
        holidays = reading.pop("holidays")
        with reported() as warnings:
            source = Source.checked(_expanded(reading.pop("files")), **reading)
            _check_outputs(source, given.get("output"), given.get("report"))
            changed = [p.name for p in own if given[p.name] != p.default]
            command(Run(source, warnings, changed, holidays), **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _expanded(files: list[Path]) -> list[Path]:
    """Windows' shells leave sales_*.csv to the program."""
    found = ([] if file.exists() else sorted(map(Path, glob.glob(str(file)))) for file in files)
    return [path for file, paths in zip(files, found, strict=True) for path in paths or [file]]


def _check_outputs(source: Source, output: Path | None, report: Path | None) -> None:
    from eb_jax.tables.io.write import PAGE_SUFFIXES, check_output

    if report is not None:
        check_output("report", report, source.paths, PAGE_SUFFIXES)
    if output is not None:
        check_output("output", output, source.paths)
