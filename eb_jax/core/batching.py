"""Run compiled kernels on any amount of data through a few fixed shapes."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.devices import accelerator_shapes, cores, device_memory
from eb_jax.core.precision import Array, is_traced, namespace, own_settings, to_numpy

T = TypeVar("T")
U = TypeVar("U")

# A CPU wants chunks that stay in its cache; an accelerator wants them wide.
_ACCELERATOR_WIDENING = 32


def bucket(size: int, smallest: int, factor: int = 2) -> int:
    """The first of `smallest`, `smallest * factor`, ... that holds `size`."""
    while smallest < size:
        smallest *= factor
    return smallest


def snug(size: int) -> int:
    """The first of 1, 2, ..., 16, 18, 20, ... that holds `size`: few shapes, and little padding."""
    return size + -size % (1 << max(size.bit_length() - 4, 0))


def pad(array: Array, size: int, axis: int = -1, mode: str = "constant") -> Array:
    """Lengthen one axis to `size`, with zeros or (`mode="edge"`) by repeating the last entry."""
    length, before = array.shape[axis], (slice(None),) * (axis % array.ndim)
    if length == size:
        return array
    if is_traced(array):
        widths = [(0, (size - length) * (each == len(before))) for each in range(array.ndim)]
        return jnp.pad(array, widths, mode)
    shape = list(array.shape)
    shape[axis] = size
    padded = np.zeros(shape, array.dtype)  # np.pad takes ten times as long on small arrays
    padded[*before, :length] = array
    if mode == "edge":
        padded[*before, length:] = array[*before, -1:]
    return padded


def take(tree: T, index: Any) -> T:
    """Index the leading axis of every array."""
    xp = namespace(index)
    return jax.tree.map(lambda leaf: (leaf if xp is np else xp.asarray(leaf))[index], tree)


def merge(trees: Sequence[T], positions: Array) -> T:
    """Join batches, putting the rows of `trees[i]` at `positions[i]` and padding with zeros."""
    if len(trees) == 1:
        return trees[0]
    order = np.argsort(np.concatenate(positions))

    def join(*leaves: Array) -> Array:
        for axis in range(1, leaves[0].ndim):
            size = max(leaf.shape[axis] for leaf in leaves)
            leaves = tuple(pad(leaf, size, axis) for leaf in leaves)
        return namespace(leaves).concatenate(leaves)[order]

    return jax.tree.map(join, *trees)


def widen(width: int, rows: int | None = None, row_bytes: int = 1) -> int:
    """A chunk width chosen for a CPU, adapted to the device in use.

    On an accelerator it grows, but no further than the `rows` of work need, nor than lets every
    thread's chunk fit in half of the memory.
    """
    if not accelerator_shapes():
        return width
    wide = width * _ACCELERATOR_WIDENING
    if rows is not None:
        wide = min(wide, bucket(rows, width, 4))
    fitting = max(device_memory() // (2 * cores() * row_bytes), 1)
    return min(wide, 1 << fitting.bit_length() - 1)


def lanes_for(instances: int, on_cpu: int) -> int:
    """How many instances a kernel should fit side by side.

    A CPU's few lanes are fixed, so that another number of instances compiles nothing. An
    accelerator's many are cut down to an even share of the instances, so that none holds a copy.
    """
    if not accelerator_shapes():
        return on_cpu if instances > 1 else 1
    calls = -(-instances // widen(on_cpu))
    return -(-instances // calls)


def map_chunks(
    kernel: Callable[..., T], *arrays: Any, width: int, select: Callable[..., Any] | None = None
) -> T:
    """Apply a jitted kernel to `arrays`, pytrees with a common leading axis, `width` rows a call.

    The last chunk is padded by repeating a row, so the kernel compiles once whatever the length.
    `select`, if given, turns each chunk's arguments into the kernel's, which saves gathering
    large arrays all at once.
    """
    select = select or (lambda *chunk: chunk)
    leaves = jax.tree.leaves(arrays)
    length = len(leaves[0])
    if is_traced(leaves):
        return kernel(*select(*arrays))

    def run(start: int) -> T:
        chunk = arrays
        if length != width:
            chunk = jax.tree.map(lambda x: pad(x[start : start + width], width, 0, "edge"), arrays)
        with jax.core.eval_context():  # these values are concrete even under a caller's jit
            return to_numpy(kernel(*select(*chunk)))

    if length <= width:
        return run(0) if length == width else take(run(0), slice(length))
    blanks: list[Any] = []

    def store(start: int) -> None:
        leaves, structure = jax.tree.flatten(run(start))
        if not blanks:  # threads may race to get here; all of them then use the first entry
            blanks.append(([np.empty((length, *x.shape[1:]), x.dtype) for x in leaves], structure))
        for whole, leaf in zip(blanks[0][0], leaves, strict=True):
            whole[start : start + width] = leaf[: length - start]

    in_parallel(store, range(0, length, width))
    return jax.tree.unflatten(blanks[0][1], blanks[0][0])


def in_parallel(work: Callable[[U], T], tasks: Sequence[U]) -> list[T]:
    """One thread a core: XLA runs a small kernel on a single core, and releases the GIL."""
    if len(tasks) == 1 or cores() == 1:
        return [work(task) for task in tasks]
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def with_callers_settings(task: U) -> T:
        with own_settings(), jax.default_device(device):
            return work(task)

    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(with_callers_settings, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
