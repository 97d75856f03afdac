"""Published events, from a table such as GWOSC's."""

import csv
import logging
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path

from lenspair.common.text import decode, first_few
from lenspair.errors import InputError
from lenspair.events.alert import CatalogEntry
from lenspair.events.history import CATALOG_WINDOW
from lenspair.formats import limits
from lenspair.formats.catalog_columns import FIGURES, MASSES, Columns, meanings
from lenspair.formats.catalog_formats import ADVICE, Rows, text_rows
from lenspair.formats.catalog_row import Row
from lenspair.formats.samples import holds_samples
from lenspair.formats.sniffing import describe_foreign
from lenspair.formats.streams import START_BYTES, read_within

log = logging.getLogger(__name__)

_SAMPLES = "it holds posterior samples, not a table of events; give it to `lenspair ingest`"
# No event has as many versions and searches.
_MOST_AT_ONCE = 30


def read_catalog(
    path: Path, columns: Mapping[str, str] | None = None, say: Callable[[str], None] = log.debug
) -> list[CatalogEntry]:
    """Read a table, gzipped or not, and ``say`` which columns were taken.

    ``columns`` says which quantity each odd heading stands for.
    """
    try:
        with path.open("rb") as file:
            text = _text(read_within(file, limits.CATALOG_BYTES, "the table"))
        return catalog_entries(text_rows(text, meanings(columns or {})), columns, say)
    except (InputError, OSError, csv.Error) as error:
        cause = _SAMPLES if path.is_file() and holds_samples(path) else error
        raise InputError(f"{path}: {getattr(cause, 'strerror', cause)}") from error


def catalog_entries(
    rows: Rows,
    chosen: Mapping[str, str] | None = None,
    say: Callable[[str], None] = log.debug,
    *,
    keep_listed: bool = False,
) -> list[CatalogEntry]:
    """Keep each name's highest version, and fill what it lacks from lower ones.

    The rows of outside catalogues come last, and neither fill others nor are filled. A row
    without figures is dropped, unless it names its catalogue and ``keep_listed`` is true.
    """
    table = list(islice(rows, limits.CATALOG_ROWS + 1))
    if len(table) > limits.CATALOG_ROWS:
        raise InputError(f"it has more rows than the limit of {limits.CATALOG_ROWS:,}")
    columns = Columns([cells for _, cells in table], chosen or {})
    framed = _with_frames([Row(place, cells, columns) for place, cells in table])
    read = [(row, entry) for row in framed if (entry := _entry(row))]
    if max(Counter(round(e.time.timestamp()) for _, e in read).values(), default=0) > _MOST_AT_ONCE:
        raise InputError(_SAMPLES)
    say(str(columns))
    _warn_of_losses(read)
    latest: dict[tuple[str, int | None], CatalogEntry] = {}
    for entry in sorted((entry for _, entry in read), key=_precedence):
        key = entry.name, entry.version if entry.is_outside else None
        latest[key] = _filled(entry, latest.get(key, entry))
    entries = [
        e for e in latest.values() if _figures(e) != (None,) * 3 or (keep_listed and e.catalog)
    ]
    if not entries:
        raise InputError(f"no event has both a time and an SNR, a mass or a p_astro; {ADVICE}")
    return entries


def _text(data: bytes) -> str:
    # Only names can hold anything beyond ASCII, so a legacy code page does no harm.
    text = decode(data, errors="replace")
    if "\0" in text.rstrip("\0") or not text.strip():
        raise InputError(describe_foreign(data[:START_BYTES], "a table in text or JSON"))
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


def _entry(row: Row) -> CatalogEntry | None:
    try:
        entry = row.entry()
    except InputError as error:
        if row.text(*FIGURES):
            raise InputError(f"{row.place}: {error}") from error
        return None  # A footnote, say.
    if entry is None and row.text(*FIGURES):
        log.warning("Skipping %s: it has no GPS time, nor a name that gives the second", row.place)
    return entry


def _warn_of_losses(read: list[tuple[Row, CatalogEntry]]) -> None:
    if massless := [row.place for row, each in read if not each.chirp_mass and row.text(*MASSES)]:
        log.warning(
            "No chirp mass comes of the masses in %s. A source mass needs a redshift or a distance",
            first_few(massless),
        )
    rivals = {
        b.name
        for a, b in pairwise(sorted((entry for _, entry in read), key=_precedence))
        if (a.is_outside, a.version) == (b.is_outside, b.version)
        and (a.name == b.name or (not a.version and b.time - a.time <= CATALOG_WINDOW))
        and _figures(_filled(a, b)) != _figures(_filled(b, a))
    }
    if rivals:
        log.warning(
            "Rows of %s disagree, and no version says which is right, so either may count. "
            "Keep one, or give --column version=HEADING",
            first_few(sorted(rivals)),
        )


def _figures(entry: CatalogEntry) -> tuple[float | None, ...]:
    return entry.snr, entry.chirp_mass, entry.p_astro


def _precedence(entry: CatalogEntry) -> tuple[object, ...]:
    """Order by version, and break ties so that the order of the rows cannot matter."""
    return entry.is_outside, entry.version, entry.time, entry.snr or 0, repr([entry, entry.chi_eff])


def _filled(entry: CatalogEntry, lower: CatalogEntry) -> CatalogEntry:
    weighed = entry if entry.chirp_mass else lower  # A mass and its error stay together.
    return replace(
        entry,
        snr=entry.snr or lower.snr,
        chirp_mass=weighed.chirp_mass,
        chirp_mass_sd=weighed.chirp_mass_sd,
        chi_eff=entry.chi_eff or lower.chi_eff,
        p_astro=lower.p_astro if entry.p_astro is None else entry.p_astro,
        detectors=entry.detectors or lower.detectors,
        gracedb_id=entry.gracedb_id or lower.gracedb_id,
    )
