"""Keep compiled kernels between runs. This module does not import JAX, so `--help` need not."""

import atexit
import glob
import os
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from eb_jax.core.errors import InputError

CACHE_WARNING = ".*compilation cache"
_FOLDER = "jax_compilation_cache_dir"


def cache_kernels(
    folder: str | os.PathLike[str] | None = None, max_bytes: int = 2**30
) -> Path | None:
    """Keep compiled kernels on disk, so that later runs of a script start quickly.

    This turns on JAX's compilation cache for the whole process. A cache that is damaged,
    read-only or in use by another process costs only time.

    Args:
        folder: By default the command's own, in your cache directory; or the one that you have
            already given to JAX, which is then never pruned. It holds code that will be run, so
            nobody else should be able to write to it.
        max_bytes: The kernels used longest ago are deleted down to this, now and at exit.

    Returns:
        The folder, or None if it could not be made.

    >>> import eb_jax as eb
    >>> folder = eb.cache_kernels()  # doctest: +SKIP
    """
    if isinstance(max_bytes, bool) or not isinstance(max_bytes, int | float) or not max_bytes > 0:
        problem = f"max_bytes must be a positive number, but found {max_bytes!r}"
        raise InputError(problem, argument="max_bytes")
    # Kernels are traced on every run, and recording each operation's Python stack slows that.
    _configure("jax_traceback_in_locations_limit", 0)
    _configure("jax_persistent_cache_min_compile_time_secs", 0)
    # On some Intel CPUs, jax 0.10.1 logs a false error of a thousand characters for each kernel.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    _heal_unnoticed()
    if folder is None and (given := _setting(_FOLDER)):
        return Path(given)
    try:
        path = Path(_user_cache() / "eb-jax" if folder is None else folder).expanduser().absolute()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no home or no room: compile each time instead
        return None
    _prune(path, max_bytes)
    atexit.register(_prune, path, max_bytes)
    _configure(_FOLDER, str(path))
    if "jax" in sys.modules:  # it may have decided already that there is no cache
        from jax.experimental.compilation_cache import compilation_cache

        compilation_cache.reset_cache()
    return path


def healed(warning: str) -> bool:
    """Whether a warning is the cache's. An unreadable entry goes, as JAX never overwrites one."""
    found = re.search(r"Error reading persistent compilation cache entry for '([^']+)'", warning)
    if found and (folder := _setting(_FOLDER)):
        with suppress(OSError):
            for entry in Path(folder).glob(f"{glob.escape(found[1])}-*"):
                entry.unlink()
    return re.match(CACHE_WARNING, warning) is not None


def _heal_unnoticed() -> None:
    show = warnings.showwarning

    def show_others(message: Warning | str, *where: Any, **more: Any) -> None:
        if not healed(str(message)):
            show(message, *where, **more)

    warnings.showwarning = show_others
    warnings.filterwarnings("always", CACHE_WARNING)


def _prune(folder: Path, max_bytes: int) -> None:
    """JAX's own limit needs a lock, which a read-only or shared folder would not give."""
    entries = []
    for entry in folder.glob("jit_*-cache"):
        with suppress(OSError):  # another process may be pruning too
            status = entry.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, entry))
    for _, size, entry in sorted(entries, reverse=True):
        max_bytes -= size
        if max_bytes < 0:
            with suppress(OSError):
                entry.unlink()


def _configure(name: str, value: str | int) -> None:
    """JAX reads the environment when it is imported, and never again."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(name, value)
    else:
        os.environ[name.upper()] = str(value)


def _setting(name: str) -> str | None:
    if "jax" in sys.modules:
        return getattr(sys.modules["jax"].config, name)
    return os.environ.get(name.upper())


def _user_cache() -> Path:
    named = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    if named and Path(named).is_absolute():
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
