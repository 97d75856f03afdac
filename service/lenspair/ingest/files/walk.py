"""Going through files, and the files in archives, so that none can end the reading of the rest."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import IO

from lenspair.common.workers import Progress
from lenspair.errors import InputError
from lenspair.formats import limits
from lenspair.formats.streams import Opener, explain, opener
from lenspair.ingest.files import bundles
from lenspair.ingest.files.companions import File, Role, is_hidden, recognize

Found = tuple[Path, File | InputError]
"""A file, to be read before the next. A member's path is its archive's, and then its name there."""
Gather = Callable[[Path, File], int]
"""Looks at a file beforehand, and says how many bytes it has kept."""


@dataclass(frozen=True)
class Remark:
    """Something that the user should hear of a file, and that is no failure."""

    text: str
    is_input: bool = True


def walk(paths: Sequence[Path], gather: Gather, progress: Progress) -> Iterator[Found]:
    """Show every file to ``gather``, and only then yield each, or why it cannot be opened."""
    surveys = [_Pass(path, gather) for path in paths]
    for survey in surveys:
        if survey.path.is_file():  # A pipe can be read only once.
            survey.look_at(survey.files(survey.path, opener(survey.path)))
    done, total = count(1), sum(1 + survey.members for survey in surveys)
    for survey in surveys:
        path, excess = survey.path, survey.excess()
        reading = _Pass(path, gather, lambda: progress(min(next(done), total), total))
        yield from [(path, excess)] if excess else reading.files(path, opener(path))


@dataclass
class _Pass:
    """Once through a file and all that is in it, counted against the limits."""

    path: Path
    gather: Gather
    on_done: Callable[[], None] = lambda: None
    most_files: int = 0
    members: int = 0
    member_bytes: int = 0
    kept_bytes: int = 0

    def look_at(self, files: Iterator[Found]) -> None:
        for path, file in files:
            with suppress(Exception):  # Reading it will say why not.
                self.kept_bytes += self.gather(path, file) if isinstance(file, File) else 0

    def excess(self) -> InputError | None:
        if self.members > self.most_files:
            return bundles.too_many_files(self.most_files)
        if self.member_bytes > limits.BUNDLE_BYTES:
            return limits.too_large("the archive's content", limits.BUNDLE_BYTES)
        if self.kept_bytes > limits.BUNDLE_SIDECAR_BYTES:
            what = "the sum of the archive's notices, classes, bins and names"
            return limits.too_large(what, limits.BUNDLE_SIDECAR_BYTES)
        return None

    def files(self, path: Path, open_file: Opener, depth: int = 0) -> Iterator[Found]:
        try:
            with open_file() as raw:
                file = recognize(path.name, raw)
                if bundles.is_bundle(file.start):
                    yield from self._bundle(path, raw, file, depth)
                elif not depth or file.role != Role.COMPANION:
                    yield path, file
        except Exception as error:  # noqa: BLE001
            yield path, InputError(explain(error))
        self.on_done()

    def _bundle(self, path: Path, raw: IO[bytes], file: File, depth: int) -> Iterator[Found]:
        if depth == limits.BUNDLE_DEPTH:
            raise InputError(f"archives are nested deeper than the limit of {depth}")
        if depth == 0 and bundles.is_readable_in_place(raw, file.start):
            yield from self._members(path, raw, depth)
            return
        with bundles.seekable_copy(file.stream) as copy:
            if depth == 0 and not path.is_file():
                copy.seek(0)
                survey = _Pass(path, self.gather)
                survey.look_at(survey.files(path, lambda: nullcontext(copy)))
                if excess := survey.excess():
                    raise excess
            yield from self._members(path, copy, depth)

    def _members(self, path: Path, file: IO[bytes], depth: int) -> Iterator[Found]:
        self.most_files = bundles.most_files(self.path)
        for member in bundles.members(file, self.most_files):
            self.members += 1
            self.member_bytes += member.size
            if excess := self.excess():
                raise excess
            if not is_hidden(member.name):
                yield from self.files(path / member.name, member.open, depth + 1)
