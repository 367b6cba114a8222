"""What keeps JAX's derivatives honest: exact at the edges, or else an error."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, is_traced, own_settings

T = TypeVar("T")

WHOLE_COUNTS = "nothing is differentiable in counts, which are whole numbers; use weights instead"
_STEP = 2e-3  # relative; the five-point rule is then good to about 1e-11


def not_differentiable(tree: T, problem: str) -> T:
    """The same values, but differentiating through them raises an error that says `problem`."""
    return jax.tree.map(lambda leaf: _refuse(leaf, problem) if is_traced(leaf) else leaf, tree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _refuse(value: jax.Array, problem: str) -> jax.Array:
    return value


@_refuse.defjvp
def _refuse_jvp(problem: str, primals: Any, tangents: Any) -> Any:
    raise InputError(problem)


def off_zero(value: Array, floor: float = 1e-100) -> Array:
    """The same values, but where they are being differentiated a 0 becomes `floor`.

    That gives the derivative from above, where a logarithm or a mask would give NaN or 0.
    """
    return _off_zero(value, floor) if is_traced(value) else value


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _off_zero(value: jax.Array, floor: float) -> jax.Array:
    return value


@_off_zero.defjvp
@own_settings()
def _off_zero_jvp(floor: float, primals: Any, tangents: Any) -> Any:
    return primals[0] + floor * (primals[0] == 0), tangents[0]


def slope_by_differences(function: Callable[[Array], Array], at: Array, step: Array) -> Array:
    """The slope of an elementwise function by the five-point rule; `step` is its scale."""
    offsets = jnp.array([-2.0, -1.0, 1.0, 2.0])
    step = jax.lax.stop_gradient(_STEP * step)
    values = jax.vmap(lambda offset: function(at + offset * step))(offsets)
    return (values[0] - values[3] + 8 * (values[2] - values[1])) / (12 * step)
