"""Speed and memory, side by side with other solvers. Run it on an otherwise idle machine."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

# Each name is a module of this package with a `main(argv)`.
PARTS = {
    "solvers": "fit_many beside the NumPy baseline and other solvers",
    "single": "one NPMLE fit at a time",
    "decisions": "newsvendor beside stockpyl",
    "scale": "ten million items, and 20,000 catalogues",
    "device": "sweeps and orders on an accelerator, in its shapes, and beside the last release",
    "command": "the command line and a script, as whole processes, beside the last release",
    "bayes": "full Bayes, from 500 items to 50,000",
    "budget": "budgeted plans beside a MILP solver, and on a million items",
    "history": "the history model, up to a million items",
    "log": "a transaction log of ten million lines, from file to plan",
}
BY_DEFAULT = list(PARTS)[:6]


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments bench",
        usage="%(prog)s [PART [its options] | --only PART ...]",
        description=__doc__,
        epilog="\n".join(["parts:", *(f"  {name:12}{what}" for name, what in PARTS.items())]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=PARTS,
        default=BY_DEFAULT,
        metavar="PART",
        help=f"several parts; by default {', '.join(BY_DEFAULT)}",
    )
    if argv and argv[0] in PARTS:
        parts, options = argv[:1], argv[1:]
    else:
        parts, options = parser.parse_args(argv).only, []
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, jax {version('jax')}")
    for part in parts:
        print()
        importlib.import_module(f"{__name__}.{part}").main(options)
