"""Save and load fits: a ZIP archive of one JSON description and plain `.npy` arrays.

Nothing in a file is ever run, unpickled or imported. The format: docs/reference/saved-fits.md.
"""

import dataclasses
import importlib
import json
import math
import os
import tokenize
import zipfile
import zlib
from typing import IO, TYPE_CHECKING, Any

import jax
import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.core.files import atomic_write
from eb_jax.core.records import Record

if TYPE_CHECKING:
    from eb_jax.history.model import HistoryFit
    from eb_jax.methods.result import Fit

FORMAT = "eb_jax fit"
VERSION = 2
MAX_BYTES = 2**33
_MAX_DESCRIPTION_BYTES = 2**20
_DESCRIPTION = "fit.json"
_NUMBER_KINDS = "biuf"

# The only classes that a file can name. A class may move; its name here must never change.
KINDS = {
    "bayes_fit": "methods.bayes.fits.BayesFit",
    "censored_histogram": "core.histogram.Censored",
    "discrete_prior": "distributions.priors.DiscretePrior",
    "effect_term": "methods.effects.Term",
    "effects": "methods.effects.Effects",
    "fit": "methods.result.Fit",
    "full_spline_fit": "methods.spline.fits.FullSplineFit",
    "gamma_mixture": "distributions.priors.GammaMixture",
    "history_averages": "history.filter.tracking.Averages",
    "history_calendar": "history.data.calendar.Calendar",
    "history_driver": "history.data.drivers.Driver",
    "history_effect": "history.effects.effects.Effect",
    "history_effects": "history.effects.effects.Effects",
    "history_evidence": "history.filter.filtering.Evidence",
    "history_fit_2": "history.model.HistoryFit",
    "history_forecaster": "history.forecaster.Forecaster",
    "history_forecaster_1": "history.version_1.Forecaster",
    "history_kinds": "history.version_1.Kinds",
    "history_kinds_2": "history.filter.dynamics.Kinds",
    "history_network": "history.network.network.Network",
    "history_outlook": "history.version_1.Outlook",
    "history_state": "history.filter.tracking.State",
    "history_trade": "history.data.closures.Trade",
    "history_trend": "history.catalogue.trend.Trend",
    "history_weights": "history.network.network.Weights",
    "histogram": "core.histogram.Histogram",
    "naive_fit": "methods.naive.NaiveFit",
    "spline_fit": "methods.spline.fits.SplineFit",
}
# Kinds that are no longer written: what each becomes, and the function that converts its fields.
_RETIRED = {"history_fit": ("history_fit_2", "history.version_1.migrate")}

# What zipfile, json and NumPy raise on bytes that are not what they should be.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError, SyntaxError),
)


def added(default: Any = None, *, static: bool = False) -> Any:
    """A field that files of version 1 lack; they load with `default` in it."""
    return dataclasses.field(default=default, metadata={"added": True, "static": static})


class Saved(Record):
    """A record that users can keep in a file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this fit to `path`, whole or not at all; `eb_jax.load` reads it back."""
        arrays: dict[str, np.ndarray] = {}
        description = {"format": FORMAT, "version": VERSION, "fit": _describe(self, "fit", arrays)}
        _require_size(sum(array.nbytes for array in arrays.values()), "this fit")
        with atomic_write(path) as draft, zipfile.ZipFile(draft, "w") as archive:
            # A bare ZipInfo carries no time, so the same fit always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(_DESCRIPTION), json.dumps(description, indent=1))
            for name, array in arrays.items():
                large = array.nbytes > 2**30
                with archive.open(zipfile.ZipInfo(name), "w", force_zip64=large) as member:
                    np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def load(path: str | os.PathLike[str]) -> "Fit | HistoryFit":
    """The fit that `fit.save(path)` wrote, of whichever kind. It predicts exactly as before.

    >>> import tempfile, eb_jax as eb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     eb.fit([0, 1, 8], method="naive").save(f"{folder}/fit.ebfit")
    ...     eb.load(f"{folder}/fit.ebfit").predict([3]).mean()
    array([3.])
    """
    with open(path, "rb") as file:
        try:
            return _read(file)
        except InputError as error:
            raise InputError(f"cannot load {os.fspath(path)}: {error}", argument="path") from None
        except _DAMAGE as error:
            raise InputError(
                f"cannot load {os.fspath(path)}: it is truncated or corrupt ({error!s:.200})",
                argument="path",
            ) from None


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
        if array.dtype.kind in _NUMBER_KINDS:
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
            fields = {name: getattr(value, name) for name in _fields(type(value))}
            return {"kind": kind, "fields": each(fields)}
    raise InputError(f"cannot save {place}: the format has no place for a {type(value).__name__}")


