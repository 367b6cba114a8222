"""Timing and peak memory, for every benchmark."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from unittest import mock

T = TypeVar("T")


class Timing(NamedTuple):
    """Seconds of wall time, and the process's peak memory in GB."""

    first: float
    warm: float
    peak: float
    baseline: float = 0.0

    @property
    def compilation(self) -> float:
        """What the first call cost beyond a warm one."""
        return max(self.first - self.warm, 0.0)


def peak_gigabytes(usage: resource.struct_rusage | None = None) -> float:
    """The most memory that this process, or the one `usage` describes, has held."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def timed(
    work: Callable[[], T], repeats: int = 3, baseline: Callable[[], Any] | None = None
) -> tuple[T, Timing]:
    """The last result, the first call's time, and the median of `repeats` more.

    A `baseline` is run after every call, so that both meet the same changes in the machine's speed.
    """
    seconds, beside = [], []
    for _ in range(1 + repeats):
        result = None  # free the last one first, as a user's program would
        started = time.perf_counter()
        result = work()
        finished = time.perf_counter()
        if baseline:
            baseline()
        seconds.append(finished - started)
        beside.append(time.perf_counter() - finished)
    warm, other = (statistics.median(times[1:] or times) for times in (seconds, beside))
    return result, Timing(seconds[0], warm, peak_gigabytes(), other)


def in_new_process(function: Callable[..., T], *arguments: Any, source: Path | None = None) -> T:
    """Call a function where nothing is compiled yet and the peak memory is its own.

    `source` is a folder with another version of eb_jax, for it to use.
    """
    spawn = multiprocessing.get_context("spawn")
    path = mock.patch.object(sys, "path", [str(source), *sys.path] if source else sys.path)
    with mock.patch.dict(os.environ), path, ProcessPoolExecutor(1, spawn) as pool:
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        return pool.submit(function, *arguments).result()
