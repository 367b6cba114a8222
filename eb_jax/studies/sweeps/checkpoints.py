"""Keep a sweep's finished runs in a folder, one whole file a chunk."""

import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np

from eb_jax.core.errors import InputError, warn
from eb_jax.core.files import atomic_write
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.identity import FORMAT, compare, describe, fingerprint, suspect_methods
from eb_jax.studies.sweeps.spot_check import changed_methods
from eb_jax.studies.sweeps.table import SCORES, Results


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

    def __init__(self, folder: str | os.PathLike[str], design: SweepDesign) -> None:
        self.folder, self.design, self.fingerprint = Path(folder), design, fingerprint(design)
        if self.folder.exists() and not self.folder.is_dir():
            raise self._refusal("is a file, not a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        record, used = self.folder / "sweep.json", bool(self._chunks())
        if not record.exists() and used:
            raise self._refusal("holds results but no sweep.json to say whose they are")
        self.outdated, self.suspects = self._compare(record) if record.exists() else ([], [])
        if not record.exists() or (self.outdated and not used):
            self.outdated = []
            with atomic_write(record) as draft:
                draft.write_text(json.dumps(describe(design), indent=1))

    def _compare(self, record: Path) -> tuple[list[str], list[str]]:
        """The methods that have changed since the record was written, and those that may have."""
        try:
            stored = {"format": 1} | json.loads(record.read_text())
            newer = stored["format"] > FORMAT
            changed, outdated = ([], []) if newer else compare(self.design, stored)
        except (ValueError, TypeError, LookupError):
            raise self._refusal("has a damaged sweep.json") from None
        if newer:
            problem = f"has format {stored['format']}, and this eb_jax reads up to {FORMAT}"
            raise self._refusal(problem, "upgrade eb_jax")
        if changed:
            raise self._refusal(f"belongs to a sweep with other settings ({', '.join(changed)})")
        return outdated, suspect_methods(self.design, stored)

    def check_methods(self, results: Results, capacity: int) -> None:
        """Results of a method that has since changed may be returned, but never added to."""
        design, changed = self.design, self.outdated
        finished = len(results) == len(design.priors) * design.runs
        if not finished and not changed:
            changed = changed_methods(design, results, capacity, self.suspects)
        if not changed:
            return
        problem = f"was made when {', '.join(changed)} computed differently"
        if not finished:
            cure = "finish it with the code that began it, or name a new folder to start afresh"
            raise self._refusal(f"{problem}, so runs cannot be added to it", cure)
        warn(f"checkpoint {self.folder} {problem}; this is its table")

    def load(self) -> Results:
        """Those of the runs asked for that have been saved."""
        results: Results = {}
        for path in self._chunks():
            results |= self._read(path)
        return {key: scores for key, scores in results.items() if key[1] < self.design.runs}

    def _read(self, path: Path) -> Results:
        content, design, problem = path.read_bytes(), self.design, "belongs to another sweep"
        shape = len(design.sizes), len(design.methods), len(design.fixed_cost), len(SCORES)
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                # NumPy trusts an array's header, and may stop reading short of the checksum.
                if archive.testzip():
                    raise zipfile.BadZipFile
                owner = archive.comment  # none in format 1
            results = decode(content)
            if owner in (b"", self.fingerprint) and all(
                0 <= prior < len(design.priors) and run >= 0 and scores.shape == shape
                for (prior, run), scores in results.items()
            ):
                return results
        except Exception:  # zipfile and NumPy have a dozen errors for bytes they cannot read
            problem = "is damaged"
        cure = "delete it, and any runs that are missing will be repeated"
        raise InputError(f"{path} {problem}; {cure}", argument="checkpoint")

    def save(self, results: Results) -> None:
        """Add some runs."""
        prior, run = min(results)
        with atomic_write(self.folder / f"runs-{prior}-{run}-{len(results)}.npz") as draft:
            draft.write_bytes(encode(results))
            with zipfile.ZipFile(draft, "a") as archive:
                archive.comment = self.fingerprint

    def _chunks(self) -> list[Path]:
        return sorted(self.folder.glob("runs-*.npz"))

    def _refusal(self, problem: str, cure: str = "name a new folder to start afresh") -> InputError:
        return InputError(f"checkpoint {self.folder} {problem}; {cure}", argument="checkpoint")
