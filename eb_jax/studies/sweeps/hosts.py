"""Pool a sweep's results among the hosts of `jax.distributed`."""

import contextlib
import itertools
import json
from collections.abc import Iterator
from typing import Any

import jax

from eb_jax.core.errors import InputError
from eb_jax.studies.sweeps.checkpoints import decode, encode
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.identity import describe
from eb_jax.studies.sweeps.table import Results

_TIMEOUT_MS = 7 * 24 * 3600 * 1000  # a host that dies is noticed sooner, by JAX's heartbeat
_PIECE_BYTES = 2**20
_exchanges = itertools.count()


@contextlib.contextmanager
def pooled_across_hosts(design: SweepDesign, results: Results) -> Iterator[None]:
    """After the block, add the other hosts' results. If it fails on one host, all of them stop."""
    if jax.process_count() == 1:
        yield
        return
    settings = describe(design) | {"runs": design.runs}
    try:
        yield
    except Exception as error:
        _exchange(json.dumps({"error": str(error)}).encode())
        raise
    for host, theirs in enumerate(map(json.loads, _exchange(json.dumps(settings).encode()))):
        if "error" in theirs:
            raise RuntimeError(f"the sweep failed on process {host}: {theirs['error']}")
        if changed := ", ".join(name for name in settings if settings[name] != theirs.get(name)):
            raise InputError(f"process {host} was given other settings ({changed})")
    for message in _exchange(encode(results)):
        results |= decode(message)


def _exchange(message: bytes) -> list[bytes]:
    """Every host's message, in order of process index. All hosts must call this together.

    It goes through the store of the `jax.distributed` coordinator, which has no public name. The
    public `multihost_utils.process_allgather` is a device collective: it times out when one host
    finishes minutes before another, and fails where collectives are switched off.
    """
    from jax._src.distributed import global_state

    store: Any = global_state.client
    topic = f"eb_jax/{next(_exchanges)}"
    starts = range(0, len(message), _PIECE_BYTES)
    for piece, start in enumerate(starts):
        key = f"{topic}/{jax.process_index()}/{piece}"
        store.key_value_set_bytes(key, message[start : start + _PIECE_BYTES])
    store.key_value_set(f"{topic}/{jax.process_index()}/pieces", str(len(starts)))

    def read(host: int) -> bytes:
        pieces = int(store.blocking_key_value_get(f"{topic}/{host}/pieces", _TIMEOUT_MS))
        keys = (f"{topic}/{host}/{piece}" for piece in range(pieces))
        return b"".join(store.blocking_key_value_get_bytes(key, _TIMEOUT_MS) for key in keys)

    messages = [read(host) for host in range(jax.process_count())]
    store.wait_at_barrier(topic, _TIMEOUT_MS)
    store.key_value_delete(f"{topic}/{jax.process_index()}")
    return messages
