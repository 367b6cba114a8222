"""The nonparametric maximum likelihood estimate of the prior: the paper's g-modelling.

Kiefer and Wolfowitz (1956), "Consistency of the maximum likelihood estimator in the presence of
infinitely many incidental parameters". The gradient function that certifies it is from Lindsay
(1983), "The geometry of mixture likelihoods: a general theory".
"""

import dataclasses
import functools
import math
from typing import Any, Literal

import jax
import jax.numpy as jnp

from eb_jax.core.checks import require_positive, require_setting
from eb_jax.core.derivatives import not_differentiable
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import is_traced, own_settings
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.npmle.driver import Mixing, maximise
from eb_jax.methods.protocol import Method, log_likelihood
from eb_jax.methods.result import Fit


@dataclasses.dataclass(frozen=True, kw_only=True)
class NPMLE(Method):
    """The most likely of all priors, found by conditional gradient and certified by its `gap`.

    Attributes:
        tol: The largest `gap`, the paper's epsilon, of a fit that is called converged.
        inner: What corrects the atoms in each iteration: "newton", or jaxopt's "lbfgs".
        max_iterations: The limit on conditional gradient iterations.
        max_atoms: None for as many atoms as the data need. Under a caller's `jit`, where shapes
            cannot follow the data, None means 64.

    >>> import eb_jax as eb
    >>> fit = eb.fit([0, 0, 0, 1, 4, 6], method=eb.NPMLE(tol=1e-9))
    >>> bool(fit.gap <= 1e-9), fit.prior.atoms.round(2)
    (True, array([0.23, 4.75]))
    """

    tol: float = 1e-6
    inner: Literal["newton", "lbfgs"] = "newton"
    max_iterations: int = 200
    max_atoms: int | None = None

    _takes_sold_out = True

    def __post_init__(self) -> None:
        require_positive("tol", self.tol)
        require_positive("max_iterations", self.max_iterations, whole=True)
        if self.max_atoms is not None:
            require_positive("max_atoms", self.max_atoms, whole=True)
        known = self.inner in ("newton", "lbfgs")
        require_setting("inner", self.inner, known, 'be "newton" or "lbfgs"')

    def _fit_batch(self, data: Histogram) -> Fit:
        if not is_traced(data):
            return self._finish(data, self._prepare(data))
        return _at_optimum(self._finish(data, self._prepare(jax.lax.stop_gradient(data))), data)

    def _prepare(self, data: Histogram) -> Mixing:
        limits = Limits(self.tol, self.max_iterations, self.max_atoms or math.inf)
        return maximise(data, limits, inner=self.inner)

    def _finish(self, data: Histogram, prepared: Mixing) -> Fit:
        prior, gap, total = jax.tree.map(lambda part: part[:, 0], prepared)
        return Fit(prior=prior, log_likelihood=total, converged=gap <= self.tol, gap=gap)

    def _advice(self, failed: Fit) -> str:
        assert failed.gap is not None
        atoms = "" if self.max_atoms is None else f", max_atoms (now {self.max_atoms})"
        return (
            f"the gap is {failed.gap.max():.2g}, above tol={self.tol:g}. In NPMLE(...), raise "
            f"max_iterations (now {self.max_iterations}){atoms} or tol"
        )


@jax.custom_jvp
def _at_optimum(fit: Fit, data: Histogram) -> Fit:
    return fit


@_at_optimum.defjvp
@own_settings()
def _envelope(primals: tuple[Fit, Histogram], tangents: Any) -> tuple[Fit, Fit]:
    """Danskin's theorem: a maximum changes with the data as if the prior stood still.

    Atoms are born and merge, so the prior has no derivative. `Fit` refuses to read it, and its NaN
    here keeps a zero from reaching anyone who gets at it another way.
    """
    fit, problem = primals[0], "the NPMLE's log-likelihood is differentiable only once"
    total = functools.partial(log_likelihood, vars(fit)["prior"])
    _, slope = jax.jvp(total, (not_differentiable(primals[1], problem),), (tangents[1],))
    unknown = jax.tree.map(lambda leaf: (jnp.full(leaf.shape, jnp.nan).T * slope).T, fit)
    return fit, unknown.replace(log_likelihood=slope, converged=tangents[0].converged)
