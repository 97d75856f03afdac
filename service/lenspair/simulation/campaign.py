"""A folder of simulated maps that fills up, and survives being interrupted."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lenspair.common.files import write_atomically
from lenspair.common.workers import Progress, Workers, no_progress
from lenspair.errors import InputError


@dataclass(frozen=True)
class Campaign:
    """Numbered sources, each simulated by ``simulate`` into ``images`` FITS maps.

    ``recipe`` is kept in the folder, so that maps made in different ways are never mixed.
    """

    folder: Path
    recipe: Mapping[str, Any]
    simulate: Callable[[int], list[bytes]]
    images: int = 1

    def paths(self, source: int) -> list[Path]:
        """Name the maps of one source."""
        return [self.folder / f"sim{source:05d}-{image}.fits" for image in range(self.images)]

    def run(
        self, sources: int, workers: Workers, progress: Progress = no_progress
    ) -> list[list[Path]]:
        """Make the maps that are still missing, and return every source's files."""
        self._claim_folder()
        missing = [n for n in range(sources) if not all(path.exists() for path in self.paths(n))]
        done = sources - len(missing)
        progress(done, sources)
        for source, maps in workers.map(self.simulate, missing):
            for path, data in zip(self.paths(source), maps, strict=True):
                write_atomically(path, data)
            done += 1
            progress(done, sources)
        return [self.paths(source) for source in range(sources)]

    def _claim_folder(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        record = self.folder / ".recipe"
        recipe = json.dumps(self.recipe, sort_keys=True).encode()
        if record.exists():
            if differing := _differences(record.read_bytes(), recipe):
                raise InputError(
                    f"{self.folder} holds maps of another plan or seed, or of another release "
                    f"(they differ in {differing}); use a new folder"
                )
        elif any(self.folder.glob("sim*.fits")):
            raise InputError(
                f"{self.folder} holds maps, but not the {record.name} that says how they were "
                "made; restore that file or use a new folder"
            )
        else:
            write_atomically(record, recipe)


def _differences(recorded: bytes, wanted: bytes) -> str:
    """Name the entries in which two recipes differ."""
    try:
        old, new = dict(json.loads(recorded)), json.loads(wanted)
    except (ValueError, TypeError):
        return "an unreadable .recipe"
    return ", ".join(sorted(key for key in old | new if old.get(key) != new.get(key)))
