"""Published events, from a table such as GWOSC's."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path

from lenspair.common.text import decode, printable
from lenspair.errors import InputError
from lenspair.events.alert import CatalogEntry
from lenspair.formats import limits
from lenspair.formats.catalog_formats import text_rows
from lenspair.formats.catalog_row import Row
from lenspair.formats.sniffing import describe_foreign
from lenspair.formats.streams import explain, unwrap

log = logging.getLogger(__name__)

_LOOKS_LIKE = {
    "chirp_mass": re.compile(r"mass|chirp|^m_?[12c](?![a-z])"),
    "snr": re.compile(r"snr|signal_to_noise"),
    "p_astro": re.compile(r"astro|terrestrial"),
}


def read_catalog(path: Path, columns: Mapping[str, str] | None = None) -> list[CatalogEntry]:
    """Read a table, gzipped or not. ``columns`` says which column each odd heading stands for."""
    try:
        return catalog_entries(text_rows(_text(path), columns or {}))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def catalog_entries(rows: Iterable[Row]) -> list[CatalogEntry]:
    """Keep each name's highest version, and fill what it lacks from lower ones.

    The rows of outside catalogues come last, and neither fill others nor are filled.
    """
    table = list(islice(rows, limits.CATALOG_ROWS + 1))
    if len(table) > limits.CATALOG_ROWS:
        raise InputError(f"it has more rows than the limit of {limits.CATALOG_ROWS:,}")
    read = [(row, entry) for row in _with_frames(table) if (entry := _entry(row))]
    _name_unused_columns(read)
    latest: dict[tuple[str, int | None], CatalogEntry] = {}
    for entry in sorted((entry for _, entry in read), key=_precedence):
        key = entry.name, entry.version if entry.is_outside else None
        latest[key] = _filled(entry, latest.get(key, entry))
    entries = [e for e in latest.values() if (e.snr, e.chirp_mass, e.p_astro) != (None,) * 3]
    if not entries:
        raise InputError("no event has both a GPS time and an SNR, a chirp mass or a p_astro")
    return entries


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start, stream = unwrap(file)
            data = stream.read(limits.CATALOG_BYTES + 1)
    except Exception as error:
        raise InputError(explain(error)) from error
    if len(data) > limits.CATALOG_BYTES:
        raise limits.too_large("the table", limits.CATALOG_BYTES)
    # Only names can hold anything beyond ASCII, so a legacy code page does no harm.
    text = decode(data, errors="replace")
    if "\0" in text.rstrip("\0") or not text.strip():
        raise InputError(describe_foreign(start, "a table in CSV, ECSV or JSON"))
    if sum(map(text.count, ",;|\t\n")) > limits.CATALOG_CELLS:
        raise InputError(f"it has more cells than the limit of {limits.CATALOG_CELLS:,}")
    return text


def _with_frames(rows: list[Row]) -> list[Row]:
    """Settle the frame of masses that name none: by each row's other masses, else by most rows'."""
    shown = {n: row.shows_source_frame() for n, row in enumerate(rows) if row.has_unframed_mass}
    votes = Counter(shown.values())
    usual = votes[True] > votes[False]
    source = {n for n, each in shown.items() if (usual if each is None else each)}
    if source:
        log.warning(
            "Taking chirp_mass as source-frame in %d of %d rows: it matches the source masses",
            *(len(source), len(shown)),
        )
    elif shown and not votes[False]:
        log.warning(
            "Nothing in the table shows the frame of its masses, so they are taken as "
            "detector-frame. Say which with --column chirp_mass_source=chirp_mass or "
            "--column chirp_mass_detector=chirp_mass"
        )
    return [replace(row, source_frame=n in source) for n, row in enumerate(rows)]


def _name_unused_columns(read: list[tuple[Row, CatalogEntry]]) -> None:
    for figure, pattern in _LOOKS_LIKE.items():
        unused = [
            [name for name in row.figure_names() if pattern.search(name)]
            for row, entry in read
            if getattr(entry, figure) is None
        ]
        if names := sorted({name for each in unused for name in each}):
            log.warning(
                "No %s comes of %.200s in %d of %d rows. %s--column says what a heading stands for",
                *(figure, printable(", ".join(names)), sum(map(bool, unused)), len(read)),
                "A source mass needs a redshift or a distance, and " * (figure == "chirp_mass"),
            )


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
    return entry.is_outside, entry.version, entry.time, entry.snr or 0, repr(entry)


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
