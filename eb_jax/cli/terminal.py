"""What the user sees: results on standard output, everything else on standard error."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eb_jax.cli.process import writing
from eb_jax.core.errors import InputError

if TYPE_CHECKING:
    import polars as pl

SHOWN_ROWS = 15
# Seconds before a step is shown, and between updates: on a terminal, and in a log.
LIVE, LOGGED = (0.5, 0.2), (3.0, 15.0)
_CLEAR_LINE = "\r\x1b[K"


def printable(text: str) -> str:
    """Text from a file must not be able to send commands to the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def say(text: str) -> None:
    _to_stderr((_CLEAR_LINE if sys.stderr.isatty() else "") + printable(text) + "\n")


def _to_stderr(text: str) -> None:
    with suppress(OSError):  # nobody is listening, which is no reason to lose the plan
        print(text, end="", file=sys.stderr, flush=True)


@contextmanager
def working(what: str) -> Iterator[Callable[[int, int], None]]:
    """Show a step once it has taken a while. Yields a `progress(done, total)` to call."""
    live, start, finished, share = sys.stderr.isatty(), time.monotonic(), threading.Event(), [""]

    def progress(done: int, total: int) -> None:
        share[0] = f" {done} of {total},"

    def show() -> None:
        wait, later = LIVE if live else LOGGED
        while not finished.wait(wait):
            line = f"{printable(what)}...{share[0]} {time.monotonic() - start:.0f} s"
            _to_stderr(_CLEAR_LINE + line if live else line + "\n")
            wait = later

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield progress
    finally:
        finished.set()
        thread.join()
        if live:
            _to_stderr(_CLEAR_LINE)


@contextmanager
def saving(path: Path) -> Iterator[None]:
    try:
        with working(f"Writing {path.name}"), writing:
            yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    say(f"Wrote {path}.")


def deliver(
    columns: Mapping[str, Any],
    output: Path | None,
    hidden: Iterable[str] = (),
    largest: str | None = None,
    report: Callable[[], None] | None = None,
    sheets: "Mapping[str, pl.DataFrame] | None" = None,
) -> None:
    """A result's table goes to the file, else down the pipe, after any report has been written.

    A terminal gets a few rows, those with most of `largest`, without the `hidden` columns.
    """
    from eb_jax.tables.io.write import as_frame, check_fits, write_csv, write_table

    table = as_frame(columns)
    if output is not None:
        check_fits(table, output)
    if report is not None:
        report()
    if output is not None:
        with saving(output):
            write_table(table, output, sheets)
    if sys.stdout.isatty():
        brief = table.drop(hidden, strict=False)
        if largest is not None:
            brief = brief.sort(largest, descending=True, nulls_last=True, maintain_order=True)
        _show(brief.head(SHOWN_ROWS))
        if output is None and table.height > SHOWN_ROWS:
            say(f"{SHOWN_ROWS} of {table.height:,} rows shown; -o FILE saves them all.")
    elif output is None:
        write_csv(table, sys.stdout.buffer)


def _show(table: "pl.DataFrame") -> None:
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, kind in table.schema.items():
        side = "right" if kind.is_numeric() else "left"
        shown.add_column(Text(_cell(name).replace("_", "\n", 1).replace("_", " ")), justify=side)  # type: ignore[arg-type]
    for row in table.iter_rows():
        shown.add_row(*(Text(_cell(value)) for value in row))
    Console().print(shown)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.{2 if abs(value) >= 1 else 3}f}"
    # A terminal with a legacy code page gets escapes for the letters that it lacks.
    encoding = sys.stdout.encoding or "utf-8"
    text = "" if value is None else printable(str(value))
    return text.encode(encoding, "backslashreplace").decode(encoding)
