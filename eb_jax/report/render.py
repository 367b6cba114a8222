"""What every page shares: the templates, the formats of numbers, and the labels of its list."""

import base64
import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jinja2
import numpy as np

from eb_jax import __version__
from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.errors import InputError
from eb_jax.core.files import atomic_write
from eb_jax.core.precision import Array

_RECENT_PERIODS = 24


def label_columns(
    listed: Ints,
    size: int,
    history: Array | None,
    items: Sequence[Any] | None,
    notes: Sequence[str | None] | None,
    kept: Mapping[str, Sequence[Any]],
) -> dict[str, list[Any]]:
    """What every list shows of the `listed` items among `size`, besides its own numbers."""
    columns: dict[str, list[Any]] = {}
    if history is not None:
        columns["recent"] = _bar_heights(history[listed, -_RECENT_PERIODS:])
    names = range(size) if items is None else items
    columns["item"] = _texts("items", names, listed, size)
    if notes is not None and any(texts := _texts("notes", notes, listed, size)):
        columns["note"] = texts
    for position, values in enumerate(kept.values()):
        columns[f"kept{position}"] = _texts("columns", values, listed, size)
    if kept:
        columns["headings"] = list(map(str, kept))
    return columns


def _bar_heights(history: Array) -> list[str]:
    """A digit for each period, with 9 for the item's best, or a dash if it was not observed."""
    sold = np.nan_to_num(history)
    heights = np.ceil(9 * sold / np.maximum(sold.max(axis=1, keepdims=True), 1))
    letters = np.where(np.isnan(history), ord("-"), ord("0") + heights).astype(np.uint8, order="C")
    return letters.view(f"S{history.shape[1]}").ravel().astype(str).tolist()


def rows_of(columns: Mapping[str, Any], rows: Iterable[int]) -> list[dict[str, Any]]:
    return [{name: values[row] for name, values in columns.items()} for row in rows]


def rounded(values: Floats) -> Floats:
    """Digits beyond these would only make the page larger."""
    return values.round(max(4, 4 - int(np.log10(np.abs(values).max() or 1.0))))


def _texts(name: str, values: Sequence[Any], listed: Ints, items: int) -> list[str]:
    if len(every := list(values)) != items:
        problem = f"{name} must have one entry per item, but has {len(every):,} for {items:,} items"
        raise InputError(problem, argument=name)
    shown = (every[row] for row in listed.tolist())
    return ["" if v is None else f"{v:.10g}" if isinstance(v, float) else str(v) for v in shown]


def write_page(path: str | os.PathLike[str], name: str, **contents: Any) -> None:
    """Fill the template `name`, whole or not at all. With a `table`, it gets the list's script."""
    loader = jinja2.PackageLoader("eb_jax.report")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"amount": _amount, "whole": _whole, "percent": _percent}
    scripts = ["table.js", f"{name}.js"] if "table" in contents else []
    scripts[1:1] = ["fan.js"] if "fans" in contents.get("table", ()) else []
    script = "\n".join(loader.get_source(environment, file)[0] for file in scripts)
    html = environment.get_template(f"{name}.html").render(
        contents,
        style=loader.get_source(environment, "page.css")[0],
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    with atomic_write(path) as draft:
        draft.write_bytes(html.encode("utf-8", "replace"))


def _amount(value: float, sign: str = "") -> str:
    places = 0 if abs(value) >= 100 or value == 0 else 2
    return _typeset(value, sign, f",.{places}f")


def _whole(value: float, sign: str = "") -> str:
    return _typeset(value, sign, ",.0f")


def _percent(share: float, sign: str = "", unit: str = "%") -> str:
    return _typeset(100 * share, sign, ".1f") + unit * bool(np.isfinite(share))


def _typeset(value: float, sign: str, pattern: str) -> str:
    if not np.isfinite(value):
        return "n/a"
    text = format(float(value), f"{sign if value else ''}z{pattern}")
    return text.replace("-", "\N{MINUS SIGN}")
