"""Speed and memory, side by side with other solvers. Run it on an otherwise idle machine."""

import argparse
import os
import platform
from importlib.metadata import version

from experiments.bench import command, decisions, device, scale, solvers

PARTS = {
    "solvers": solvers.compare,
    "single": solvers.single_fits,
    "decisions": decisions.compare,
    "scale": scale.measure,
    "device": device.measure,
    "command": command.measure,
}


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments bench", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args(argv)
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, jax {version('jax')}")
    for part in options.only:
        print()
        PARTS[part]()
