"""Empirical Bayes demand distributions and stock plans for slow-moving items, on JAX.

>>> import eb_jax as eb
>>> sales = [0, 0, 0, 0, 1, 1, 2, 3, 6, 9]
>>> demand = eb.fit(sales, method="npmle").predict(sales)
>>> eb.newsvendor(demand, revenue=1.0, cost=0.6, fixed_cost=0.2).quantity
array([0, 0, 0, 0, 0, 0, 0, 0, 6, 6])
"""

import ast
import importlib
from pathlib import Path
from typing import Any

__version__ = "0.3.0"

# __init__.pyi lists the names. They load on first use, so `eb-jax --help` does not wait for JAX.
_HOMES = {
    alias.name: line.module
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(line, ast.ImportFrom)
    for alias in line.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eb_jax' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
