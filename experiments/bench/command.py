"""The command line and a script as whole processes, taking turns with the last release."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments import data
from experiments.bench.release import RELEASE, ROOT, released

_BOOKS = "--item item_id --demand sales_2022 --revenue 0.2*price --cost 0.08*price --fixed-cost 3"
_SCRIPT = f"""
import os, eb_jax as eb
if hasattr(eb, "cache_kernels"):
    eb.cache_kernels(os.environ["XDG_CACHE_HOME"])
sales = eb.read_sales({str(ROOT / "examples/history.csv")!r})
fit = eb.fit_history(sales.units, dates=sales.dates)
eb.replenish(fit, on_hand=2, lead_time=1, holding_cost=0.012, shortage_cost=0.4)
"""


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser("python -m experiments bench command", description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="each is a first run and three more")
    rounds = parser.parse_args(argv).rounds
    commands = {
        "eb-jax --help": ["-m", "eb_jax", "--help"],
        "fit_history, replenish": ["-c", _SCRIPT],
    }
    if books := data.find("books.csv"):
        commands["eb-jax plan books.csv"] = [
            "-m",
            "eb_jax",
            "plan",
            str(books.resolve()),
            *_BOOKS.split(),
        ]
    with released() as release:
        versions = [ROOT, release] if release else [ROOT]
        for folder in versions:
            compileall.compile_dir(folder / "eb_jax", quiet=1)
        print(f"Median seconds of CPU time, now / at {RELEASE}:")
        print("| | First ever run | Later runs |\n|---|---:|---:|")
        for name, arguments in commands.items():
            seconds = np.array([_round(versions, arguments) for _ in range(rounds)])
            medians = np.median(seconds[:, 0], axis=0), np.median(seconds[:, 1:], axis=(0, 1))
            first, later = (" / ".join(f"{each:.2f}" for each in part) for part in medians)
            print(f"| `{name}` | {first} | {later} |", flush=True)


def _round(versions: list[Path], arguments: list[str]) -> list[list[float]]:
    """(runs, versions) seconds. Each version starts with an empty cache of its own."""
    with tempfile.TemporaryDirectory() as caches:
        return [
            [_run(folder, f"{caches}/{at}", arguments) for at, folder in enumerate(versions)]
            for _ in range(4)
        ]


def _run(folder: Path, cache: str, arguments: list[str]) -> float:
    environment = os.environ | {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(folder)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command, before = [sys.executable, *arguments], sum(os.times()[2:4])
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return sum(os.times()[2:4]) - before
