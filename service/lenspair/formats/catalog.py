"""Published events, from a GWOSC table in CSV or JSON."""

import csv
import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from lenspair.common.text import read_text
from lenspair.errors import InputError
from lenspair.events.alert import CatalogEntry
from lenspair.formats.catalog_formats import text_rows
from lenspair.formats.catalog_row import Row

log = logging.getLogger(__name__)


def read_catalog(path: Path) -> list[CatalogEntry]:
    """Read a table, with one entry for each name."""
    # Only names can hold anything beyond ASCII, so a legacy code page does no harm.
    text = read_text(path, errors="replace")
    try:
        return catalog_entries(text_rows(text))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def catalog_entries(rows: Iterable[Row]) -> list[CatalogEntry]:
    """Keep each name's highest version, and fill what it lacks from lower ones."""
    latest: dict[str, CatalogEntry] = {}
    for entry in sorted(filter(None, map(_entry, rows)), key=_precedence):
        latest[entry.name] = _filled(entry, latest.get(entry.name, entry))
    entries = [e for e in latest.values() if (e.snr, e.chirp_mass, e.p_astro) != (None,) * 3]
    if not entries:
        raise InputError("no event has both a GPS time and an SNR, a chirp mass or a p_astro")
    return entries


def _entry(row: Row) -> CatalogEntry | None:
    if not row.text("gps"):
        if row.has_figures:
            log.warning("Skipping %s: it has no GPS time", row.place)
        return None
    try:
        return row.entry()
    except InputError as error:
        if row.has_figures:
            raise InputError(f"{row.place}: {error}") from error
        return None  # A footnote, say.


def _precedence(entry: CatalogEntry) -> tuple[object, ...]:
    """Order by version, and break ties so that the order of the rows cannot matter."""
    return entry.version, entry.time, entry.snr or 0, repr(entry)


def _filled(entry: CatalogEntry, lower: CatalogEntry) -> CatalogEntry:
    weighed = entry if entry.chirp_mass else lower  # A mass and its error stay together.
    return replace(
        entry,
        snr=entry.snr or lower.snr,
        chirp_mass=weighed.chirp_mass,
        chirp_mass_sd=weighed.chirp_mass_sd,
        p_astro=lower.p_astro if entry.p_astro is None else entry.p_astro,
        detectors=entry.detectors or lower.detectors,
        gracedb_id=entry.gracedb_id or lower.gracedb_id,
    )
