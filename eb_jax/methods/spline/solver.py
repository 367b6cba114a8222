"""Maximum likelihood under the monotonicity constraints, by jaxopt's projected gradient.

Normalising in closed form meets the probability constraint, and leaves a smooth convex loss on a
polyhedron. Its Hessian can have a condition number of 10^20, so each step is taken in coordinates
where the Hessian is the identity. There a few steps do the work of millions.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from eb_jax.core.linalg import inverse_cholesky
from eb_jax.core.precision import Array
from eb_jax.methods.jaxopt_solvers import ProjectedGradient
from eb_jax.methods.spline.basis import features, tail_start
from eb_jax.methods.spline.projection import project

_MAX_STEPS = 500
# Half the square of a step's length estimates the log-likelihood per item still to be gained.
_STEP_TOLERANCE = 1e-6
_VIOLATION_TOLERANCE = 1e-9
# Curvature where there are no counts barely changes the loss; this keeps its steps finite.
_RIDGE = 1e-9
# jaxopt's line search accepts a step of exactly 1 only about half the time, even at the optimum.
_FIRST_TRIAL = 0.98


class SplineSolution(NamedTuple):
    coefficients: Array
    log_normaliser: Array
    converged: Array


class _Local(NamedTuple):
    """The loss around the current coefficients. A cell is one count, or last the whole tail."""

    log_chances: Array  # (cells,)
    directions: Array  # (coordinates, cells): features, less their mean in the data
    slope: Array
    slope_direction: Array  # (coordinates,)


def _loss(move: jax.Array, local: _Local) -> jax.Array:
    """The change in mean negative log-likelihood; as a difference, it keeps all its digits."""
    slope = local.slope + move @ local.slope_direction
    logits = local.log_chances + jnp.sum(move[:, None] * local.directions, axis=0)
    in_tail = jnp.arange(logits.size) == logits.size - 1
    loss = logsumexp(logits + in_tail * jnp.log(jnp.expm1(local.slope) / jnp.expm1(slope)))
    return jnp.where((slope < 0) & jnp.isfinite(loss), loss, jnp.inf)


def _solve(knots: Array, observed: Array, mean_count: Array, cells: int) -> SplineSolution:
    """Fit one instance from the mean of its features, `observed`; the tail starts below `cells`."""
    counts, start = jnp.arange(float(cells)), tail_start(knots)
    basis = features(counts, knots).T
    is_slope = jnp.arange(observed.size) == observed.size - 1
    in_tail = counts == cells - 1
    centred = basis - observed[:, None]
    curvature = jnp.diff(basis, 2)
    floor = jnp.where(counts[:-2] <= start - 2, -jnp.log1p(1 / (counts[:-2] + 1)), -jnp.inf)
    solver = ProjectedGradient(_loss, project, acceleration=False, maxls=100)

    def logits(coefficients: jax.Array) -> jax.Array:
        return coefficients @ basis - in_tail * jnp.log(-jnp.expm1(coefficients[-1]))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, coefficients, _ = state
        log_chances = jax.nn.log_softmax(logits(coefficients))
        chances = jnp.exp(log_chances)
        excess = 1 / jnp.expm1(-coefficients[-1])  # the mean of the geometric tail
        spread = basis + excess * jnp.outer(is_slope, in_tail)
        spread -= (spread @ chances)[:, None]
        diagonal = jnp.where(is_slope, chances[-1] * excess * (1 + excess), _RIDGE)
        hessian = (spread * chances) @ spread.T + jnp.diag(diagonal)
        whiten = inverse_cholesky(hessian + 1e-14 * jnp.diag(jnp.diag(hessian)))

        local = _Local(log_chances, whiten @ centred, coefficients[-1], whiten[:, -1])
        polyhedron = whiten @ curvature, floor - coefficients @ curvature
        here = jnp.zeros_like(coefficients)
        fresh = solver.init_state(here)._replace(stepsize=_FIRST_TRIAL)
        move, searched = solver.update(here, fresh, polyhedron, local)
        # jaxopt divides the step's length by the next step size, which is twice the one it took.
        remaining = jnp.where(searched.stepsize == 1, jnp.inf, 2 * searched.error)
        return steps + 1, coefficients + move @ whiten, remaining

    geometric = jnp.where(is_slope, -jnp.log1p(1 / jnp.maximum(mean_count, 1e-15)), 0.0)
    _, coefficients, remaining = jax.lax.while_loop(
        lambda state: (state[0] < _MAX_STEPS) & (state[2] > _STEP_TOLERANCE),
        step,
        (0, geometric, jnp.inf),
    )
    feasible = jnp.all(coefficients @ curvature >= floor - _VIOLATION_TOLERANCE)
    converged = feasible & (remaining <= _STEP_TOLERANCE)
    return SplineSolution(coefficients, logsumexp(logits(coefficients)), converged)


@functools.partial(jax.jit, static_argnames="cells")
def solve(
    knots: jax.Array, observed: jax.Array, mean_count: jax.Array, cells: int
) -> SplineSolution:
    """`_solve` for a batch: every argument and result has a leading axis of instances."""
    return jax.vmap(functools.partial(_solve, cells=cells))(knots, observed, mean_count)
