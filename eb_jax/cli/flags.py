"""The flags that the commands share, and the reading of a file by them."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from eb_jax.cli.messages import reported
from eb_jax.tables.options import SIDE_KEYS, DateOrder, Decimal, Source


def flag(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


REVENUE = flag("V", "What a unit brings in when it sells.", "--revenue")
COST = flag("V", "What a unit costs to stock, sold or not.", "--cost")
FixedCost = Annotated[str, flag("V", "What it costs to stock an item at all.")]
Output = Annotated[
    Path | None, flag("OUT", "Write a .csv, .tsv, .xlsx or .parquet file.", "--output", "-o")
]
Report = Annotated[Path | None, flag("OUT.html", "Also write a self-contained page.")]
Holidays = Annotated[
    str | None, flag("CODE", "Learn the effects of a country's holidays, such as DE or DE-BY.")
]


def _load_settings(context: typer.Context, path: Path | None) -> Path | None:
    """Its values become the defaults, so that a flag wins and each is checked like a flag."""
    if path is not None:
        from eb_jax.workflow.steps.settings import read_settings

        with reported():
            context.meta["settings"] = found = read_settings(path)
        several = {p.name for p in context.command.params if p.multiple or p.nargs != 1}
        context.default_map = {
            name: _as_typed(value, name in several)
            for key, value in found.items()
            if (name := "files" if key == "sales" else key) not in SIDE_KEYS
        }
    return path


def _as_typed(value: Any, several: bool) -> Any:
    if isinstance(value, list):
        return list(map(str, value)) if several else ",".join(map(str, value))
    return value if isinstance(value, bool) else str(value)


class Run(NamedTuple):
    """What a command is given besides its own flags."""

    source: Source  # the library takes it wherever it takes sales
    warnings: list[str]  # those shown so far
    changed: list[str]  # its own flags that were typed, and do not have their defaults
    holidays: str | None


def _reading_flags(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            readable=False,
            help="Totals, a wide history or a log of sales: CSV, TSV, gzip, xlsx or Parquet. "
            "Several files are read as one. - reads standard input.",
        ),
    ],
    settings: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            help="A file of these flags, as eb-jax init writes. A flag given here wins.",
            is_eager=True,
            callback=_load_settings,
        ),
    ] = None,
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
    holidays: Holidays = None,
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
        from eb_jax.workflow.steps.settings import expanded

        context, settings = given.pop("context"), given.pop("settings")
        flagged = {n for n in given if context.get_parameter_source(n).name == "COMMANDLINE"}
        _merge_side_files(given, context.meta["settings"] if settings else {}, flagged)
        reading = {name: given.pop(name) for name in shared if name in given}
        holidays = reading.pop("holidays")
        with reported() as warnings:
            source = Source.checked(expanded(reading.pop("files")), **reading)
            _check_outputs(source, given.get("output"), given.get("report"))
            changed = [p.name for p in own if p.name in flagged and given[p.name] != p.default]
            command(Run(source, warnings, changed, holidays), **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _merge_side_files(given: dict[str, Any], settings: dict[str, Any], flagged: set[str]) -> None:
    """A flag names only a path, so the tables of side files are put in after the parsing."""
    from eb_jax.workflow.steps.settings import with_own_tables

    for name in given.keys() & settings.keys() & SIDE_KEYS.keys():
        if name in flagged:
            given[name] = with_own_tables(given[name], settings[name])
        elif name == "join" or "on_order" not in flagged:
            given[name] = settings[name]
    if "open_orders" in flagged and "on_order" not in flagged:
        given["on_order"] = None


def _check_outputs(source: Source, output: Path | None, report: Path | None) -> None:
    from eb_jax.tables.io.write import PAGE_SUFFIXES, check_output

    if report is not None:
        check_output("report", report, source.paths, PAGE_SUFFIXES)
    if output is not None:
        check_output("output", output, source.paths)
