"""Compute in float64 and under JAX's usual rules, without touching its global settings."""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.labels import guard_positions

# A NumPy array, or a JAX tracer inside a caller's `jit` or `vmap`. The two share no useful type.
Array: TypeAlias = Any

_PLAIN = np.ndarray, np.generic, int, float, str, type(None)

P = ParamSpec("P")
T = TypeVar("T")


def is_traced(*trees: Any) -> bool:
    """Whether any value is abstract, so that shapes are known but contents are not."""
    for tree in trees:
        if isinstance(tree, _PLAIN):
            continue
        if isinstance(tree, list | tuple):
            # A long list of plain numbers is common, and too slow to walk item by item.
            kinds = {kind for kind in set(map(type, tree)) if not issubclass(kind, _PLAIN)}
            if kinds and is_traced(*(part for part in tree if type(part) in kinds)):
                return True
        elif any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree)):
            return True
    return False


def namespace(*trees: Any) -> Any:
    """`jax.numpy` for traced values; otherwise NumPy, which never compiles for a new shape."""
    return jnp if is_traced(*trees) else np


def to_numpy(tree: T) -> T:
    """Fetch every JAX array: outside the x64 context, float64 ones would silently decay."""
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, tree)


@contextmanager
def own_settings() -> Iterator[None]:
    """What the kernels are written for, whatever the user has set; for this thread alone.

    They broadcast, mix types and take NumPy arrays, and pass over NaN in branches not taken. Their
    matrix products need all of float32's digits, where a GPU would round to TF32.
    """
    with (
        jax.enable_x64(True),
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


@contextmanager
def _plain_memory_errors() -> Iterator[None]:
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:  # jaxlib raises either
        if not re.search("RESOURCE_EXHAUSTED|Out of memory", str(error)):
            raise
        raise MemoryError(
            "the device ran out of memory: free some, take fewer items or runs at a time, or set "
            "JAX_PLATFORMS=cpu"
        ) from None


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run a public function under `own_settings`. Concrete inputs give NumPy outputs."""

    @functools.wraps(function)
    def in_float64(*args: P.args, **kwargs: P.kwargs) -> T:
        guard_positions(function, args, kwargs)
        if not is_traced(*args, *kwargs.values()):
            with own_settings(), jax.core.eval_context(), _plain_memory_errors():
                return to_numpy(function(*args, **kwargs))
        if not jax.config.read("jax_enable_x64"):
            raise RuntimeError(
                "eb_jax needs float64, and under jit, vmap or grad its inputs are already "
                'rounded. Call jax.config.update("jax_enable_x64", True) first, or wrap your '
                "call in `with jax.enable_x64(True):`."
            )
        with own_settings():
            return function(*args, **kwargs)

    return in_float64
