"""Share independent tasks among a host's devices."""

import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

import jax

from eb_jax.core.devices import accelerator_shapes, cores, device_in_use
from eb_jax.core.precision import own_settings

T = TypeVar("T")
U = TypeVar("U")

_MOST_THREADS = 16  # each holds a chunk


def seats() -> list[Any]:
    """The device of each worker. XLA runs a narrow kernel on one core, so a lone CPU gets more."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    devices = jax.local_devices(backend=device_in_use().platform)
    if chosen is not None and not isinstance(chosen, str):
        devices = [chosen]
    if len(devices) > 1 or accelerator_shapes():
        return list(devices)
    return devices * min(cores(), _MOST_THREADS)


def on_devices(work: Callable[[U], T], tasks: Sequence[U]) -> Generator[T, None, None]:
    """Run each task in float64 on the next free local device; yields results as they finish."""
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in seats():
        free.put(device)

    def on_a_device(task: U) -> T:
        device = free.get()
        try:
            with own_settings(), jax.default_device(device):
                return work(task)
        finally:
            free.put(device)

    pool = ThreadPoolExecutor(free.qsize())
    try:
        for future in as_completed([pool.submit(on_a_device, task) for task in tasks]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
