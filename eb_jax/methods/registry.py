"""Methods by name. Each is imported on first use, so that none pays for another's libraries."""

import functools
import importlib
from typing import Any

from eb_jax.core.audience import PROGRAMMER, audience
from eb_jax.core.checks import require_setting
from eb_jax.methods.protocol import Method

# name: (module, class, settings)
METHODS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "auto": ("auto", "Auto", {}),
    "smooth": ("smooth", "Smooth", {}),
    "naive": ("naive", "Naive", {}),
    "npmle": ("npmle", "NPMLE", {}),
    "gamma": ("gamma", "Gamma", {}),
    "bayes": ("bayes", "Bayes", {}),
    "spline_plugin": ("spline", "Spline", {}),
    "spline_full": ("spline", "Spline", {"full": True}),
}


def resolve(method: str | Method) -> Method:
    """The settings object that a name stands for."""
    if isinstance(method, Method):
        return method
    objects = ", or a settings object such as NPMLE()" if audience() is PROGRAMMER else ""
    known = isinstance(method, str) and method in METHODS
    require_setting("method", method, known, f"be one of {', '.join(METHODS)}{objects}")
    return _named(method)


@functools.cache
def _named(method: str) -> Method:
    module, name, settings = METHODS[method]
    return getattr(importlib.import_module(f"eb_jax.methods.{module}"), name)(**settings)
