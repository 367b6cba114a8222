"""Distributions of demand rates across a catalogue."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Self

import jax
import numpy as np

from eb_jax.core.arrays import ArrayLike, Floats
from eb_jax.core.checks import as_amounts, as_places, require
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, float64, is_traced, namespace
from eb_jax.core.records import Record
from eb_jax.distributions.mixture import Mixture
from eb_jax.distributions.rates import density, share_below


class Prior(Record, ABC):
    """A finite mixture. In a batch, arrays gain a leading axis and weight 0 marks padding."""

    @abstractmethod
    def components(self) -> Mixture:
        """The same mixture as weights, means and dispersions."""

    def mean(self) -> Annotated[Floats, "*batch"]:
        """The mean rate: one number, or (instances,) in a batch."""
        parts = self.components()
        return (parts.weights * parts.means).sum(axis=-1)

    def var(self) -> Annotated[Floats, "*batch"]:
        """The variance of the rates, shaped as `mean` is."""
        return self.components().rate_variance()

    def std(self) -> Annotated[Floats, "*batch"]:
        """The standard deviation of the rates, shaped as `mean` is."""
        return self.var() ** 0.5

    @float64
    def cdf(self, rates: Annotated[ArrayLike, "*places"]) -> Annotated[Floats, "*batch *places"]:
        """The share of items at or below each of `rates`; a batch adds a leading axis."""
        return self._at(share_below, rates)

    @float64
    def pdf(self, rates: Annotated[ArrayLike, "*places"]) -> Annotated[Floats, "*batch *places"]:
        """The density at each of `rates`; a batch adds a leading axis. Atoms have none."""
        return self._at(density, rates)

    def _at(self, kernel: Callable[..., Array], given: ArrayLike) -> Array:
        rates, parts = as_places("rates", given), self.components()
        shape = parts.weights.shape[:-1] + rates.shape
        if not rates.size:
            return np.zeros(shape)
        parts = jax.tree.map(lambda part: part.reshape(-1, part.shape[-1]), parts)
        rows, places = np.divmod(np.arange(np.prod(shape, dtype=int)), rates.size)
        return parts.map_rows(kernel, rows, rates.ravel()[places]).reshape(shape)[()]

    def trimmed(self) -> Self:
        """Without components that have no weight in any instance."""
        if is_traced(weights := vars(self)["weights"]):
            return self
        used = weights.reshape(-1, weights.shape[-1]).any(axis=0)
        return self.unchecked(**{name: part[..., used] for name, part in vars(self).items()})

    def _check(self, **given: ArrayLike) -> None:
        parts = {name: as_amounts(name, value) for name, value in given.items()}
        parts = {name: part if part.ndim else part[None] for name, part in parts.items()}
        weights = parts["weights"]
        if any(part.shape != weights.shape for part in parts.values()) or not weights.size:
            shapes = ", ".join(f"{name} {part.shape}" for name, part in parts.items())
            raise InputError(f"a prior needs arrays of one length, not empty, but found {shapes}")
        total = weights.sum(axis=-1, keepdims=True)
        require("weights", total.squeeze(-1), total.squeeze(-1) > 0, "have a positive sum")
        vars(self).update(parts, weights=weights / total)


class DiscretePrior(Prior):
    """Rates that take the values `atoms` with chances `weights`, both of shape (components,).

    Weights are scaled to sum to 1.

    >>> DiscretePrior([0.5, 6.0], [0.75, 0.25]).mean()
    np.float64(1.875)
    """

    atoms: Annotated[Floats, "*batch components"]
    weights: Annotated[Floats, "*batch components"]

    if TYPE_CHECKING:  # the fields are arrays, but lists and numbers are taken too

        def __init__(self, atoms: ArrayLike, weights: ArrayLike) -> None: ...

    def __post_init__(self) -> None:
        self._check(atoms=self.atoms, weights=self.weights)

    def components(self) -> Mixture:
        return Mixture(self.weights, self.atoms, np.zeros(self.atoms.shape))

    def pdf(self, rates: Annotated[ArrayLike, "*places"]) -> Annotated[Floats, "*batch *places"]:
        raise InputError("a prior of atoms has no density; use its cdf, or its atoms and weights")


class GammaMixture(Prior):
    """Rates from gammas with means `shapes / rates`; all arrays have shape (components,).

    Weights are scaled to sum to 1.

    >>> GammaMixture(shapes=[2.0], rates=[0.5], weights=[1.0]).mean()
    np.float64(4.0)
    >>> GammaMixture(shapes=[1.0], rates=[0.5], weights=[1.0]).cdf([0, 2]).round(3)
    array([0.   , 0.632])
    """

    shapes: Annotated[Floats, "*batch components"]
    rates: Annotated[Floats, "*batch components"]
    weights: Annotated[Floats, "*batch components"]

    if TYPE_CHECKING:

        def __init__(self, shapes: ArrayLike, rates: ArrayLike, weights: ArrayLike) -> None: ...

    def __post_init__(self) -> None:
        self._check(shapes=self.shapes, rates=self.rates, weights=self.weights)
        for name, part in (("shapes", self.shapes), ("rates", self.rates)):
            require(name, part, (part > 0) | (self.weights == 0), "be positive")

    def components(self) -> Mixture:
        xp = namespace(self)
        shapes, rates = (xp.where(x > 0, x, 1.0) for x in (self.shapes, self.rates))
        return Mixture(self.weights, shapes / rates, 1 / shapes)


def as_gammas(rates: Mixture) -> GammaMixture:
    """The inverse of `components`, where no mean or dispersion is 0."""
    shapes = 1 / rates.dispersions
    return GammaMixture.unchecked(shapes=shapes, rates=shapes / rates.means, weights=rates.weights)
