"""Catalogued strong lenses in the direction that a pair's two maps share."""

import csv
import importlib.util
import io
import logging
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lenspair.report.comparison import Comparison
from lenspair.report.tables import write_csv
from lenspair.sky.healpix import position_of
from lenspair.sky.skymap import DEG2_PER_SR

log = logging.getLogger(__name__)

_SKY_DEG2 = 4 * np.pi * DEG2_PER_SR
_COLUMNS = ("name", "RA [deg]", "DEC [deg]", "zlens", "type", "grading", "ref")


class Lens(NamedTuple):
    """A lens as lenscat lists it, and where it lies in the joint map."""

    name: str
    ra_deg: float
    dec_deg: float
    redshift: float | None
    kind: str
    """galaxy, group or cluster."""
    grading: str
    """confident or probable."""
    reference: str
    credible_level: float
    """The joint probability of all the sky that is likelier than the lens's direction."""


@dataclass(frozen=True)
class KnownLenses:
    """The lenses in the joint 90% region, the likeliest direction first."""

    lenses: tuple[Lens, ...]
    expected_by_chance: float
    """The mean number in a region of that area, placed at random on the sky."""
    area_deg2: float
    catalog_size: int


class _Catalog(NamedTuple):
    pixels: NDArray[np.int64]
    """NESTED, of order 29."""
    rows: list[bytes]
    """Each row's cells, joined: as separate strings they would take several times the memory."""


def known_lenses(comparison: Comparison) -> KnownLenses | None:
    """Match lenscat's catalogue with the pair's joint map; None without the ``lenses`` extra."""
    catalog = _catalog()
    if catalog is None:
        return None
    joint = comparison.combined
    if joint is None:
        return KnownLenses((), 0.0, 0.0, len(catalog.rows))
    densities = joint.density_at(catalog.pixels)
    inside = np.flatnonzero(densities >= joint.density[joint.edge])
    inside = inside[np.argsort(-densities[inside], kind="stable")]
    levels = np.maximum(1 - joint.probability_below(densities[inside]), 0)
    lenses = tuple(map(_lens, (catalog.rows[i] for i in inside), levels.tolist()))
    area_deg2 = joint.region_sr * DEG2_PER_SR
    by_chance = len(catalog.rows) * area_deg2 / _SKY_DEG2
    return KnownLenses(lenses, by_chance, area_deg2, len(catalog.rows))


def lens_table(found: KnownLenses) -> str:
    """Write the lenses as CSV."""
    stream = io.StringIO()
    write_csv((lens._asdict() for lens in found.lenses), Lens.__annotations__, stream)
    return stream.getvalue()


def _lens(row: bytes, credible_level: float) -> Lens:
    name, ra, dec, redshift, kind, grading, reference = row.decode().split("\0")
    # Some cells hold words, or several surveys' values: "not measured", "0.49 | 0.49".
    number = re.match(r"\d*\.?\d+", redshift)
    z = float(number[0]) if number else 0.0
    return Lens(name, float(ra), float(dec), z or None, kind, grading, reference, credible_level)


@cache
def _catalog() -> _Catalog | None:
    # Only its table is read: importing lenscat takes seconds and half a gigabyte.
    package = importlib.util.find_spec("lenscat")
    if package is None or package.origin is None:
        return None
    path = Path(package.origin).with_name("data") / "catalog.csv"
    try:
        return _read(path)
    except (OSError, KeyError, ValueError, TypeError, csv.Error) as error:
        log.warning("No known lenses are listed, because %s cannot be read (%r)", path, error)
        return None


def _read(path: Path) -> _Catalog:
    rows, directions = [], []
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        for record in csv.DictReader(file):
            cells = [record[column] for column in _COLUMNS]
            rows.append("\0".join(cells).encode())
            directions.append((float(cells[1]), float(cells[2])))
    return _Catalog(position_of(*np.radians(directions).T), rows)
