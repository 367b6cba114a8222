"""The last release's source, to take turns with."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "6e77f96"
ROOT = Path(__file__).parents[2]


@contextmanager
def released() -> Iterator[Path | None]:
    """A folder that holds its package; None if this clone's history lacks it."""
    archive = subprocess.run(["git", "archive", RELEASE, "eb_jax"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"Commit {RELEASE} is not in this clone, so it is not timed.")
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)
