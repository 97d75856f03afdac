"""The first look at the files, for what lies beside the maps and says something of them."""

import io
import re
from contextlib import suppress
from pathlib import Path

from lenspair.events.alert import Arrival
from lenspair.formats import limits
from lenspair.formats.encodings import looks_like_json
from lenspair.formats.fits_table import FITS_MAGIC
from lenspair.formats.names import absolute, dated_names
from lenspair.ingest.files.companions import File, Role, is_named_like_a_map, recognize
from lenspair.ingest.files.contents import read_contents
from lenspair.ingest.files.notices import Notices
from lenspair.ingest.files.sidecars import Sidecars

_BASE64 = re.compile(rb"[\w+/]{200}")
_WORTH_OPENING = re.compile(r"^[^.].*\.(json|xml|ya?ml)", re.IGNORECASE)


class Gathering:
    """Keeps the notices, classes and bins, and the names of the maps."""

    def __init__(self) -> None:
        self.sidecars, self.notices = Sidecars(), Notices()
        self.seen: set[Path] = set()

    def add(self, path: Path, file: File) -> int:
        """Note a file and, if it is a map on disk, those around it. Return the bytes kept."""
        path = absolute(path)
        if not file.start.startswith(FITS_MAGIC):
            return self._keep(path, file)
        self._add_map(path)
        for folder in path.parents[: 2 if dated_names(path.parent.parent.name) else 1]:
            with suppress(OSError):  # A folder in an archive is not on disk.
                self._look_in(folder)
        return len(str(path))

    def _is_new(self, path: Path) -> bool:
        is_new = path not in self.seen
        self.seen.add(path)
        return is_new

    def _add_map(self, path: Path) -> None:
        if is_named_like_a_map(path.name) and self._is_new(path):
            self.sidecars.add_map(path)
            self.notices.add_map(path)

    def _look_in(self, folder: Path) -> None:
        for path in sorted(folder.iterdir()) if self._is_new(folder) else ():
            self._add_map(path)
            if _WORTH_OPENING.search(path.name) and path.is_file():
                with suppress(Exception), path.open("rb") as stream:
                    self._keep(path, recognize(path.name, stream))

    def _keep(self, path: Path, file: File) -> int:
        if file.role in (Role.BINS, Role.CLASS):
            return self.sidecars.keep(path, file).size
        lacks_map = looks_like_json(file.start) and not _BASE64.search(file.start)
        if not (file.role == Role.NOTICE or lacks_map) or not self._is_new(path):
            return 0
        small = io.BytesIO(file.stream.read(limits.SIDECAR_BYTES))
        found = read_contents(file._replace(stream=small))
        notices = [each for each in found if isinstance(each, Arrival) and not each.alert.map]
        for notice in notices:
            self.notices.add(path, notice)
        return len(str([path, notices]))
