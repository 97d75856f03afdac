"""Tar and zip archives, read in place. A member's name is only ever a label."""

import math
import re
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

from lenspair.common.text import printable
from lenspair.errors import InputError
from lenspair.formats import limits
from lenspair.formats.streams import Opener, unwrap

_ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
_TAR_MAGIC_AT = 257
_ZIP_ENTRY = b"PK\x01\x02"
# Before Python 3.11.10, tarfile takes quadratic time over a header's runs of digits.
_LONG_NUMBER = re.compile(rb"(?<!\d)\d{256}")


@dataclass(frozen=True)
class Member:
    """A regular file in an archive. It can be opened until the next one is asked for."""

    name: str
    size: int
    open: Opener


def is_bundle(start: bytes) -> bool:
    """Tell whether these bytes open a tar or zip archive."""
    return start.startswith(_ZIP_MAGICS) or start.startswith(
        (b"ustar\x0000", b"ustar  \0"), _TAR_MAGIC_AT
    )


def most_files(path: Path) -> int:
    """Return how many files an archive may hold, with those of the archives in it."""
    if not path.is_file():  # A pipe has no size.
        return limits.BUNDLE_FILES
    by_size = path.stat().st_size // limits.BUNDLE_BYTES_PER_FILE
    return min(max(by_size, limits.SMALL_BUNDLE_FILES), limits.BUNDLE_FILES)


def too_many_files(most: int) -> InputError:
    """Name the limit on an archive's files."""
    which = " for an archive of its size" * (most < limits.BUNDLE_FILES)
    return InputError(f"it holds more files than the limit of {most:,}{which}; unpack it first")


def is_readable_in_place(file: IO[bytes], start: bytes) -> bool:
    """Tell whether `members` can take a file, given the start of its content without any gzip."""
    if not file.seekable() or not start.startswith(_ZIP_MAGICS):
        return file.seekable()
    position = file.tell()
    file.seek(0)
    gzipped = file.read(len(limits.GZIP_MAGIC)) == limits.GZIP_MAGIC
    file.seek(position)
    return not gzipped


def members(file: IO[bytes], most: int) -> Iterator[Member]:
    """Go through a seekable zip, tar or gzipped tar file from its start."""
    file.seek(0)
    start, stream = unwrap(file)
    yield from _zip_members(file) if start.startswith(_ZIP_MAGICS) else _tar_members(stream, most)


@contextmanager
def seekable_copy(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Copy an archive that cannot be read twice to a temporary file without a name."""
    with tempfile.TemporaryFile() as copy:
        while chunk := stream.read(limits.MIB):
            copy.write(chunk)
            if copy.tell() > limits.COPIED_BUNDLE_BYTES:
                raise limits.too_large("the piped or nested archive", limits.COPIED_BUNDLE_BYTES)
        copy.flush()
        yield copy


def _zip_members(file: IO[bytes]) -> Iterator[Member]:
    guarded = _ZipSource(file)
    with zipfile.ZipFile(cast(IO[bytes], guarded)) as bundle:
        guarded.is_listing = False
        for entry in bundle.infolist():
            if not entry.is_dir() and not stat.S_ISLNK(entry.external_attr >> 16):
                name = _label(entry.filename.replace("\\", "/"))
                yield Member(name, entry.file_size, partial(_open_zipped, bundle, entry))


class _ZipSource:
    """A file that checks a zip's directory, which zipfile reads at once, before it is parsed."""

    def __init__(self, file: IO[bytes]) -> None:
        self.is_listing = True
        self.seek, self.tell, self.seekable = file.seek, file.tell, file.seekable
        self._file = file

    def read(self, size: int = -1) -> bytes:
        if not self.is_listing:
            return self._file.read(size)
        data = self._file.read(min(size, limits.ZIP_DIRECTORY_BYTES + 1))
        if data.count(_ZIP_ENTRY) > limits.BUNDLE_FILES:
            raise too_many_files(limits.BUNDLE_FILES)
        if len(data) > limits.ZIP_DIRECTORY_BYTES:
            raise limits.too_large("the archive's directory", limits.ZIP_DIRECTORY_BYTES)
        return data


def _open_zipped(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & 1:
        raise InputError("it is encrypted; unpack the archive first")
    # Python would expand the other methods without a limit on memory.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(
            "it is compressed by a method other than deflate; unpack the archive first"
        )
    return bundle.open(entry)


def _tar_members(stream: IO[bytes], most: int) -> Iterator[Member]:
    tape = _Tape(stream)
    with tarfile.open(fileobj=cast(IO[bytes], tape), mode="r:") as bundle:
        for number, entry in enumerate(iter(bundle.next, None)):
            if number > 2 * most:  # Folders and links take time too.
                raise too_many_files(most)
            bundle.members.clear()  # type: ignore[attr-defined]  # Or it keeps every header.
            bundle.pax_headers = {}
            if entry.isfile():
                tape.allowance = math.inf
                extract = cast(Opener, partial(bundle.extractfile, entry))
                yield Member(_label(entry.name), entry.size, extract)
            tape.allowance = limits.TAR_HEADER_BYTES
    # tarfile takes a damaged or missing header for the end. Reading on makes gzip check its CRC.
    if tape.last_read != bytes(tarfile.BLOCKSIZE) or any(stream.read(limits.MIB)):
        raise tarfile.ReadError("it has no proper end")


class _Tape:
    """A stream as tarfile needs it: able to skip ahead, and with a limit on a header's size."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.allowance: float = limits.TAR_HEADER_BYTES
        self.last_read = b""
        self._stream = stream
        self._position = self._header_bytes = 0

    def read(self, size: int) -> bytes:
        self.allowance -= size
        if size < 0 or self.allowance < 0:
            raise limits.too_large("a name or header in the archive", limits.TAR_HEADER_BYTES)
        self.last_read = self._stream.read(size)
        if self.allowance < math.inf:
            self._header_bytes += size
            if self._header_bytes > limits.TAR_HEADERS_BYTES:
                raise limits.too_large("the sum of the archive's headers", limits.TAR_HEADERS_BYTES)
            if size > tarfile.BLOCKSIZE and _LONG_NUMBER.search(self.last_read):
                raise tarfile.ReadError("a header holds an endless number")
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


def _label(name: str) -> str:
    if len(name) > limits.BUNDLE_NAME_LENGTH:
        limit = f"{limits.BUNDLE_NAME_LENGTH:,} characters"
        raise InputError(f"a name in the archive is longer than the limit of {limit}")
    return "/".join(part for part in printable(name).split("/") if part not in ("", ".", ".."))
