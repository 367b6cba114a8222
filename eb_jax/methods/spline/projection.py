"""Exact projection onto a polyhedron with few dimensions and many faces.

This is the active-set method of Goldfarb and Idnani (1983), "A numerically stable dual method for
solving strictly convex quadratic programs". It ends in finitely many steps, where
jaxopt's `projection_polyhedron` iterates towards the answer and stops about 1e-3 short.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from eb_jax.core.precision import Array

_SLACK = 1e-12
_DEPENDENT = 1e-26  # squared length below which a normal adds no new direction
_STEPS_PER_DIMENSION = 40


class _State(NamedTuple):
    steps: Array
    point: Array
    face: Array  # the violated face that is being made active
    pull: Array  # its multiplier so far
    faces: Array  # the active faces, or -1 in a free slot
    multipliers: Array
    inverse: Array  # pseudo-inverse of the active normals, one row a slot
    free: Array  # projector onto the directions that keep active faces active
    finished: Array


def project(point: jax.Array, polyhedron: tuple[Array, Array]) -> jax.Array:
    """The x nearest to `point` (n,) with `normals.T @ x >= bounds`; normals are (n, faces)."""
    normals, bounds = polyhedron
    size = point.size
    slots = jnp.arange(size)
    lengths = jnp.sqrt(jnp.sum(normals**2, axis=0))

    def worst(point: jax.Array, faces: jax.Array) -> tuple[jax.Array, jax.Array]:
        shortfall = bounds - jnp.sum(normals * point[:, None], axis=0)
        inactive = jnp.all(jnp.arange(bounds.size) != faces[:, None], axis=0)
        distance = jnp.where(inactive & (shortfall > _SLACK), shortfall / lengths, 0.0)
        return distance.argmax(), ~(distance.max() > 0)

    def step(state: _State) -> _State:
        normal, bound = (x[..., state.face] / lengths[state.face] for x in (normals, bounds))
        # Projecting twice restores the digits lost when neighbouring faces are nearly parallel.
        direction = _apply(state.free, _apply(state.free, normal))
        square = jnp.sum(direction**2)
        release = _apply(state.inverse, normal)
        active = state.faces >= 0
        to_face = (bound - jnp.sum(normal * state.point)) / square
        to_face = jnp.where((square > _DEPENDENT) & ~active.all(), to_face, jnp.inf)
        to_release = jnp.where(active & (release > 0), state.multipliers / release, jnp.inf)
        length, adding = jnp.minimum(to_face, to_release.min()), to_face <= to_release.min()
        point, pull = state.point + length * direction, state.pull + length

        # Adding a face and dropping one are both changes of rank one.
        slot = jnp.where(adding, active.argmin(), to_release.argmin())
        vector = jnp.where(adding, direction, state.inverse[slot])
        scaled = vector / jnp.sum(vector**2)
        overlap = jnp.where(adding, release, _apply(state.inverse, vector))
        inverse = state.inverse - jnp.outer(overlap, scaled)
        faces = jnp.where(slots == slot, jnp.where(adding, state.face, -1), state.faces)
        next_face, feasible = worst(point, faces)
        return _State(
            steps=state.steps + 1,
            point=point,
            face=jnp.where(adding, next_face, state.face),
            pull=jnp.where(adding, 0.0, pull),
            faces=faces,
            multipliers=jnp.where(slots == slot, pull, state.multipliers - length * release),
            inverse=jnp.where((slots == slot)[:, None], adding * scaled, inverse),
            free=state.free + jnp.where(adding, -1.0, 1.0) * jnp.outer(vector, scaled),
            finished=adding & feasible,
        )

    none, zeros = jnp.full(size, -1), jnp.zeros(size)
    face, feasible = worst(point, none)
    start = _State(0, point, face, 0.0, none, zeros, jnp.diag(zeros), jnp.eye(size), feasible)
    return jax.lax.while_loop(
        lambda state: ~state.finished & (state.steps < _STEPS_PER_DIMENSION * size), step, start
    ).point


def _apply(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """A product that XLA fuses with its neighbours, which at this size beats a call to `dot`."""
    return jnp.sum(matrix * vector, axis=1)
