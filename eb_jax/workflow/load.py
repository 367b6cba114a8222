"""Read a saved fit. Nothing in a file is ever run, unpickled or imported."""

import dataclasses
import importlib
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.core.labels import is_a
from eb_jax.core.records import Record
from eb_jax.core.storage import (
    DESCRIPTION,
    FORMAT,
    KINDS,
    NUMBER_KINDS,
    RETIRED,
    VERSION,
    Saved,
    field_names,
    require_size,
)

if TYPE_CHECKING:
    from eb_jax.methods.result import Fit
    from eb_jax.workflow.steps.labelled_fit import LabelledFit

_MAX_DESCRIPTION_BYTES = 2**20
# What zipfile, json and NumPy raise on bytes that are not what they should be.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError, SyntaxError),
)


def load(path: str | os.PathLike[str]) -> "Fit | LabelledFit":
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
            problem = str(error)
        except _DAMAGE as error:
            problem = f"it is truncated or corrupt ({error!s:.200})"
    raise InputError(f"cannot load {os.fspath(path)}: {problem}", argument="path")


def _read(file: IO[bytes]) -> Any:
    start = file.read(4)
    if not b"PK\x03\x04".startswith(start):
        raise InputError("it is not a saved eb_jax fit")
    size = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        unread = {member.filename: member for member in archive.infolist()}
        if DESCRIPTION not in unread:
            raise InputError(f"it is not a saved eb_jax fit, or is corrupt: no {DESCRIPTION}")
        if unread[DESCRIPTION].file_size > _MAX_DESCRIPTION_BYTES:
            raise InputError(f"its {DESCRIPTION} is over {_MAX_DESCRIPTION_BYTES:,} bytes long")
        description = json.loads(archive.read(DESCRIPTION))
        _require_known_version(description)
        unpacked = sum(member.file_size for member in unread.values())
        require_size(unpacked, "it")
        if unpacked > size:
            raise InputError(f"it is corrupt or was repacked: {size:,} bytes claim {unpacked:,}")
        fit = _rebuild(description["fit"], archive, unread)
    if not isinstance(fit, Saved):
        raise ValueError("it describes no fit")
    if is_a(fit, "eb_jax.history.model", "HistoryFit"):  # which a fit of totals does not import
        return _named("workflow.steps.labelled_fit.LabelledFit")._of(fit)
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
        case {"kind": str(kind), "fields": dict(parts)} if kind in RETIRED:
            convert = RETIRED[kind]
            return (_named(convert) if convert else SimpleNamespace)(**each(parts))
        case {"kind": str(kind), "fields": dict(parts)}:
            return _builder(kind, set(parts))(**each(parts))
    raise ValueError(f"unexpected {node!r}")


def _named(home: str) -> Any:
    module, _, name = home.rpartition(".")
    return getattr(importlib.import_module(f"eb_jax.{module}"), name)


def _builder(kind: str, given: set[str]) -> Callable[..., Any]:
    """What makes one of this kind from these fields, and those that an earlier version lacks."""
    newer = "it was saved by a newer eb_jax, or is corrupt: unknown"
    if kind not in KINDS:
        raise InputError(f"{newer} kind {kind!r:.60}")
    cls = _named(KINDS[kind])
    fields = dataclasses.fields(cls) if issubclass(cls, Record) else ()
    added = {field.name: field.default for field in fields if field.metadata.get("added")}
    if unknown := given.difference(field_names(cls)):
        raise InputError(f"{newer} field {min(unknown)!r:.60} of {kind}")
    if missing := set(field_names(cls)) - given - set(added):
        raise ValueError(f"{kind} lacks {min(missing)}")
    return partial(cls.unchecked, **added) if issubclass(cls, Record) else cls


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """The header is checked first: NumPy would set aside whatever memory it asks for."""
    with archive.open(member) as stream:
        version = np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        fits = math.prod(shape) * dtype.itemsize == member.file_size - stream.tell()
        if version != (1, 0) or dtype.kind not in NUMBER_KINDS or not fits:
            raise ValueError(f"{member.filename} is not the array of numbers that it claims to be")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)[()]