def _read(file: IO[bytes]) -> Any:
    start = file.read(4)
    if not b"PK\x03\x04".startswith(start):
        raise InputError("it is not a saved eb_jax fit")
    size = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        unread = {member.filename: member for member in archive.infolist()}
        if _DESCRIPTION not in unread:
            raise InputError(f"it is not a saved eb_jax fit, or is corrupt: no {_DESCRIPTION}")
        if unread[_DESCRIPTION].file_size > _MAX_DESCRIPTION_BYTES:
            raise InputError(f"its {_DESCRIPTION} is over {_MAX_DESCRIPTION_BYTES:,} bytes long")
        description = json.loads(archive.read(_DESCRIPTION))
        _require_known_version(description)
        unpacked = sum(member.file_size for member in unread.values())
        _require_size(unpacked, "it")
        if unpacked > size:
            raise InputError(f"it is corrupt or was repacked: {size:,} bytes claim {unpacked:,}")
        fit = _rebuild(description["fit"], archive, unread)
    if not isinstance(fit, Saved):
        raise ValueError("it describes no fit")
    return fit


def _require_known_version(description: Any) -> None:
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        raise InputError("it is not a saved eb_jax fit")
    if type(version := description["version"]) is not int or version < 1:
        raise ValueError(f"version {version!r}")
    if version > VERSION:
        raise InputError(
            f"it is in format version {version}, which is newer than this eb_jax can read "
            f"(version {VERSION}); upgrade eb_jax"
        )


def _require_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} holds {size:,} bytes, over the limit of {MAX_BYTES:,}")


def _rebuild(node: Any, archive: zipfile.ZipFile, unread: dict[str, zipfile.ZipInfo]) -> Any:
    def each(parts: dict[str, Any]) -> dict[str, Any]:
        return {key: _rebuild(part, archive, unread) for key, part in parts.items()}

    match node:
        case None | str() | bool() | int():
            return node
        case {"array": str(name)}:
            return _read_array(archive, unread.pop(name))
        case {"texts": str(name)}:
            return np.array(json.loads(_read_array(archive, unread.pop(name)).tobytes()), object)
        case {"list": list(parts)} | {"tuple": list(parts)}:
            items = [_rebuild(part, archive, unread) for part in parts]
            return items if "list" in node else tuple(items)
        case {"dict": dict(parts)}:
            return each(parts)
        case {"kind": str(kind), "fields": dict(parts)} if kind in _RETIRED:
            successor, migration = _RETIRED[kind]
            return _named(KINDS[successor]).unchecked(**_named(migration)(each(parts)))
        case {"kind": str(kind), "fields": dict(parts)}:
            cls = _class_of(kind, set(parts))
            return (cls.unchecked if issubclass(cls, Record) else cls)(**_added(cls) | each(parts))
    raise ValueError(f"unexpected {node!r}")


def _named(home: str) -> Any:
    module, _, name = home.rpartition(".")
    return getattr(importlib.import_module(f"eb_jax.{module}"), name)


def _class_of(kind: str, given: set[str]) -> Any:
    newer = "it was saved by a newer eb_jax, or is corrupt: unknown"
    if kind not in KINDS:
        raise InputError(f"{newer} kind {kind!r:.60}")
    cls = _named(KINDS[kind])
    if unknown := given.difference(_fields(cls)):
        raise InputError(f"{newer} field {min(unknown)!r:.60} of {kind}")
    if missing := set(_fields(cls)) - given - set(_added(cls)):
        raise ValueError(f"{kind} lacks {min(missing)}")
    return cls


def _fields(cls: Any) -> list[str]:
    """Of a record or a named tuple."""
    return [f.name for f in dataclasses.fields(cls)] if issubclass(cls, Record) else [*cls._fields]


def _added(cls: Any) -> dict[str, Any]:
    """What to put in the fields that a file of an earlier version lacks."""
    if not issubclass(cls, Record):
        return {}
    return {f.name: f.default for f in dataclasses.fields(cls) if f.metadata.get("added")}


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """The header is checked first: NumPy would set aside whatever memory it asks for."""
    with archive.open(member) as stream:
        version = np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        fits = math.prod(shape) * dtype.itemsize == member.file_size - stream.tell()
        if version != (1, 0) or dtype.kind not in _NUMBER_KINDS or not fits:
            raise ValueError(f"{member.filename} is not the array of numbers that it claims to be")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)[()]
