"""What makes two sweeps the same one: the record in a checkpoint's sweep.json.

Format 1 has no "format", "revisions" or "auto", and its "version" and "runs" are ignored.
"""

import dataclasses
import hashlib
import json
import re
from typing import Any

import numpy as np

from eb_jax.methods.protocol import Method
from eb_jax.methods.registry import resolve
from eb_jax.methods.smooth import Smooth
from eb_jax.studies.sweeps.design import SweepDesign

FORMAT = 2
_AUTO_IN_FORMAT_1 = ["Smooth", [["penalty", "1.25"], ["max_iterations", 200]]]


def describe(design: SweepDesign) -> dict[str, Any]:
    """All that a run's scores depend on, as JSON values."""
    methods = design.methods.items()
    return {
        "format": FORMAT,
        **{name: _as_json(value) for name, value in design._asdict().items() if name != "runs"},
        "revisions": {label: getattr(method, "_revision", 1) for label, method in methods},
        "auto": [label for label, method in methods if method is resolve("auto")],
    }


def fingerprint(design: SweepDesign) -> bytes:
    """Marks a sweep's files as its own. Methods count by label, since their settings may grow."""
    settings = design._asdict() | {"runs": None, "methods": list(design.methods)}
    return hashlib.sha256(json.dumps(_as_json(settings)).encode()).hexdigest()[:16].encode()


def compare(design: SweepDesign, stored: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The settings that differ from a stored record's, and the methods that have changed since."""
    methods = dict(stored["methods"])
    if stored["format"] == 1:
        auto = [label for label, method in methods.items() if method == _AUTO_IN_FORMAT_1]
        stored = stored | {"revisions": dict.fromkeys(methods, 1), "auto": auto}
    now = describe(design)
    same = {name: now[name] == stored[name] for name in design._fields if name != "runs"}
    outdated = []
    if list(methods) == list(design.methods):
        same["methods"] = True
        for label, method in design.methods.items():
            if _matches(method, methods[label]):
                outdated += [label] * (stored["revisions"][label] != now["revisions"][label])
            elif label in stored["auto"] and label in now["auto"]:
                outdated.append(label)  # the same request, which has come to mean another method
            else:
                same["methods"] = False
    return [name for name in same if not same[name]], outdated


def suspect_methods(design: SweepDesign, stored: dict[str, Any]) -> list[str]:
    """Those that have changed on too few catalogues to raise their revision or fail a spot check.

    Since format 1, `Smooth` follows a lone best-seller among many items of nearly one rate.
    """
    smooth = [label for label, method in design.methods.items() if isinstance(method, Smooth)]
    return smooth if stored["format"] == 1 else []


def _matches(method: Method | None, stored: Any) -> bool:
    """Whether these are the settings stored, but for fields added since, at their defaults."""
    if method is None or stored is None or isinstance(stored, str):
        return _as_json(method) == stored or (callable(method) and _as_text(method) == stored)
    kind, fields = _as_json(method)
    declared: tuple[Any, ...] = (
        dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    )
    defaults = {field.name: _as_json(_default(field)) for field in declared}
    return kind == stored[0] and dict(fields) == defaults | dict(stored[1])


def _default(field: dataclasses.Field[Any]) -> Any:
    return field.default_factory() if callable(field.default_factory) else field.default


def _as_json(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    if isinstance(value, dict):  # as pairs, because order matters
        return [[str(name), _as_json(entry)] for name, entry in value.items()]
    if hasattr(value, "__array__") or isinstance(value, float):
        # Ten digits, since machines differ in the last bits of a prior's quadrature.
        digits = " ".join(f"{number:.10g}" for number in np.ravel(value).tolist())
        return digits if len(digits) <= 64 else hashlib.sha256(digits.encode()).hexdigest()
    if isinstance(value, Method) or (hasattr(value, "__dict__") and not callable(value)):
        return [type(value).__qualname__, _as_json(_attributes(value))]
    return _as_text(value)


def _attributes(value: object) -> dict[str, Any]:
    """Unlike `vars`, with those in `__slots__`."""
    state: Any = object.__getstate__(value)
    return dict(vars(value)) | (state[1] if isinstance(state, tuple) else {})


def _as_text(value: object) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
