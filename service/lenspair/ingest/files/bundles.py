"""Tar and zip archives, read in place. A member's name is only ever a label."""

import math
import stat
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, cast

from lenspair.errors import InputError
from lenspair.formats import limits
from lenspair.formats.streams import Opener, unwrap

_ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
_TAR_MAGIC_AT = 257


@dataclass(frozen=True)
class Member:
    """A regular file in an archive. It can be opened until the next one is asked for."""

    name: Path
    size: int
    open: Opener


def is_bundle(start: bytes) -> bool:
    """Tell whether these bytes open a tar or zip archive."""
    return start.startswith(_ZIP_MAGICS) or start.startswith(
        (b"ustar\x0000", b"ustar  \0"), _TAR_MAGIC_AT
    )


def is_readable_in_place(file: IO[bytes], start: bytes) -> bool:
    """Tell whether `members` can take a file, given the start of its content without any gzip."""
    if not file.seekable() or not start.startswith(_ZIP_MAGICS):
        return file.seekable()
    position = file.tell()
    file.seek(0)
    gzipped = file.read(len(limits.GZIP_MAGIC)) == limits.GZIP_MAGIC
    file.seek(position)
    return not gzipped


def members(file: IO[bytes]) -> Iterator[Member]:
    """Go through a seekable zip, tar or gzipped tar file from its start."""
    file.seek(0)
    start, stream = unwrap(file)
    yield from _zip_members(file) if start.startswith(_ZIP_MAGICS) else _tar_members(stream)


@contextmanager
def seekable_copy(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Copy an archive that cannot be read twice to a temporary file without a name."""
    with tempfile.TemporaryFile() as copy:
        while chunk := stream.read(limits.MIB):
            copy.write(chunk)
            if copy.tell() > limits.COPIED_BUNDLE_BYTES:
                raise limits.too_large("the piped or nested archive", limits.COPIED_BUNDLE_BYTES)
        yield copy


def _zip_members(file: IO[bytes]) -> Iterator[Member]:
    with zipfile.ZipFile(file) as bundle:
        for entry in bundle.infolist():
            if not entry.is_dir() and not stat.S_ISLNK(entry.external_attr >> 16):
                name = _label(entry.filename.replace("\\", "/"))
                yield Member(name, entry.file_size, partial(_open_zipped, bundle, entry))


def _open_zipped(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & 1:
        raise InputError("it is encrypted; unpack the archive first")
    # Python would expand the other methods without a limit on memory.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(
            "it is compressed by a method other than deflate; unpack the archive first"
        )
    return bundle.open(entry)


def _tar_members(stream: IO[bytes]) -> Iterator[Member]:
    tape = _Tape(stream)
    with tarfile.open(fileobj=cast(IO[bytes], tape), mode="r:") as bundle:
        while entry := bundle.next():
            bundle.members.clear()  # type: ignore[attr-defined]  # Or it keeps every header.
            if entry.isfile():
                tape.allowance = math.inf
                extract = cast(Opener, partial(bundle.extractfile, entry))
                yield Member(_label(entry.name), entry.size, extract)
            tape.allowance = limits.HEADER_BYTES
    # tarfile takes a damaged or missing header for the end. Reading on makes gzip check its CRC.
    if tape.last_read != bytes(tarfile.BLOCKSIZE) or any(stream.read(limits.MIB)):
        raise tarfile.ReadError("it has no proper end")


class _Tape:
    """A stream as tarfile needs it: able to skip ahead, and with a limit on a header's size."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.allowance: float = limits.HEADER_BYTES
        self.last_read = b""
        self._stream = stream
        self._position = 0

    def read(self, size: int) -> bytes:
        self.allowance -= size
        if size < 0 or self.allowance < 0:
            raise limits.too_large("a header in the archive", limits.HEADER_BYTES)
        self.last_read = self._stream.read(size)
        self._position += len(self.last_read)
        return self.last_read

    def seek(self, position: int) -> None:
        while self._position < position:
            if not (skipped := self._stream.read(min(position - self._position, limits.MIB))):
                break
            self._position += len(skipped)
        if self._position != position:
            raise tarfile.ReadError("unexpected end of data")

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position


def _label(name: str) -> Path:
    return Path(*(part for part in name.split("/") if part != ".."))
