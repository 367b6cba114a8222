"""`eb-jax init`: which of my files and columns is which?"""

from pathlib import Path
from typing import Annotated

import typer

from eb_jax.cli.flags import HOLIDAYS
from eb_jax.cli.messages import reported
from eb_jax.cli.terminal import say
from eb_jax.core.audience import arg
from eb_jax.workflow.steps.settings import expanded

FILES = "Exports of sales, stock, open orders and suppliers' offers, in any order."
TARGET = typer.Option(metavar="FILE.toml", help="The file to write.")


def init(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", readable=False, help=FILES)],
    settings: Annotated[Path, TARGET] = Path("eb-jax.toml"),
    holidays: Annotated[str | None, typer.Option(metavar="CODE", help=HOLIDAYS)] = None,
) -> None:
    """Look at your files, and write settings for the weekly order.

    It tells sales from stock from open orders, and writes its guesses with comments. The costs are
    left for you. It never overwrites a file.
    """
    from eb_jax.workflow.init import write_settings

    with reported():
        *missing, last = write_settings(expanded(files), settings, holidays)
        say(f"Wrote {settings}. Check it, fill in {', '.join(missing)} and {last}, and run:")
        say(f"  eb-jax order {arg('settings', settings)} -o orders.xlsx")
