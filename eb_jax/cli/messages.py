"""The library's audience when a planner runs the command: flags, progress and exit statuses."""

import json
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import typer

from eb_jax.cli.terminal import saving, say, working
from eb_jax.core.audience import Audience, Progress, addressing
from eb_jax.core.caching import CACHE_WARNING, healed
from eb_jax.core.errors import InputError

BAD_INPUT = 2
CLOSED_PIPE = 141
# Any other argument's flag is its name with hyphens.
FLAGS = {
    "attributes": "--attribute",
    "drivers": "--driver",
    "groups": "--group",
    "methods": "--method",
    "output": "-o",
}


class Planner(Audience):
    """Keeps the notes and warnings that it shows, for the foot of a page."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def spell(self, name: str, value: Any) -> str:
        """
        >>> print(Planner().spell("item", ["sku", "Store name"]))
        --item sku --item "Store name"
        """
        if "." in name:  # no flag speaks of one side file alone
            table, key = name.replace("_", "-").split(".")
            setting = key if value is None else f"{key} = {json.dumps(value, ensure_ascii=False)}"
            return (
                f"{setting} under {'[[join]]' if table == 'join' else f'[{table}]'} in --settings"
            )
        flag = FLAGS.get(name, "--" + name.replace("_", "-"))
        if value is None or value is True:
            return flag
        values = value if isinstance(value, list) else [value]
        return " ".join(f"{flag} {_for_shell(str(value))}" for value in values)

    def tell(self, text: str) -> None:
        self.notes += text.split("\n  ")
        say(text)

    def warn(self, message: Warning | str, *_: object, **__: object) -> None:
        if not healed(str(message)) and (text := f"Warning: {message}") not in self.warnings:
            self.warnings.append(text)
            say(text)

    def step(self, what: str) -> AbstractContextManager[Progress]:
        return working(what)

    def writing(self, path: Path) -> AbstractContextManager[None]:
        return saving(path)


def _for_shell(text: str) -> str:
    """Double quotes work in every shell, unless there is something that a POSIX one expands."""
    if re.fullmatch(r"[\w./-]+", text):
        return text
    if os.name != "nt" and re.search(r'[$`"\\]|!(?!=)', text):
        return "'" + text.replace("'", "'\\''") + "'"
    return f'"{text}"'


@contextmanager
def reported() -> Iterator[Planner]:
    """Speak to a planner, and end a failed command with one message."""
    with warnings.catch_warnings(), addressing(planner := Planner()):
        warnings.showwarning = planner.warn
        warnings.filterwarnings("always", CACHE_WARNING)
        try:
            yield planner
        except InputError as error:
            say(f"Error: {error}")
            raise typer.Exit(BAD_INPUT) from None
        except BrokenPipeError:
            # Otherwise Python complains again when it flushes standard output at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(CLOSED_PIPE) from None
        except (MemoryError, OSError) as error:
            say(f"Error: {str(error) or 'out of memory'}")
            raise typer.Exit(1) from None
