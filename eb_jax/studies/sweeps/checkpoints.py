"""Keep a sweep's finished runs in a folder, one whole file a chunk."""

import io
import json
import os
import warnings
import zipfile
from pathlib import Path

import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.core.files import atomic_write
from eb_jax.core.precision import Array
from eb_jax.studies.sweeps.design import Design
from eb_jax.studies.sweeps.identity import FORMAT, compare, describe

# The scores of each (prior, run). Keyed so, a run cannot be counted twice.
Results = dict[tuple[int, int], Array]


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
    """A folder that belongs to one sweep, of any number of runs. Other settings are refused."""

    def __init__(self, folder: str | os.PathLike[str], design: Design) -> None:
        self.folder, self.runs = Path(folder), design.runs
        if self.folder.exists() and not self.folder.is_dir():
            raise self._refusal("is a file, not a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        record, used = self.folder / "sweep.json", bool(self._chunks())
        if not record.exists() and used:
            raise self._refusal("holds results but no sweep.json to say whose they are")
        self.outdated = self._outdated_methods(record, design) if record.exists() else []
        if not record.exists() or (self.outdated and not used):
            self.outdated = []
            with atomic_write(record) as draft:
                draft.write_text(json.dumps(describe(design), indent=1))

    def _outdated_methods(self, record: Path, design: Design) -> list[str]:
        try:
            stored = {"format": 1} | json.loads(record.read_text())
            newer = stored["format"] > FORMAT
            changed, outdated = ([], []) if newer else compare(design, stored)
        except (ValueError, TypeError, KeyError):
            raise self._refusal("has a damaged sweep.json") from None
        if newer:
            raise self._refusal(
                f"has format {stored['format']}, and this eb_jax reads up to {FORMAT}",
                "upgrade eb_jax",
            )
        if changed:
            raise self._refusal(f"belongs to a sweep with other settings ({', '.join(changed)})")
        return outdated

    def check_methods(self, finished: bool) -> None:
        """Results of a method that has since changed may be returned, but never added to."""
        if not self.outdated:
            return
        problem = f"was made when {', '.join(self.outdated)} computed differently"
        if not finished:
            raise self._refusal(
                f"{problem}, so runs cannot be added to it",
                "finish it with the eb_jax that began it, or name a new folder to start afresh",
            )
        warnings.warn(f"checkpoint {self.folder} {problem}; this is its table", stacklevel=3)

    def load(self) -> Results:
        """Those of the runs asked for that have been saved."""
        results: Results = {}
        for path in self._chunks():
            try:
                results |= decode(path.read_bytes())
            except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
                raise InputError(
                    f"{path} is damaged; delete it, and its runs will be repeated",
                    argument="checkpoint",
                ) from None
        return {key: scores for key, scores in results.items() if key[1] < self.runs}

    def save(self, results: Results) -> None:
        """Add some runs."""
        prior, run = min(results)
        with atomic_write(self.folder / f"runs-{prior}-{run}-{len(results)}.npz") as draft:
            draft.write_bytes(encode(results))

    def _chunks(self) -> list[Path]:
        return sorted(self.folder.glob("runs-*.npz"))

    def _refusal(self, problem: str, cure: str = "name a new folder to start afresh") -> InputError:
        return InputError(f"checkpoint {self.folder} {problem}; {cure}", argument="checkpoint")
