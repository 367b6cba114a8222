"""The `eb-jax` command.

Each command's file declares its flags and imports JAX and polars only when it runs, so that
`--help` is instant.
"""

import re
import sys
from typing import Annotated

import typer

import eb_jax
from eb_jax.cli import backtest, forecast, groups, init, order, plan, process

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
COMMANDS = init.init, plan.plan, order.order, forecast.forecast, backtest.backtest, groups.groups
for command in COMMANDS:
    app.command(no_args_is_help=True)(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"eb-jax {eb_jax.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """From a file of sales to a stock plan, for catalogues of slow-moving items.

    Try: eb-jax plan sales.csv --revenue price --cost "0.6*price"
    """


def main() -> None:
    """Run the command line as a process of its own."""
    eb_jax.cache_kernels()
    process.share_the_gpu()
    process.exit_on_interrupt()
    with process.rare_garbage_collection():
        # On Windows, a pattern such as sales_* would be expanded to the names of files.
        app(list(map(_unquoted, sys.argv[1:])), prog_name="eb-jax", windows_expand_args=False)


def _unquoted(argument: str) -> str:
    """cmd.exe leaves single quotes on."""
    return re.sub(r"^(--[\w-]+=)?'(.+)'$", r"\1\2", argument)
