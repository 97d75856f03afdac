"""The real maps, each with what the catalogue says of its signal."""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lenspair.events.alert import CatalogEntry
from lenspair.events.event import Event, same_signal
from lenspair.formats.catalog import read_catalog
from lenspair.ingest.files.sides import file_side
from lenspair.sky.skymap import SkyMap

DERIVED = Path(__file__).parents[1] / "data"


@dataclass(frozen=True, eq=False)
class RealMap:
    path: Path
    event: Event
    skymap: SkyMap
    published: CatalogEntry | None

    @property
    def chirp_mass(self) -> float | None:
        return self.published and self.published.chirp_mass

    @property
    def in_o4(self) -> bool:
        return self.event.time.year >= 2023


def data_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, epilog="Run `make data` first.")
    parser.set_defaults(data=Path(os.environ.get("PUBLIC_DATA", "data")))
    return parser


def lenspair(*arguments: object) -> object:
    command = [sys.executable, "-m", "lenspair", *map(str, arguments), "--json"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@cache
def catalog(data: Path) -> list[CatalogEntry]:
    return read_catalog(data / "catalog/gwtc-5.0.json")


def real_map(data: Path, path: Path) -> RealMap:
    side = file_side(path)
    rows = [row for row in catalog(data) if same_signal(row.time, side.event.time)]
    return RealMap(path, side.event, side.skymap, rows[0] if rows else None)


@cache
def bayestar_maps(data: Path) -> list[RealMap]:
    return [real_map(data, path) for path in sorted(data.glob("skymaps*/*.fits*"))]


def one_for_each_signal(data: Path) -> list[RealMap]:
    """Of one signal's maps take the loudest, as GraceDB does."""
    quietest_first = sorted(bayestar_maps(data), key=lambda each: each.event.snr)
    return sorted(
        {each.event.id: each for each in quietest_first}.values(), key=lambda each: each.event.time
    )
