"""Finding the files worth reading among the paths that a user gives."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from lenspair.ingest.files.companions import (
    WELL_KNOWN_NAME,
    Role,
    is_hidden,
    is_named_like_data,
    recognize,
)


def find_files(paths: Iterable[Path]) -> list[Path]:
    """Expand folders, leaving out their hidden files, notes and plots."""
    given, files = list(paths), []
    for path in given:
        # The shell's * brings along what a folder would have left out.
        is_swept_up = len(given) > 1 and WELL_KNOWN_NAME.search(path.name) and path.is_file()
        if path.is_dir() or is_swept_up:
            files += [file for file in _below(path, set()) if _role(file) != Role.COMPANION]
        else:
            files.append(path)
    return files


def list_files(paths: Iterable[Path]) -> list[Path]:
    """Like `find_files`, without the classes, bins and notices that go with the maps."""
    return [path for path in find_files(paths) if _role(path) in (Role.INPUT, Role.COMPANION)]


def _below(path: Path, seen: set[str]) -> Iterator[Path]:
    """Yield the files at any depth, and any folder that cannot be listed."""
    try:
        entries = sorted(path.iterdir())
    except OSError:
        yield path
        return
    if (real := os.path.realpath(path)) not in seen:
        seen.add(real)
        for entry in entries:
            yield from () if is_hidden(entry.name) else _below(entry, seen)


def _role(path: Path) -> Role:
    with suppress(Exception):
        if path.is_fifo():  # It might never answer.
            return Role.COMPANION
        if path.is_dir():  # It cannot be listed.
            return Role.INPUT
        if path.is_file():
            with path.open("rb") as stream:
                return recognize(path.name, stream).role
    # Reading will report why it cannot be read.
    return Role.INPUT if is_named_like_data(path.name) else Role.COMPANION
