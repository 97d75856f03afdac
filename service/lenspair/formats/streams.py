"""Byte streams that are read once, from start to end, as pipes and archive members must be."""

import gzip
import io
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, cast

from lenspair.errors import InputError
from lenspair.formats import limits

START_BYTES = 2048

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
"""Opens a file, be it on disk or in an archive."""


def opener(path: Path) -> Opener:
    """Put off opening a file on disk."""
    return lambda: path.open("rb")


def unwrap(stream: IO[bytes], size: int = START_BYTES) -> tuple[bytes, IO[bytes]]:
    """Undo any gzip. Return the content's first bytes, and a stream of all of it."""
    # A server that compresses a .gz file on the way out leaves two layers.
    for _ in range(limits.GZIP_LAYERS + 1):
        start = stream.read(size)
        stream = cast(IO[bytes], _Rejoined(start, stream))
        if not start.startswith(limits.GZIP_MAGIC):
            return start, stream
        stream = cast(IO[bytes], gzip.GzipFile(fileobj=stream, mode="rb"))
    raise InputError(f"it is gzipped more often than the limit of {limits.GZIP_LAYERS} times")


def read_within(stream: IO[bytes], limit: int, what: str) -> bytes:
    """Read all of a stream, without any gzip, or refuse it for its size or its damage."""
    try:
        data = unwrap(stream)[1].read(limit + 1)
    except Exception as error:
        raise InputError(explain(error)) from error
    if len(data) > limit:
        raise limits.too_large(what, limit)
    return data


def explain(error: Exception) -> str:
    """Say in one line why a file could not be read, whatever was raised."""
    match error:
        case InputError():
            return str(error)
        case EOFError():
            return "the compressed data is cut off; download it again"
        case gzip.BadGzipFile() | zlib.error():
            return f"the compressed data is damaged ({error})"
        case tarfile.TarError() | zipfile.BadZipFile():
            return f"the archive is cut off or damaged ({error}); download it again"
        case OSError(strerror=str(reason)):
            return reason
        case MemoryError():
            return "there is not enough memory to read it"
    return f"internal error: {error!r:.300}"


class _Rejoined(io.BufferedIOBase):
    """A stream with the bytes that were taken from its start put back."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start = start
        self._rest = rest

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            head, self._start = self._start, b""
            return head + self._rest.read()
        head, self._start = self._start[:size], self._start[size:]
        return head + self._rest.read(size - len(head))

    read1 = read
