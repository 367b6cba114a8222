"""Put the library's errors and warnings in the user's terms: flags, columns and item codes."""

import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from eb_jax.cli.terminal import say
from eb_jax.core.errors import InputError

if TYPE_CHECKING:
    import polars as pl

BAD_INPUT = 2
CLOSED_PIPE = 141
_FLAGS = "revenue cost fixed_cost exposure horizon method budget order_budget min_service on_hand"
FLAGS = {name: "--" + name.replace("_", "-") for name in _FLAGS.split()}
FLAGS |= {name: f"--{name}" for name in ("holdout", "resamples", "seed")}
FLAGS |= {"counts": "--demand", "sales": "--demand", "groups": "--group", "methods": "--method"}


@contextmanager
def reported() -> Iterator[list[str]]:
    """End a failed command with one message. Yields the warnings shown so far."""
    shown: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := f"Warning: {_with_flags(str(message))}") not in shown:
            shown.append(text)
            say(text)

    with warnings.catch_warnings():
        warnings.showwarning = show
        # An unusable cache only costs time.
        warnings.filterwarnings("ignore", ".*compilation cache")
        try:
            yield shown
        except InputError as error:
            say(f"Error: {error}")
            raise typer.Exit(BAD_INPUT) from None
        except BrokenPipeError:
            # Otherwise Python complains again when it flushes standard output at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(CLOSED_PIPE) from None
        except (MemoryError, OSError) as error:
            say(f"Error: {'out of memory' if isinstance(error, MemoryError) else error}")
            raise typer.Exit(1) from None


@contextmanager
def naming(items: "pl.Series", given: Mapping[str, str]) -> Iterator[None]:
    """Reword errors about array arguments. `given` holds the text of each flag."""
    try:
        yield
    except InputError as error:
        if error.argument is None and error.item is None:
            raise
        problem = _with_flags(error.problem)
        if flag := FLAGS.get(error.argument or ""):
            subject = f"{flag} {given[flag]!r}" if flag in given else flag
            first, _, rest = problem.partition(" ")
            problem = (
                f"{subject} {rest}" if first in (error.argument, flag) else f"{subject}: {problem}"
            )
        if error.item is not None:
            problem += f" for item {items[error.item]!r}"
        raise InputError(problem.rstrip(".") + ".") from None


def _with_flags(text: str) -> str:
    """Flags in place of Python's arguments, and no array positions."""
    text = re.sub(r", or a settings object such as \w+\(\)| \(first: item \d+\)", "", text)
    text = re.sub(r"method='(\w+)'", r"--method \1", text)
    return re.sub(r"\b(fixed_cost|order_budget|min_service|on_hand)\b", lambda m: FLAGS[m[0]], text)
