"""The inner solve by jaxopt's L-BFGS, on the square roots of the weights and atoms together.

Liu and Nocedal (1989), "On the limited memory BFGS method for large scale optimization".
"""

import jax
import jax.numpy as jnp

from eb_jax.core.loops import choose
from eb_jax.core.precision import Array
from eb_jax.methods.jaxopt_solvers import LBFGS
from eb_jax.methods.npmle.newton import Iterate
from eb_jax.methods.npmle.objective import (
    ZERO_ROOT,
    Problem,
    Support,
    gradient_at,
    log_marginals,
)

_STEPS = 150


def solve(problem: Problem, start: Iterate, tolerance: Array, in_lanes: bool) -> Iterate:
    """Improve `start`; the result is never worse. jaxopt's loops are the same in lanes or alone."""
    roots, weights = start.support
    live, amplitudes = weights > 0, jnp.sqrt(weights)
    precision = gradient_at(problem, start.log_marginal, roots).precision
    # In these units a rare atom is as stiff as a common one, which L-BFGS could not learn in time.
    root_unit = jnp.where(live, jax.lax.rsqrt(precision * jnp.maximum(weights, 1e-12)), 0.0)

    def unpack(move: Array) -> tuple[Array, Array, Support]:
        amplitude, root = amplitudes + live * move[0] / 2, roots + root_unit * move[1]
        return amplitude, root, Support(jnp.maximum(jnp.abs(root), ZERO_ROOT), amplitude**2)

    def loss_and_gradient(move: Array) -> tuple[Array, Array]:
        amplitude, root, support = unpack(move)
        raised = log_marginals(problem, support)
        at = gradient_at(problem, raised, support.roots)
        # Charging for total weight replaces the constraint that the weights sum to 1.
        loss = (support.weights - weights).sum() - problem.shares @ (raised - start.log_marginal)
        by_root = support.weights * at.slope * jnp.sign(root) * root_unit
        return loss, jnp.where(live, -jnp.stack([amplitude * (at.height - 1), by_root]), 0.0)

    solver = LBFGS(
        loss_and_gradient,
        value_and_grad=True,
        maxiter=_STEPS,
        tol=tolerance * jnp.where(live, amplitudes, 1.0).min().clip(1e-3) / 4,
        history_size=16,
        stop_if_linesearch_fails=True,
        implicit_diff=False,
        unroll=False,
    )
    support = unpack(solver.run(jnp.zeros((2, roots.size))).params)[2]
    support = support._replace(weights=support.weights / support.weights.sum())
    raised = log_marginals(problem, support)
    helps = problem.shares @ (raised - start.log_marginal) > -1e-12
    return choose(helps, start._replace(support=support, log_marginal=raised), start)
