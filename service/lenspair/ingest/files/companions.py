"""Telling the alerts and maps in a folder from the notes, plots and tables around them."""

import json
import re
from pathlib import Path

from lenspair.common.text import decode
from lenspair.formats.encodings import AVRO_MAGIC, looks_like_json
from lenspair.formats.fits_table import FITS_MAGIC
from lenspair.formats.names import dated_names
from lenspair.formats.sniffing import error_reply
from lenspair.formats.streams import START_BYTES
from lenspair.ingest.files.bundles import is_bundle

# What compressors, browsers, wget and GraceDB append to a name.
_TAIL = r"([.,](gz|bz2|xz|zst|fz|part|crdownload|\d+))*$"
_MAP_NAME = re.compile(rf"(\.(fits?|fts)|^[^.]*\.gz){_TAIL}", re.IGNORECASE)
_JSON_NAME = re.compile(rf"\.(jsonl?|ndjson){_TAIL}", re.IGNORECASE)
_OTHER_DATA_NAME = re.compile(rf"\.(avro|tar|tgz|zip|7z|rar){_TAIL}", re.IGNORECASE)
_WELL_KNOWN_NAME = re.compile(
    rf"((p_?astro|em_bright|mchirp_source).*\.json|^meta\.yaml|\.(db|sqlite3?)(-wal|-shm)?){_TAIL}",
    re.IGNORECASE,
)
_ALERT_KEY = re.compile(r"""["'](alert_type|superevent_id|time_created|skymap)\\?["']\s*:""")


def is_hidden(relative: Path) -> bool:
    """Tell whether a file or a folder above it is hidden, as macOS's ``._`` files are."""
    return any(part.startswith(".") or part == "__MACOSX" for part in relative.parts)


def is_well_known_companion(name: str) -> bool:
    """Recognize what always lies among maps: GraceDB's and gocart's notes, and the archive."""
    return bool(_WELL_KNOWN_NAME.search(name))


def is_named_like_a_map(name: str) -> bool:
    """Tell whether a file's name promises a map."""
    return bool(_MAP_NAME.search(name))


def is_named_like_data(name: str) -> bool:
    """Tell whether a file's name promises a map, alerts or an archive of them."""
    if any(pattern.search(name) for pattern in (_MAP_NAME, _JSON_NAME, _OTHER_DATA_NAME)):
        return not is_well_known_companion(name)
    return any(each.id == name for each in dated_names(name))


def holds_mass_bins(start: bytes) -> bool:
    """Tell whether these bytes open a file of chirp-mass bins."""
    text = decode(start, errors="replace")
    return looks_like_json(start) and '"bin_edges"' in text and not _ALERT_KEY.search(text)


def is_companion(name: str, start: bytes) -> bool:
    """Tell whether a file can be left out: neither its content nor its name makes it input.

    A failed download keeps its name, and so is reported.
    """
    if start.startswith(AVRO_MAGIC) or is_bundle(start) or holds_mass_bins(start):
        return False
    # With line breaks, it is a header that someone printed.
    if start.startswith(FITS_MAGIC) and b"\n" not in start:
        return False
    if looks_like_json(start) and not name.endswith(".ipynb"):
        text = decode(start, errors="replace")
        is_gracedb_record = '"t_0"' in text and "alert_type" not in text
        if _ALERT_KEY.search(text) and not is_gracedb_record:
            return False
        if _JSON_NAME.search(name) and not error_reply(start) and _is_other_json(start):
            return True
    return not is_named_like_data(name)


def _is_other_json(start: bytes) -> bool:
    if len(start) == START_BYTES:
        return True
    try:
        return bool(json.JSONDecoder().raw_decode(decode(start, errors="replace").lstrip())[0])
    except (ValueError, RecursionError):
        return False
