"""Sweeps, histories and orders on an accelerator; and, anywhere, what decides their speed there."""

import argparse
import json
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import eb_jax as eb
from eb_jax.core.devices import SHAPES_VARIABLE, cores
from experiments.bench import history, traffic
from experiments.bench.measure import in_new_process, timed
from experiments.bench.release import RELEASE, ROOT, released

WORKLOADS = {
    "1,000 and 50,000 items, 100 runs": {"sizes": [1000, 50_000], "runs": 100},
    "100 and 1,000 items, 256 runs": {"sizes": [100, 1000], "runs": 256},
    "100 and 1,000 items, 10,000 runs": {"sizes": [100, 1000], "runs": 10_000},
}
HISTORIES = (history.spare_parts, 100_000, 36), (history.shop, 3049, 1941)
PRIOR = "weibull(1.8, 3)"
SECONDS_A_WAIT = 2e-5  # assumed: a condition copied to the host, and the next launch
_RUNS_CHECKED = 256  # of a longer sweep, in the CPU's shapes
# Answers each line of settings with the seconds that their sweep took.
_SERVE = """
import json, sys, time, eb_jax as eb
for line in sys.stdin:
    settings, started = json.loads(line), time.perf_counter()
    eb.sweep(**settings, progress=False)
    print(time.perf_counter() - started, flush=True)
"""


def main(argv: list[str]) -> None:
    tables = {
        "gpu": beside_the_cpu,
        "shapes": what_a_gpu_would_meet,
        "history": histories,
        "release": beside_the_release,
    }
    parser = argparse.ArgumentParser("python -m experiments bench device", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    for name in parser.parse_args(argv).only:
        tables[name]()
        print()


def sweep(settings: dict[str, Any]) -> dict[str, Any]:
    return eb.sweep([PRIOR], **settings, progress=False)


def beside_the_cpu() -> None:
    """The real figure, where there is an accelerator."""
    if (kind := in_new_process(_accelerator)) is None:
        print("JAX finds no accelerator here, so none is timed.")
        return
    print(f"| Sweep | {kind}, s | CPU, s | x CPU | Compilation, s | Against the CPU's table |")
    print("|---|---:|---:|---:|---:|---|")
    for name, settings in WORKLOADS.items():
        print(f"| {name} | {in_new_process(time_both, settings)} |", flush=True)


def _accelerator() -> str | None:
    device = jax.devices()[0]
    return None if device.platform == "cpu" else device.device_kind


def time_both(settings: dict[str, Any]) -> str:
    """One row of that table."""
    table, there = timed(lambda: sweep(settings), 1)
    with jax.default_device("cpu"):
        expected, here = timed(lambda: sweep(settings), 1)
    times = f"{there.warm:.3g} | {here.warm:.3g} | {here.warm / there.warm:.1f}"
    return f"{times} | {there.compilation:.0f} | {_agreement(table, expected)}"


def _agreement(table: dict[str, Any], expected: dict[str, Any]) -> str:
    rows = len(expected["profit"])
    errors = np.abs(table["profit"][:rows] - expected["profit"])
    unlike = ~(errors < 1e-9) | (table["converged"][:rows] != expected["converged"])
    return f"{unlike.sum():,} of {errors.size:,} rows differ; profit by {errors.max():.0e} at most"


def what_a_gpu_would_meet() -> None:
    """An accelerator's shapes, run on the CPU."""
    columns = {name: in_new_process(watch, settings) for name, settings in WORKLOADS.items()}
    print("| With an accelerator's shapes |", " | ".join(columns), "|")
    print("|---|" + "---:|" * len(columns))
    for row in next(iter(columns.values())):
        print(f"| {row} |", " | ".join(column[row] for column in columns.values()), "|")


def watch(settings: dict[str, Any]) -> dict[str, str]:
    """One column of that table. It leaves the process unfit for anything else."""
    jax.config.update("jax_platforms", "cpu")
    os.environ[SHAPES_VARIABLE] = "cpu"
    fewer = settings | {"runs": min(settings["runs"], _RUNS_CHECKED)}
    sweep(fewer)
    expected, seconds = _cpu_timed(fewer)
    on_cpu = seconds * settings["runs"] / fewer["runs"] / cores()

    os.environ[SHAPES_VARIABLE] = "accelerator"
    jax.clear_caches()
    loops = traffic.count_loops()
    sweep(settings)
    jax.effects_barrier()
    counted = traffic.Loops(**vars(loops))
    if fewer != settings:  # too long to run a third time, so tracing is charged to the host
        tracemalloc.start()
    with traffic.watching_kernels() as seen:
        table, seconds = _cpu_timed(settings)
    if not tracemalloc.is_tracing():
        tracemalloc.start()
        sweep(settings)
    host = seconds - seen.seconds_in_kernels
    waits = counted.waits + seen.fetches
    return {
        "CPU time outside compiled code": f"{host / seconds:.1%}",
        "MB to and from the device": f"{(seen.bytes_sent + seen.bytes_fetched) / 1e6:.2f}",
        "Peak NumPy and Python memory, MB": f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}",
        "Rows of the solver that are real": f"{counted.real_rows / counted.rows:.0%}",
        "Its lanes that are busy, over all rounds": f"{counted.busy_lanes / counted.lanes:.0%}",
        "Kernel calls": f"{seen.calls:,}",
        "Waits for the host: in loops, and for results": f"{counted.waits:,} and {seen.fetches:,}",
        "Estimated ceiling, x this CPU": f"{on_cpu / (host + waits * SECONDS_A_WAIT):.0f}",
        "Against the CPU's table": _agreement(table, expected),
    }


