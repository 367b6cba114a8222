"""What a model of a history is told besides the sales."""

from typing import Any, TypedDict

import numpy as np

from eb_jax.core.arrays import ArrayLike, Named


class Covariates(TypedDict, total=False):
    """The keywords of `fit_history`, which every call that fits a history hands on whole."""

    dates: ArrayLike | None
    attributes: Named | None
    drivers: Named | None
    holidays: str | None
    sold_out: Any  # an array, or until it has been aligned, a frame


def of_items(covariates: Covariates, items: np.ndarray | slice) -> Covariates:
    """Aligned covariates, for some of the items."""

    def cut(values: Any, dimensions: int) -> Any:
        whole = isinstance(items, slice) or np.ndim(values) < dimensions or len(values) == 1
        return values if whole else np.asarray(values)[items]

    def each(columns: Any, dimensions: int) -> Named | None:
        return columns and {name: cut(values, dimensions) for name, values in columns.items()}

    return covariates | Covariates(
        attributes=each(covariates.get("attributes"), 1),
        drivers=each(covariates.get("drivers"), 2),
        sold_out=cut(covariates.get("sold_out"), 1),
    )
