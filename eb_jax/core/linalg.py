"""Positive definite solves that are safe to batch.

On the CPU, JAX's batched LAPACK calls split their work over XLA's thread pool and then wait for
it from inside that pool. As many such calls at once as there are cores wait for ever, so no kernel
here may call `jnp.linalg` or `jax.scipy.linalg` under `vmap`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve

from eb_jax.core.precision import Array

_LARGEST_ELIMINATED = 32  # above this LAPACK wins even one matrix at a time


def solver_for(matrix: jax.Array) -> Callable[[Array], Array]:
    """A function that solves `matrix @ x = b`, or gives NaN if that is not positive definite."""
    if len(matrix) <= _LARGEST_ELIMINATED:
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
    """The lower triangular W for which `W @ matrix @ W.T` is the identity; for small matrices."""
    size = len(matrix)
    identity, later = np.eye(size), np.triu(np.ones((size, size)), 1)

    def eliminate(state: tuple[Array, ...], step: tuple[Array, ...]) -> tuple[Any, Array]:
        # A step is carried to the next iteration to be applied, which lets XLA do that in place.
        (work, keep, multiples, row), (k, others, below) = state, step
        work = work * keep - multiples[:, None] * row
        # The inverse factor grows in the columns that elimination has emptied.
        pivot = work[k, k]
        return (work, others, below * work[:, k] / pivot, work[k] * others + (1 - others)), pivot

    start = matrix, jnp.ones(size), jnp.zeros(size), jnp.zeros(size)
    (work, *_), pivots = jax.lax.scan(eliminate, start, (np.arange(size), 1 - identity, later))
    return (work * later.T + identity) * jax.lax.rsqrt(pivots)[:, None]
