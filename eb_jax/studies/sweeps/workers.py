"""Share independent tasks among a host's devices, and their results among hosts."""

import itertools
import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

import jax

from eb_jax.core.devices import accelerator_shapes, cores, device_in_use

T = TypeVar("T")
U = TypeVar("U")

_PATIENCE_MS = 7 * 24 * 3600 * 1000  # a host that dies is noticed sooner, by JAX's heartbeat
_MOST_THREADS = 16  # each holds a chunk
_PIECE_BYTES = 2**20
_exchanges = itertools.count()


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
            with jax.enable_x64(True), jax.default_device(device):
                return work(task)
        finally:
            free.put(device)

    pool = ThreadPoolExecutor(free.qsize())
    try:
        for future in as_completed([pool.submit(on_a_device, task) for task in tasks]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def exchange(message: bytes) -> list[bytes]:
    """Every host's message, in order of process index. All hosts must call this together.

    It goes through the store of the `jax.distributed` coordinator, which has no public name. The
    public `multihost_utils.process_allgather` is a device collective: it times out when one host
    finishes minutes before another, and fails where collectives are switched off.
    """
    if jax.process_count() == 1:
        return [message]
    from jax._src.distributed import global_state

    store: Any = global_state.client
    topic = f"eb_jax/{next(_exchanges)}"
    starts = range(0, len(message), _PIECE_BYTES)
    for piece, start in enumerate(starts):
        key = f"{topic}/{jax.process_index()}/{piece}"
        store.key_value_set_bytes(key, message[start : start + _PIECE_BYTES])
    store.key_value_set(f"{topic}/{jax.process_index()}/pieces", str(len(starts)))

    def read(host: int) -> bytes:
        pieces = int(store.blocking_key_value_get(f"{topic}/{host}/pieces", _PATIENCE_MS))
        keys = (f"{topic}/{host}/{piece}" for piece in range(pieces))
        return b"".join(store.blocking_key_value_get_bytes(key, _PATIENCE_MS) for key in keys)

    messages = [read(host) for host in range(jax.process_count())]
    store.wait_at_barrier(topic, _PATIENCE_MS)
    store.key_value_delete(f"{topic}/{jax.process_index()}")
    return messages
