"""From a path to bytes: standard input, gzip, zip and text encodings."""

import codecs
import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.tables.limits import check_limit

CHUNK = 1 << 22
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Decoding with "surrogateescape" turns each byte that is not UTF-8 into U+DC80 to U+DCFF.
STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS = {chr(0xDC00 + b): bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def read_bytes(path: Path, name: str) -> bytes:
    """The content of a file, or of standard input for `-`, out of any gzip or one-file zip."""
    try:
        if str(path) == "-":
            data = b"".join(_chunks(sys.stdin.buffer, name))
        else:
            check_limit(name, "bytes when unpacked", path.stat().st_size)
            data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    try:
        if data.startswith(b"\x1f\x8b"):
            return _unpack(lambda: gzip.open(io.BytesIO(data)), name)  # type: ignore[arg-type,return-value]
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_limit(name, "bytes when unpacked", sum(f.file_size for f in archive.infolist()))
            files = [f for f in archive.namelist() if not re.search("^__MACOSX|/$", f)]
            if len(files) == 1:
                return _unpack(partial(archive.open, files[0]), name)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged or cut short: {error}.") from None
    return data


def _chunks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    size = rows = line = 0
    while chunk := stream.read(CHUNK):
        size += len(chunk)
        rows += chunk.count(b"\n")
        line = 0 if b"\n" in chunk or b"\r" in chunk else line + len(chunk)
        check_limit(name, "bytes when unpacked", size)
        check_limit(name, "rows", rows)
        check_limit(name, "bytes in one line", line, "It does not look like a table.")
        yield chunk


def _unpack(opened: Callable[[], IO[bytes]], name: str) -> bytes:
    # Measured before it is kept, so that a file past the limits costs no memory.
    with opened() as stream:
        size = sum(map(len, _chunks(stream, name)))
    with opened() as stream:
        return stream.read(size)


def to_utf8(data: bytes, encoding: str | None, name: str, notes: list[str]) -> bytes:
    """Text in any encoding as UTF-8, with no byte-order mark."""
    marked = next((e for mark, e in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[len(codecs.BOM_UTF8) :], None
    encoding = marked or encoding or _unmarked_utf16(data[:400])
    if encoding:
        try:
            b"a".decode(encoding, "ignore")  # refuses codecs that are not text encodings
            return b"".join(text.encode() for text in _decoded(data, encoding))
        except LookupError:
            raise InputError(f"{arg('encoding')}: {encoding!r} is not a known encoding.") from None
        except UnicodeError as error:
            problem = f"{name} is not {encoding} text ({error}). Give {arg('encoding')}."
            raise InputError(problem, argument="encoding") from None
    if data.isascii() or not any(map(STRAY_BYTE.search, _decoded(data, "utf-8", lenient=True))):
        return data
    notes.append(
        f"{name} is not UTF-8 and was read as Windows-1252; {arg('encoding')} names another."
    )
    # Byte by byte, because files pasted together from two exports hold both encodings.
    texts = _decoded(data, "utf-8", lenient=True)
    return b"".join(STRAY_BYTE.sub(lambda x: _WINDOWS[x[0]], text).encode() for text in texts)


def _decoded(data: bytes, encoding: str, lenient: bool = False) -> Iterator[str]:
    chunks = (data[start : start + CHUNK] for start in range(0, len(data), CHUNK))
    return codecs.iterdecode(chunks, encoding, "surrogateescape" if lenient else "strict")


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None
