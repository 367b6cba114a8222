"""How a command declares its flags, those that the commands share, and the reading by them."""

import functools
from collections.abc import Callable
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import eb_jax as eb
from eb_jax.cli.messages import Planner, reported
from eb_jax.tables.options import SIDE_KEYS, DateOrder, Decimal, Source
from eb_jax.workflow.steps.settings import argument_name, expanded, read_settings, with_own_tables

Command = Callable[..., None]


def flag(usage: str, help: str, kind: Any = str, default: Any = None) -> Parameter:
    """An option, from its line in the help. It has the name of the library's argument.

    >>> flag("--lead-time V", "Periods from ordering to the shelf.").name
    'lead_time'
    """
    spellings = [word for word in usage.split() if word.startswith("-")]
    metavar = next((word for word in usage.split() if word not in spellings), None)
    option = typer.Option(*spellings, metavar=metavar, help=help)
    return _parameter(argument_name(spellings[0][2:]), Annotated[kind, option], default)


def switch(spelling: str, help: str) -> Parameter:
    return flag(spelling, help, bool, False)


def required(option: Parameter) -> Parameter:
    return option.replace(default=Parameter.empty)


def _parameter(name: str, annotation: Any, default: Any = Parameter.empty) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _load_settings(context: typer.Context, path: Path | None) -> Path | None:
    """Its values become the defaults, so that a flag wins and each is checked like a flag."""
    if path is not None:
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


REVENUE = flag("--revenue V", "What a unit brings in when it sells.")
COST = flag("--cost V", "What a unit costs to stock, sold or not.")
FIXED_COST = flag("--fixed-cost V", "What it costs to stock an item at all.", default="0")
OUTPUT = flag("--output -o OUT", "Write a .csv, .tsv, .xlsx or .parquet file.", Path)
REPORT = flag("--report OUT.html", "Also write a self-contained page.", Path)
HOLIDAYS = "Learn the effects of a country's holidays, such as DE or DE-BY."
_FILES = typer.Argument(
    metavar="FILE...",
    readable=False,
    help="Totals, a wide history or a log of sales: CSV, TSV, gzip, xlsx or Parquet. "
    "Several files are read as one. - reads standard input.",
)
_SETTINGS = typer.Option(
    metavar="FILE.toml",
    help="A file of these flags, as eb-jax init writes. A flag given here wins.",
    is_eager=True,
    callback=_load_settings,
)
_SHARED = (
    _parameter("context", typer.Context),
    _parameter("files", Annotated[list[Path], _FILES]),
    _parameter("settings", Annotated[Path, _SETTINGS], None),
    flag(
        "--item COL",
        "The column of item codes. Repeat it for a key such as item and store.",
        list[str],
    ),
    flag("--demand COL", "The column of units sold, or a pattern such as sales_*."),
    flag("--date COL", "The column of dates in a log."),
    flag(
        "--period NAME", "Add dated sales up by day, week, 2weeks, 4weeks, month, quarter or year."
    ),
    flag("--exposure V", "For totals: the time they cover. Default: 1, or a column so named."),
    flag(
        "--join FILE",
        "More columns for each item, order or date, such as prices. Repeatable.",
        list[Path],
    ),
    flag(
        "--where COL=VALUE",
        "Use only these rows. Also COL!=VALUE and COL=A,B. Repeatable.",
        list[str],
    ),
    flag("--keep COL", "Show this column beside each item. Repeatable.", list[str]),
    flag(
        "--attribute COL",
        "A trait that items share, such as the department. Repeatable.",
        list[str],
    ),
    flag("--driver COL", "A promotion, price or event that moves demand. Repeatable.", list[str]),
    flag("--sold-out COL", "The column that marks when an item had sold out."),
    flag("--holidays CODE", HOLIDAYS),
    flag("--sheet NAME", "The sheet of a workbook."),
    flag("--encoding NAME", "The text encoding, such as cp1251."),
    flag("--decimal", "The decimal mark, where 1,234 could be read both ways.", Decimal),
    flag("--date-order", "The order of a date such as 03/04/2025.", DateOrder),
    switch("--empty-as-zero", "Empty cells mean zero sales, not unobserved."),
    switch("--from-first-sale", "Start each item's history at its first sale."),
    switch("--merge-case", "Item codes that differ only in case are one item."),
)


class Run(NamedTuple):
    """What a command is given besides the keywords of its library call."""

    source: Source  # the library takes it wherever it takes sales
    output: Path | None
    report: Path | None
    planner: Planner
    changed: list[str]  # its own flags that were typed, and do not have their defaults

    def page_of(self, result: "eb.StockPlan | eb.PurchaseList") -> Callable[[], None] | None:
        """What writes the report, if one was asked for."""
        path = self.report
        return None if path is None else lambda: result.report(path, self.planner.warnings)


def reads_sales(*own: Parameter) -> Callable[[Command], Command]:
    """Give a command its `own` flags and the shared ones. It gets a `Run`, and keywords."""

    def declare(command: Command) -> Command:
        run = functools.wraps(command)(functools.partial(_run, command, own))
        run.__signature__ = Signature([*own, *_SHARED])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*own, *_SHARED)}
        return run

    return declare


def _run(command: Command, own: tuple[Parameter, ...], **given: Any) -> None:
    from eb_jax.tables.io.write import PAGE_SUFFIXES, check_output

    context, settings = given.pop("context"), given.pop("settings")
    flagged = {name for name in given if context.get_parameter_source(name).name == "COMMANDLINE"}
    _merge_side_files(given, context.meta["settings"] if settings else {}, flagged)
    changed = [p.name for p in own if p.name in flagged and given[p.name] != p.default]
    reading = {p.name: given.pop(p.name) for p in _SHARED if p.name in given.keys() - {"holidays"}}
    output, report = given.pop("output"), given.pop("report", None)
    with reported() as planner:
        source = Source.checked(expanded(reading.pop("files")), **reading)
        if report is not None:
            check_output("report", report, source.paths, PAGE_SUFFIXES)
        if output is not None:
            check_output("output", output, source.paths)
        command(Run(source, output, report, planner, changed), **given)


def _merge_side_files(given: dict[str, Any], settings: dict[str, Any], flagged: set[str]) -> None:
    """A flag names only a path, so the tables of side files are put in after the parsing."""
    for name in given.keys() & settings.keys() & SIDE_KEYS.keys():
        if name in flagged:
            given[name] = with_own_tables(given[name], settings[name])
        elif name == "join" or "on_order" not in flagged:
            given[name] = settings[name]
    if "open_orders" in flagged and "on_order" not in flagged:
        given["on_order"] = None