def _cpu_timed(settings: dict[str, Any]) -> tuple[dict[str, Any], float]:
    started = time.process_time()
    return sweep(settings), time.process_time() - started


def histories() -> None:
    """On the accelerator if there is one; and the share that no accelerator would quicken."""
    kind = in_new_process(_accelerator)
    print(f"| Warm | CPU time outside compiled code | One core, s | {kind or 'Accelerator'}, s |")
    print("|---|---:|---:|---:|")
    for job in HISTORIES:
        there = in_new_process(time_history, *job) if kind else {}
        for name, (share, seconds) in in_new_process(watch_history, *job).items():
            theirs = f"{there[name]:.3g}" if kind else "none found"
            print(f"| {name} | {share:.0%} | {seconds:.3g} | {theirs} |", flush=True)


def _history_work(simulate: Callable[..., dict], items: int, periods: int) -> dict[str, Callable]:
    given, size = simulate(items, periods), f"{items:,} x {periods:,}"
    fit, costs = eb.fit_history(**given), {"holding_cost": 0.1, "shortage_cost": 1.0}
    return {
        f"`fit_history`, {size}": lambda: eb.fit_history(**given),
        f"`replenish`, {size}": lambda: eb.replenish(fit, on_hand=1, lead_time=2, **costs),
    }


def time_history(*job: Any) -> dict[str, float]:
    return {name: timed(work, 1)[1].warm for name, work in _history_work(*job).items()}


def watch_history(*job: Any) -> dict[str, tuple[float, float]]:
    jax.config.update("jax_platforms", "cpu")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # so that one kernel runs at a time
    found = {}
    for name, work in _history_work(*job).items():
        work()
        with traffic.watching_kernels(hide=False) as seen:
            started = time.process_time()
            work()
            seconds = time.process_time() - started
        found[name] = 1 - seen.seconds_in_kernels / seconds, seconds
    return found


def beside_the_release() -> None:
    """On the CPU, taking turns with the last release."""
    with released() as release:
        if release:
            with _server(ROOT) as ours, _server(release) as theirs:
                _take_turns(ours, theirs)


def _take_turns(*servers: subprocess.Popen[str]) -> None:
    print(f"| Sweep on the CPU | s, warm | {RELEASE}, s | x that | First call, s | {RELEASE}, s |")
    print("|---|---:|---:|---:|---:|---:|")
    for name, settings in list(WORKLOADS.items())[:2]:
        turns = [[_ask(each, settings) for each in servers] for _ in range(6)]
        now, then = np.median(turns[1:], axis=0)
        first = " | ".join(f"{seconds:.1f}" for seconds in turns[0])
        print(f"| {name} | {now:.2f} | {then:.2f} | {then / now:.1f} | {first} |", flush=True)


def _server(folder: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(folder), "JAX_PLATFORMS": "cpu"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-c", _SERVE], cwd=folder, env=environment, text=True, **pipes
    )


def _ask(server: subprocess.Popen[str], settings: dict[str, Any]) -> float:
    print(json.dumps(settings | {"priors": [PRIOR]}), file=server.stdin, flush=True)
    return float(server.stdout.readline())
