"""Positive definite solves that are safe to batch.

On the CPU, JAX's batched LAPACK calls split their work over XLA's thread pool and then wait for
it from inside that pool. As many such calls at once as there are cores wait for ever, so no kernel
here may call `jnp.linalg` or `jax.scipy.linalg` under `vmap`.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve

from eb_jax.core.precision import Array

_LARGEST_ELIMINATED = 32  # above this LAPACK wins even one matrix at a time
_LARGEST_FOR_LAPACK = 64  # above this OpenBLAS starts threads, which spin while XLA's work


def solver_for(matrix: jax.Array) -> Callable[[Array], Array]:
    """A function that solves `matrix @ x = b`, or gives NaN if that is not positive definite."""
    if not _LARGEST_ELIMINATED < len(matrix) <= _LARGEST_FOR_LAPACK:
        whitener = inverse_cholesky(matrix)
        return lambda b: (whitener @ b) @ whitener
    factor = _safely(lambda a: jnp.linalg.cholesky(a, symmetrize_input=False), matrix)
    return lambda b: _safely(lambda lower, b: cho_solve((lower, True), b), factor, b)


def _safely(lapack_call: Callable[..., Array], *arguments: Array) -> Array:
    """One matrix at a time on a CPU. The platform is known only when the kernel is lowered."""
    return jax.lax.platform_dependent(
        *arguments, cpu=sequential_vmap(lapack_call), default=lapack_call
    )


def inverse_cholesky(matrix: jax.Array) -> jax.Array:
    """The lower triangular W for which `W @ matrix @ W.T` is the identity.

    Crout's elimination turns [matrix, identity] into [the factor, W], some rows at a time.
    """
    size = len(matrix)
    block = 1 if size <= _LARGEST_ELIMINATED else math.gcd(size, 16)

    def eliminate(done: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        first, rows = step
        rows -= jax.lax.dynamic_slice_in_dim(done, first, block, 1).T @ done
        pivot = jax.lax.dynamic_slice_in_dim(rows, first, block, 1)
        rows = jax.lax.rsqrt(pivot) * rows if block == 1 else inverse_cholesky(pivot) @ rows
        return jax.lax.dynamic_update_slice_in_dim(done, rows, first, 0), None

    both = jnp.hstack([matrix, np.eye(size)])
    steps = np.arange(0, size, block, dtype=np.uint32), both.reshape(-1, block, 2 * size)
    return jax.lax.scan(eliminate, jnp.zeros_like(both), steps)[0][:, size:]
