"""`replenish` as users call it: where the fit knows its items' codes, labels are heeded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eb_jax.core.labels import is_a
from eb_jax.decisions.ordering import replenish as deciding
from eb_jax.workflow.labelled import in_place_of


@in_place_of(deciding.replenish)
def replenish(fit: Any, **settings: Any) -> deciding.Orders:
    codes = fit.items if is_a(fit, "eb_jax.history.model", "HistoryFit") else None
    if codes is not None:
        settings = {name: _in_order(name, value, codes) for name, value in settings.items()}
    return deciding.replenish(fit, **settings)


def _in_order(name: str, value: Any, codes: np.ndarray) -> Any:
    if not isinstance(value, Mapping) and not is_a(value, "pandas", "Series", "DataFrame"):
        return value
    from eb_jax.workflow.inputs import by_code

    if not is_a(value, "pandas", "DataFrame"):
        return by_code(name, value, codes)
    columns = [by_code(name, column, codes) for _, column in value.items()]
    return np.array(columns, float).reshape(-1, len(codes)).T
