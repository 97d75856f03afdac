"""Finding the files worth reading among the paths that a user gives."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from lenspair.formats.streams import unwrap
from lenspair.ingest.files.companions import (
    Role,
    is_hidden,
    is_named_like_data,
    is_well_known_companion,
    role_of,
)


def find_files(paths: Iterable[Path]) -> list[Path]:
    """Expand folders, leaving out their hidden files, notes and plots."""
    given, files = list(paths), []
    for path in given:
        if path.is_dir():
            files += [file for file in sorted(_below(path, set())) if _is_input(file)]
        # The shell's * brings along what a folder would have left out.
        elif len(given) == 1 or not _is_swept_up(path):
            files.append(path)
    return files


def list_files(paths: Iterable[Path]) -> list[Path]:
    """Like `find_files`, without the classes, bins and notices that go with the maps."""
    return [
        path
        for path in find_files(paths)
        if (start := _start_of(path)) is None
        or role_of(path.name, start) in (Role.INPUT, Role.COMPANION)
    ]


def _below(folder: Path, seen: set[str]) -> Iterator[Path]:
    """Yield the files at any depth, and any folder that cannot be listed."""
    if (real := os.path.realpath(folder)) in seen:
        return
    seen.add(real)
    try:
        entries = sorted(path for path in folder.iterdir() if not is_hidden(path.name))
        inner = {path for path in entries if path.is_dir()}
    except OSError:
        yield folder
        return
    for path in entries:
        yield from _below(path, seen) if path in inner else [path]


def _is_swept_up(path: Path) -> bool:
    return is_well_known_companion(path.name) and path.is_file() and not _is_input(path)


def _is_input(path: Path) -> bool:
    if (start := _start_of(path)) is not None:
        return role_of(path.name, start) != Role.COMPANION
    # Reading will report why it cannot be read. A pipe, though, might never answer.
    return path.is_dir() or (is_named_like_data(path.name) and not path.is_fifo())


def _start_of(path: Path) -> bytes | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            return unwrap(stream)[0]
    except Exception:  # noqa: BLE001
        return None
