"""Going through files, and the files in archives, so that none can end the reading of the rest."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.events.alert import Arrival, MassBins
from lenspair.formats import limits
from lenspair.formats.provenance import FitsMap
from lenspair.formats.streams import Opener, explain, opener, unwrap
from lenspair.ingest.files import bundles
from lenspair.ingest.files.companions import holds_mass_bins, is_companion, is_hidden
from lenspair.ingest.files.contents import read_contents
from lenspair.ingest.files.sidecars import Sidecars, parse_bins_file

Found = tuple[Path, Arrival | FitsMap | MassBins | InputError]
"""What a file holds. A member's path is that of its archive, and then its name there."""


class Walk:
    """Reads one map or alert at a time, and counts the files, which grow as archives are opened."""

    def __init__(self, sidecars: Sidecars, progress: Progress = no_progress) -> None:
        self._sidecars = sidecars
        self._progress = progress
        self._done = self._total = 0
        self._bundled_files = self._bundled_bytes = 0

    def through(self, files: Sequence[Path]) -> Iterator[Found]:
        """Yield all that the files hold, or why it cannot be used."""
        self._total += len(files)
        for path in files:
            self._bundled_files = self._bundled_bytes = 0
            yield from self._file(path, opener(path), depth=0)

    def _file(self, path: Path, open_file: Opener, depth: int) -> Iterator[Found]:
        try:
            with open_file() as file:
                yield from self._contents(path, file, depth)
        except Exception as error:  # noqa: BLE001
            yield path, InputError(explain(error))
        self._done += 1
        self._progress(self._done, self._total)

    def _contents(self, path: Path, file: IO[bytes], depth: int) -> Iterator[Found]:
        start, stream = unwrap(file)
        if depth and is_companion(path.name, start):
            return
        if holds_mass_bins(start):
            yield path, parse_bins_file(stream.read(limits.SIDECAR_BYTES + 1), path.name)
        elif not bundles.is_bundle(start):
            for item in read_contents(start, stream):
                yield path, item.named(path.name) if isinstance(item, FitsMap) else item
        elif depth == limits.BUNDLE_DEPTH:
            raise InputError(f"archives are nested deeper than the limit of {depth}")
        elif depth == 0 and bundles.is_readable_in_place(file, start):
            yield from self._bundle(path, file, depth)
        else:
            with bundles.seekable_copy(stream) as copy:
                yield from self._bundle(path, copy, depth)

    def _bundle(self, path: Path, file: IO[bytes], depth: int) -> Iterator[Found]:
        self._survey(path, file)
        for member in bundles.members(file):
            if not is_hidden(member.name):
                yield from self._file(path / member.name, member.open, depth + 1)

    def _survey(self, path: Path, file: IO[bytes]) -> None:
        """Go through an archive once beforehand, since a map's sidecars may come after it."""
        for member in _until_damage(bundles.members(file)):
            self._bundled_files += 1
            self._bundled_bytes += member.size
            if self._bundled_files > limits.BUNDLE_FILES:
                raise InputError(f"it holds more files than the limit of {limits.BUNDLE_FILES:,}")
            if self._bundled_bytes > limits.BUNDLE_BYTES:
                raise limits.too_large("the archive's content", limits.BUNDLE_BYTES)
            if not is_hidden(member.name):
                self._total += 1
                self._sidecars.notice(path / member.name, member.open)


def _until_damage(members: Iterator[bundles.Member]) -> Iterator[bundles.Member]:
    with suppress(Exception):  # Reading reports it, after the files that come before it.
        yield from members
