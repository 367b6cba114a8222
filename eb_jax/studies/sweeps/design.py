"""A sweep's settings, checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eb_jax.core.arrays import ArrayLike
from eb_jax.core.checks import (
    as_amounts,
    as_counts,
    require_positive,
    require_seed,
    require_setting,
)
from eb_jax.core.errors import InputError
from eb_jax.distributions.priors import Prior
from eb_jax.methods.protocol import Method
from eb_jax.methods.registry import resolve
from eb_jax.studies.sweeps.true_priors import as_prior

_MAX_SIZE = 10**7


class SweepDesign(NamedTuple):
    """Everything that a sweep's results depend on, checked. A method of None is the oracle."""

    priors: dict[str, Prior]
    sizes: list[int]
    methods: dict[str, Method | None]
    runs: int
    revenue: float
    cost: tuple[float, float]
    fixed_cost: list[float]
    exposure: float
    horizon: float
    seed: int


def checked_design(
    priors: Any,
    sizes: ArrayLike,
    methods: Any,
    runs: int,
    revenue: float,
    cost: ArrayLike,
    fixed_cost: ArrayLike,
    exposure: float,
    horizon: float,
    seed: int,
) -> SweepDesign:
    """The arguments of `sweep`, or an error naming the one at fault."""
    require_positive("runs", runs, whole=True)
    require_seed(seed)
    for name, value in (("revenue", revenue), ("exposure", exposure), ("horizon", horizon)):
        require_positive(name, value)
    sizes = _listed("sizes", as_counts("sizes", sizes, _MAX_SIZE))
    require_positive("sizes", min(sizes))
    bounds = as_amounts("cost", cost)
    ordered = bounds.shape in ((), (2,)) and 0 < bounds.flat[0] <= bounds.flat[-1]
    require_setting("cost", cost, ordered, "be a positive number or a range (low, high)")
    return SweepDesign(
        priors={
            label: as_prior(prior, exposure + horizon)
            for label, prior in _labelled("priors", priors).items()
        },
        sizes=sizes,
        methods={
            label: None if isinstance(method, str) and method == "oracle" else resolve(method)
            for label, method in _labelled("methods", methods).items()
        },
        runs=int(runs),
        revenue=float(revenue),
        cost=(float(bounds.flat[0]), float(bounds.flat[-1])),
        fixed_cost=_listed("fixed_cost", as_amounts("fixed_cost", fixed_cost)),
        exposure=float(exposure),
        horizon=float(horizon),
        seed=int(seed),
    )


def _listed(name: str, values: np.ndarray) -> list[Any]:
    if values.ndim > 1 or not 0 < values.size == np.unique(values).size:
        raise InputError(f"{name} must be one number or a list without repeats", argument=name)
    return values.ravel().tolist()


def _labelled(name: str, given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = [(str(label), entry) for label, entry in given.items()]
    else:
        entries = given if isinstance(given, list | tuple | np.ndarray) else [given]
        pairs = [
            (str(entry) if isinstance(entry, str) else getattr(entry, "name", f"prior {at}"), entry)
            for at, entry in enumerate(entries)
        ]
    if not 0 < len(pairs) == len(dict(pairs)):
        raise InputError(
            f"{name} must have at least one entry and no two of one name (a dict gives labels), "
            f"but found {[label for label, _ in pairs]}",
            argument=name,
        )
    return dict(pairs)
