"""The default inner solve: damped Newton steps on the weights and the atoms together.

The variables are the square roots of both, scaled so that the identity matrix would give an EM
step. Mixture likelihoods have long curved valleys, so each step carries a second-order correction
that follows the curve and saves about a third of the steps: the geodesic acceleration of Transtrum
and Sethna (2012), "Improvements to the Levenberg-Marquardt algorithm for nonlinear least-squares
minimization".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.linalg import solver_for
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array
from eb_jax.methods.npmle.objective import (
    ZERO_ROOT,
    Gradient,
    Problem,
    Support,
    finish,
    gradient_sums,
    log_marginals,
    ratios,
    scores,
    sum_over_rows,
)

STEPS = 5
FIRST_DAMPING = 0.01
# Picks the Jacobian's halves, which XLA vectorises on a CPU where it does not a concatenation.
_BY_ROOT = np.array([False, True])[:, None, None]


class Iterate(NamedTuple):
    """Where an inner solve stands."""

    support: Support
    log_marginal: Array
    damping: Array


_Progress = tuple[Array, Iterate, Array]  # steps taken, where to, and how far from stationary


def solve(problem: Problem, start: Iterate, tolerance: jax.Array, in_lanes: bool) -> Iterate:
    """A few steps; fewer if the atoms are already stationary to well within `tolerance`."""

    def advance(state: _Progress) -> _Progress:
        return state[0] + 1, *_step(problem, state[1])

    def moving(state: _Progress) -> Array:
        return (state[0] < STEPS) & (state[2] > tolerance)

    # Of many lanes one nearly always takes every step, and a GPU runs a loop of known length
    # without waiting for the host.
    first = 0, start, jnp.inf
    if not in_lanes:
        return jax.lax.while_loop(moving, advance, first)[1]
    return jax.lax.fori_loop(0, STEPS, lambda _, s: choose(moving(s), advance(s), s), first)[1]


def _step(problem: Problem, now: Iterate) -> tuple[Iterate, jax.Array]:
    """One step, kept only if it helps, and how far from stationary its start was."""
    (roots, weights), slots = now.support, now.support.roots.size
    live, amplitudes = weights > 0, jnp.sqrt(weights)

    def jacobian(rows: Problem, log_marginal: jax.Array) -> jax.Array:
        by_weight = amplitudes[:, None] * ratios(rows, log_marginal, roots) * jnp.sqrt(rows.shares)
        by_root = by_weight * scores(rows, roots)[0]
        return jnp.where(_BY_ROOT, by_root, by_weight).reshape(2 * slots, -1)

    def derivatives(rows: Problem, log_marginal: Array) -> tuple[Gradient, Array]:
        scaled = jacobian(rows, log_marginal)
        return gradient_sums(rows, log_marginal, roots), scaled @ scaled.T

    sums, information = sum_over_rows(derivatives, problem, slots, now.log_marginal)
    at = finish(sums)
    width = jax.lax.rsqrt(at.precision)
    # Dropping curvature of the wrong sign keeps the matrix positive definite.
    bend = jnp.concatenate([(1 - at.height) / 2, -at.curvature])
    metric = jnp.concatenate([jnp.ones(slots), at.precision])
    diagonal = jnp.where(jnp.tile(live, 2), jnp.maximum(bend, 0.0) + now.damping * metric, 1.0)
    divide = solver_for(information + jnp.diag(diagonal))
    ascent = jnp.concatenate([amplitudes * (at.height - 1), amplitudes * at.slope])
    velocity = divide(ascent)
    per_amplitude = live / jnp.where(live, amplitudes, 1.0)

    def bending(rows: Problem, log_marginal: jax.Array) -> jax.Array:
        first, second, _ = scores(rows, roots)
        weight, root = velocity[:slots, None], velocity[slots:, None]
        change = weight**2 / 2 + 2 * weight * root * first + root**2 * second
        along = jnp.where(live[:, None], ratios(rows, log_marginal, roots) * change, 0.0)
        return jacobian(rows, log_marginal) @ (jnp.sqrt(rows.shares) * along.sum(axis=0))

    acceleration = divide(-sum_over_rows(bending, problem, slots, now.log_marginal) / 2)
    size, correction = metric @ velocity**2, metric @ acceleration**2
    move = velocity + acceleration * jnp.sqrt(jnp.minimum(size / (4 * correction + 1e-300), 1.0))
    weights = (amplitudes + move[:slots] / 2) ** 2
    roots = jnp.abs(roots + jnp.clip(move[slots:] * per_amplitude, -width, width))
    trial = Support(jnp.maximum(roots, ZERO_ROOT), weights / weights.sum())

    raised = log_marginals(problem, trial)
    gain = problem.shares @ (raised - now.log_marginal)
    promised = (ascent @ velocity + now.damping * size) / 2
    rounding = 1e-15 * (problem.shares @ (2 + problem.cancelled() + jnp.abs(now.log_marginal)))
    helps = gain > -rounding
    relaxed = jnp.where(gain > promised / 2 - rounding, now.damping / 4, now.damping)
    accepted = Iterate(trial, raised, jnp.maximum(relaxed, 1e-14))
    rejected = now._replace(damping=jnp.clip(now.damping * 10, 1e-8, 1e4))
    unrest = jnp.where(live, jnp.maximum(at.height - 1, jnp.abs(at.slope) * width), 0.0).max()
    return choose(helps, accepted, rejected), unrest
