"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has finished without error."""
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        yield Path(path)  # a device or a pipe must be written to, never replaced
        return
    target = Path(path).resolve()  # write through a symbolic link, not over it
    draft = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:  # from before the draft exists, as Ctrl-C may come at any moment
        try:
            # The file to be replaced may be private. Its mode is copied once the draft is whole.
            draft.touch(0o600 if target.is_file() else 0o666, exist_ok=False)
        except OSError as error:
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):  # it has been moved, or could not be made
            draft.unlink()
