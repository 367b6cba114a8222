"""Positive definite solves that are safe to batch.

On the CPU, JAX's batched LAPACK calls split their work over XLA's thread pool and then wait for
it from inside that pool. As many such calls at once as there are cores wait for ever, so no kernel
here may call `jnp.linalg` or `jax.scipy.linalg` under `vmap`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve

from eb_jax.core.precision import Array

_LARGEST_ELIMINATED = 32  # above this LAPACK wins even one matrix at a time


def solver_for(matrix: Array) -> Callable[[Array], Array]:
    """A function that solves `matrix @ x = b`, or gives NaN if that is not positive definite."""
    if len(matrix) <= _LARGEST_ELIMINATED:
        whitener = inverse_cholesky(matrix)
        return lambda b: ((whitener * b).sum(axis=1)[:, None] * whitener).sum(axis=0)
    factor = _safely(lambda a: jnp.linalg.cholesky(a, symmetrize_input=False), matrix)
    return lambda b: _safely(lambda lower, b: cho_solve((lower, True), b), factor, b)


def _safely(lapack_call: Callable[..., Array], *arguments: Array) -> Array:
    """One matrix at a time on a CPU. The platform is known only when the kernel is lowered."""
    return jax.lax.platform_dependent(
        *arguments, cpu=sequential_vmap(lapack_call), default=lapack_call
    )


def inverse_cholesky(matrix: Array) -> Array:
    """The lower triangular W for which `W @ matrix @ W.T` is the identity; for small matrices."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, work: Array) -> Array:
        # The inverse factor grows in the columns that elimination has emptied.
        multiples = jnp.where(index > k, work[:, k] / work[k, k], 0.0)[:, None]
        return jnp.where(
            (index == k) & (index[:, None] > k), -multiples, work - multiples * work[k]
        )

    work = jax.lax.fori_loop(0, len(matrix), eliminate, matrix)
    unit = jnp.where(index < index[:, None], work, index == index[:, None])
    return unit * jax.lax.rsqrt(jnp.diagonal(work))[:, None]
