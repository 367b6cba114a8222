"""The device that the next kernel will run on, and the shapes that suit it."""

import os
from typing import Any

import jax

from eb_jax.core.errors import InputError

SHAPES_VARIABLE = "EB_JAX_SHAPES"
_UNREPORTED_MEMORY = 2**32


def device_in_use() -> Any:
    """Unlike `jax.default_backend`, this follows `jax.default_device`."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def accelerator_shapes() -> bool:
    """Whether kernels should be wide, as an accelerator needs, or narrow, to stay in cache."""
    asked = os.environ.get(SHAPES_VARIABLE)
    if not asked:
        return device_in_use().platform != "cpu"
    if asked not in ("cpu", "accelerator"):
        raise InputError(f'{SHAPES_VARIABLE} must be "cpu" or "accelerator", but found {asked!r}')
    return asked == "accelerator"


def device_memory() -> int:
    """The bytes that JAX may use on the device. A CPU reports none, and is taken to have 4 GB."""
    return (device_in_use().memory_stats() or {}).get("bytes_limit", _UNREPORTED_MEMORY)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
