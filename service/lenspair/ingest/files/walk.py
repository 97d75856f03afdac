"""Going through files, and the files in archives, so that none can end the reading of the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.events.alert import Arrival
from lenspair.formats import limits
from lenspair.formats.names import absolute
from lenspair.formats.notices import notice_record, parse_notice
from lenspair.formats.provenance import FitsMap
from lenspair.formats.streams import Opener, explain, opener, unwrap
from lenspair.ingest.files import bundles
from lenspair.ingest.files.companions import Role, is_hidden, role_of
from lenspair.ingest.files.contents import read_contents
from lenspair.ingest.files.sidecars import Sidecars


@dataclass(frozen=True)
class Remark:
    """Something that the user should hear of a file, and that is no failure."""

    text: str
    is_input: bool = True


def left_out(reason: object) -> Remark:
    """Say why a file that might have mattered was not used."""
    return Remark(f"left out: {reason}", is_input=False)


_UNREAD = left_out(
    "it seems to hold a notice, a class or a mass, in a form that `ingest` does not read "
    "(`lenspair catalog` reads tables)"
)

Found = tuple[Path, Arrival | FitsMap | Remark | InputError]
"""What a file holds. A member's path is that of its archive, and then its name there."""


class Walk:
    """Reads one map or alert at a time, and counts the files, which grow as archives are opened."""

    def __init__(self, sidecars: Sidecars, progress: Progress = no_progress) -> None:
        self._sidecars = sidecars
        self._progress = progress
        self._done = self._total = self._most_files = 0
        self._bundled_files = self._bundled_bytes = self._kept_bytes = 0

    def through(self, files: Sequence[Path]) -> Iterator[Found]:
        """Yield all that the files hold, or why it cannot be used."""
        self._total += len(files)
        for path in files:
            self._bundled_files = self._bundled_bytes = self._kept_bytes = 0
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
        role = role_of(path.name, start)
        if depth and role == Role.COMPANION:
            return
        if role in (Role.BINS, Role.CLASS):
            kept_before = self._sidecars.kept_bytes
            self._sidecars.keep(str(absolute(path)), role, stream)
            if depth:
                self._count_kept(self._sidecars.kept_bytes - kept_before)
        elif role == Role.NOTICE:
            yield path, _notice(stream)
        elif role == Role.UNREAD:
            yield path, _UNREAD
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
        if depth == 0:
            self._most_files = bundles.most_files(path)
        unread, damage = self._survey(path, file)
        self._total += len(unread)
        for number, member in enumerate(bundles.members(file, self._most_files) if unread else ()):
            if number in unread:
                yield from self._file(path / member.name, member.open, depth + 1)
                unread.remove(number)
            if not unread or self._kept_bytes > limits.BUNDLE_SIDECAR_BYTES:
                break
        if damage:
            raise damage

    def _survey(self, path: Path, file: IO[bytes]) -> tuple[set[int], Exception | None]:
        """Go through an archive once beforehand, since a map's sidecars may come after it.

        Returns the places of the other members, and any damage, to be reported after them.
        """
        unread: set[int] = set()
        root, members = absolute(path), enumerate(bundles.members(file, self._most_files))
        while True:
            try:
                number, member = next(members)
            except Exception as error:  # noqa: BLE001
                return unread, None if isinstance(error, StopIteration) else error
            self._bundled_files += 1
            self._bundled_bytes += member.size
            if self._bundled_files > self._most_files:
                raise bundles.too_many_files(self._most_files)
            if self._bundled_bytes > limits.BUNDLE_BYTES:
                raise limits.too_large("the archive's content", limits.BUNDLE_BYTES)
            if not is_hidden(member.name):
                kept_before = self._sidecars.kept_bytes
                if not self._sidecars.notice(f"{root}/{member.name}", member.open):
                    unread.add(number)
                self._count_kept(self._sidecars.kept_bytes - kept_before)

    def _count_kept(self, size: int) -> None:
        self._kept_bytes += size
        if self._kept_bytes > limits.BUNDLE_SIDECAR_BYTES:
            what = "the sum of the archive's classes, bins and names"
            raise limits.too_large(what, limits.BUNDLE_SIDECAR_BYTES)


def _notice(stream: IO[bytes]) -> Arrival | Remark:
    try:
        return parse_notice(notice_record(stream.read(limits.SIDECAR_BYTES + 1)))
    except InputError as error:  # No failure, as it may well be another observatory's.
        return left_out(error)
