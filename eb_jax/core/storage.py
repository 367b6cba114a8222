"""Save fits: a ZIP archive of one JSON description and plain `.npy` arrays.

The format is in docs/reference/saved-fits.md. Reading it needs every kind of fit, and so is done
above them all, in `workflow/load.py`.
"""

import dataclasses
import json
import os
import zipfile
from typing import Any

import jax
import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.core.files import atomic_write
from eb_jax.core.records import Record

FORMAT = "eb_jax fit"
VERSION = 3
MAX_BYTES = 2**33
DESCRIPTION = "fit.json"
NUMBER_KINDS = "biuf"

# The only classes that a file can name. A class may move; its name here must never change.
KINDS = {
    "bayes_fit": "methods.bayes.fits.BayesFit",
    "censored_histogram": "core.histogram.Censored",
    "discrete_prior": "distributions.priors.DiscretePrior",
    "effect_term": "methods.effects.AttributeTerm",
    "effects": "methods.effects.AttributeEffects",
    "fit": "methods.result.Fit",
    "full_spline_fit": "methods.spline.fits.FullSplineFit",
    "gamma_mixture": "distributions.priors.GammaMixture",
    "history_belief": "history.filter.filtering.Belief",
    "history_calendar": "history.data.calendar.Calendar",
    "history_counts": "history.filter.filtering.Counts",
    "history_course": "history.catalogue.course.Course",
    "history_driver": "history.data.drivers.Driver",
    "history_dynamics": "history.filter.dynamics.Dynamics",
    "history_effect_3": "history.effects.effects.Effect",
    "history_effects": "history.effects.effects.Effects",
    "history_fit_2": "history.model.HistoryFit",
    "history_forecaster_3": "history.forecaster.Forecaster",
    "history_index": "history.catalogue.decomposition.Index",
    "history_network_3": "history.network.network.Network",
    "history_state_3": "history.filter.tracking.State",
    "history_suspect": "history.filter.detection.Suspect",
    "history_trade": "history.data.closures.Trade",
    "history_trend": "history.catalogue.trend.Trend",
    "history_weights_3": "history.network.network.Weights",
    "histogram": "core.histogram.Histogram",
    "naive_fit": "methods.naive.NaiveFit",
    "spline_fit": "methods.spline.fits.SplineFit",
}
# Kinds that are no longer written, and the function that converts each one's fields. One without a
# function is a part of another, which reads it.
RETIRED = {
    "history_fit": "history.migration.version_1.fit",
    "history_forecaster_1": "history.migration.version_1.forecaster",
    "history_forecaster": "history.migration.version_2.forecaster",
    "history_effect": "history.migration.version_2.effect",
    **dict.fromkeys(["history_kinds", "history_outlook", "history_kinds_2", "history_state"]),
    **dict.fromkeys(["history_evidence", "history_averages", "history_network", "history_weights"]),
}


def added(default: Any = None, *, static: bool = False) -> Any:
    """A field that files of version 1 lack; they load with `default` in it."""
    return dataclasses.field(default=default, metadata={"added": True, "static": static})


class Saved(Record):
    """A record that users can keep in a file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this fit to `path`, whole or not at all; `eb_jax.load` reads it back."""
        arrays: dict[str, np.ndarray] = {}
        description = {"format": FORMAT, "version": VERSION, "fit": _describe(self, "fit", arrays)}
        require_size(sum(array.nbytes for array in arrays.values()), "this fit")
        with atomic_write(path) as draft, zipfile.ZipFile(draft, "w") as archive:
            # A bare ZipInfo carries no time, so the same fit always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(DESCRIPTION), json.dumps(description, indent=1))
            for name, array in arrays.items():
                large = array.nbytes > 2**30
                with archive.open(zipfile.ZipInfo(name), "w", force_zip64=large) as member:
                    np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _describe(value: Any, place: str, arrays: dict[str, np.ndarray]) -> Any:
    """`value` as JSON, with its arrays moved to `arrays` under names that start with `place`."""

    def each(parts: dict[Any, Any]) -> dict[Any, Any]:
        return {key: _describe(part, f"{place}.{key}", arrays) for key, part in parts.items()}

    if isinstance(value, jax.core.Tracer):
        raise InputError("a fit cannot be saved under jit or vmap: return it first")
    if value is None or type(value) in (str, bool, int):
        return value
    if isinstance(value, float | np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        if array.dtype.kind in NUMBER_KINDS:
            arrays[f"{place}.npy"] = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
            return {"array": f"{place}.npy"}
        if array.ndim == 1 and all(type(text) is str for text in array.tolist()):
            arrays[f"{place}.npy"] = np.frombuffer(json.dumps(array.tolist()).encode(), np.uint8)
            return {"texts": f"{place}.npy"}
    if type(value) in (tuple, list):
        return {type(value).__name__: list(each(dict(enumerate(value))).values())}
    if type(value) is dict and all(type(key) is str for key in value):
        return {"dict": each(value)}
    home = f"{type(value).__module__}.{type(value).__qualname__}"
    for kind, known in KINDS.items():
        if home == f"eb_jax.{known}":
            fields = {name: getattr(value, name) for name in field_names(type(value))}
            return {"kind": kind, "fields": each(fields)}
    raise InputError(f"cannot save {place}: the format has no place for a {type(value).__name__}")


def require_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} holds {size:,} bytes, over the limit of {MAX_BYTES:,}")


def field_names(cls: Any) -> list[str]:
    """Of a record or a named tuple."""
    return [f.name for f in dataclasses.fields(cls)] if issubclass(cls, Record) else [*cls._fields]
