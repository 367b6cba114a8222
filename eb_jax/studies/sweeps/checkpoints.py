"""Keep a sweep's finished runs in a folder, one whole file a chunk."""

import hashlib
import io
import json
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import eb_jax
from eb_jax.core.errors import InputError
from eb_jax.core.files import atomic_write
from eb_jax.core.precision import Array
from eb_jax.studies.sweeps.design import Design

# The scores of each (prior, run). Keyed so, a run cannot be counted twice.
Results = dict[tuple[int, int], Array]


def describe(design: Design) -> dict[str, Any]:
    """The settings as JSON values, equal only for sweeps that give the same results."""
    return {"version": eb_jax.__version__} | {
        name: _as_json(value) for name, value in design._asdict().items()
    }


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
    if hasattr(value, "__dict__") and not callable(value):
        return [type(value).__qualname__, _as_json(vars(value))]
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def differences(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    """The names of the settings on which two descriptions differ."""
    return ", ".join(name for name in ours if ours[name] != theirs.get(name))


def encode(results: Results) -> bytes:
    """Results as the bytes of an npz file."""
    buffer = io.BytesIO()
    np.savez(buffer, keys=np.array(list(results)), scores=np.array(list(results.values())))
    return buffer.getvalue()


def decode(content: bytes) -> Results:
    """The inverse of `encode`."""
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        return dict(zip(map(tuple, stored["keys"].tolist()), stored["scores"], strict=True))


class Checkpoint:
    """A folder that belongs to one sweep. Opening it with other settings is refused."""

    def __init__(self, folder: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        self.folder = Path(folder)
        if self.folder.exists() and not self.folder.is_dir():
            raise self._refusal("is a file, not a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        record, used = self.folder / "sweep.json", bool(self._chunks())
        if not record.exists():
            if used:
                raise self._refusal("holds results but no sweep.json to say whose they are")
            with atomic_write(record) as draft:
                draft.write_text(json.dumps(settings, indent=1))
        try:
            changed = differences(settings, dict(json.loads(record.read_text())))
        except (ValueError, TypeError):
            raise self._refusal("has a damaged sweep.json") from None
        if changed:
            raise self._refusal(f"belongs to a sweep with other settings ({changed})")

    def load(self) -> Results:
        """Every run saved so far."""
        results: Results = {}
        for path in self._chunks():
            try:
                results |= decode(path.read_bytes())
            except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
                raise InputError(
                    f"{path} is damaged; delete it, and its runs will be repeated",
                    argument="checkpoint",
                ) from None
        return results

    def save(self, results: Results) -> None:
        """Add some runs."""
        prior, run = min(results)
        with atomic_write(self.folder / f"runs-{prior}-{run}-{len(results)}.npz") as draft:
            draft.write_bytes(encode(results))

    def _chunks(self) -> list[Path]:
        return sorted(self.folder.glob("runs-*.npz"))

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"checkpoint {self.folder} {problem}; name a new folder to start afresh",
            argument="checkpoint",
        )
