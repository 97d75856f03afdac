"""The first look at the files, for the small ones that say something of the maps beside them."""

import re
from contextlib import suppress
from pathlib import Path

from lenspair.formats.fits_table import FITS_MAGIC
from lenspair.formats.names import absolute, dated_names
from lenspair.ingest.files.companions import MAP_NAME, PIECES, File, Role, recognize
from lenspair.ingest.files.contents import read_contents
from lenspair.ingest.files.notices import Notices
from lenspair.ingest.files.sidecars import Piece, Sidecars

_WORTH_OPENING = re.compile(r"^[^.].*\.(json|xml|ya?ml)", re.IGNORECASE)


class Gathering:
    """Keeps the notices, classes and bins, and the names of the maps."""

    def __init__(self) -> None:
        self.sidecars, self.notices = Sidecars(), Notices()
        self.pieces: dict[tuple[Path, int], list[Piece]] = {}
        """By path and first bytes, as an archive may hold two files of one name."""
        self._seen: set[Path] = set()

    def add(self, path: Path, file: File) -> int:
        """Note a file and, if it is a map on disk, those around it. Return the bytes kept."""
        if not file.start.startswith(FITS_MAGIC):
            return len(str(self.keep(path, file))) if file.role in PIECES else 0
        self._add_map(path := absolute(path))
        for folder in path.parents[: 2 if dated_names(path.parent.parent.name) else 1]:
            if folder not in self._seen:
                self._seen.add(folder)
                with suppress(OSError):  # A folder in an archive is not on disk.
                    self._look_in(folder)
        return len(str(path))

    def keep(self, path: Path, file: File) -> list[Piece]:
        """Read a small file, unless that has been done."""
        key = absolute(path), hash(file.start)
        if key not in self.pieces:
            self.pieces[key] = [Piece(key[0], each) for each in read_contents(file)]
            for piece in self.pieces[key]:
                (self.notices if file.role == Role.NOTICE else self.sidecars).add(piece)
        return self.pieces[key]

    def _add_map(self, path: Path) -> None:
        if MAP_NAME.search(path.name) and path.name[0] != "." and path not in self._seen:
            self._seen.add(path)
            self.sidecars.add_map(path)
            self.notices.add_map(path)

    def _look_in(self, folder: Path) -> None:
        for path in sorted(folder.iterdir()):
            self._add_map(path)
            if _WORTH_OPENING.search(path.name) and path.is_file():
                with suppress(Exception), path.open("rb") as stream:
                    if (file := recognize(path.name, stream)).role in PIECES:
                        self.keep(path, file)
