"""The nonparametric maximum likelihood estimate of the prior: the paper's g-modelling."""

import dataclasses
import math
from typing import Literal

from eb_jax.core.checks import require_positive
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import Array
from eb_jax.methods.npmle.conditional_gradient import Limits
from eb_jax.methods.npmle.driver import maximise, room_needed
from eb_jax.methods.protocol import Method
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

    def __post_init__(self) -> None:
        require_positive("tol", self.tol)
        require_positive("max_iterations", self.max_iterations, whole=True)
        if self.max_atoms is not None:
            require_positive("max_atoms", self.max_atoms, whole=True)
        if self.inner not in ("newton", "lbfgs"):
            problem = f'inner must be "newton" or "lbfgs", but found {self.inner!r}'
            raise InputError(problem, argument="inner")

    def _fit_batch(self, data: Histogram) -> Fit:
        return self._fit_fixed(data, None)[0]

    def _room(self, data: Histogram) -> Array:
        return room_needed(data, self.max_atoms or math.inf)

    def _fit_fixed(self, data: Histogram, room: int | None) -> tuple[Fit, Array]:
        limits = Limits(self.tol, self.max_iterations, self.max_atoms or math.inf)
        means, gap, total, cramped = maximise(data, limits, inner=self.inner, room=room)
        prior = means.replace(atoms=means.atoms[:, 0], weights=means.weights[:, 0])
        gap = gap[:, 0]
        fit = Fit(prior=prior, log_likelihood=total[:, 0], converged=gap <= self.tol, gap=gap)
        return fit, cramped[:, 0]

    def _advice(self, failed: Fit) -> str:
        assert failed.gap is not None
        atoms = "" if self.max_atoms is None else f", max_atoms (now {self.max_atoms})"
        return (
            f"the gap is {failed.gap.max():.2g}, above tol={self.tol:g}. In NPMLE(...), raise "
            f"max_iterations (now {self.max_iterations}){atoms} or tol"
        )
