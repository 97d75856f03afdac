"""Telling the alerts and maps in a folder from the notes, plots and tables around them."""

import json
import re
from enum import Enum, auto
from typing import IO, NamedTuple

from lenspair.common.text import decode
from lenspair.formats import limits
from lenspair.formats.avro import AVRO_MAGIC
from lenspair.formats.fits_table import FITS_MAGIC
from lenspair.formats.names import dated_names
from lenspair.formats.notices import is_notice
from lenspair.formats.sample_tables import may_hold_samples
from lenspair.formats.sniffing import error_reply
from lenspair.formats.streams import START_BYTES, unwrap
from lenspair.ingest.files.bundles import is_bundle

MOST_NEIGHBOURS = 100
"""Files of one kind that are weighed for one map or notice."""

# What compressors, browsers, wget and GraceDB append to a name.
_TAIL = r"([.,](gz|bz2|xz|zst|fz|part|crdownload|\d+))*$"
MAP_NAME = re.compile(rf"(\.(fits?|fts)|^[^.]*\.gz){_TAIL}", re.I)
WELL_KNOWN_NAME = re.compile(
    rf"((p_?astro|em_bright|mchirp_source).*\.json|^meta\.yaml|\.(db|sqlite3?)(-wal|-shm)?){_TAIL}",
    re.I,
)
"""What always lies among maps: GraceDB's and gocart's notes, and the archive."""
_JSON_NAME = re.compile(rf"\.(jsonl?|ndjson){_TAIL}", re.I)
_OTHER_DATA_NAME = re.compile(rf"\.(avro|tar|tgz|zip|7z|rar){_TAIL}", re.I)
_BINS_NAME = re.compile(rf"mchirp_source.*\.json{_TAIL}", re.I)
_CLASS_NAME = re.compile(rf"p_?astro.*\.json{_TAIL}", re.I)
_PLOT_OR_CODE = re.compile(
    rf"\.(png|jpe?g|svg|pdf|html?|md|rst|tex|py|ipynb|sh|db|sqlite3?)(-wal|-shm)?{_TAIL}|^readme",
    re.I,
)
_AFTER_STEM = re.compile(r"(?i)[._-]?(p_?astro|mchirp_source|multiorder|\.(json|fit|xml|ya?ml)).*")
_ALERT_KEY = re.compile(r"""["'](alert_type|superevent_id|time_created|skymap)\\?["']\s*:""")
_HELD_MAP = re.compile(rb'"skymap"\s*:\s*"[^"]{300}')
_CLASS_KEY = re.compile(r'"(Terrestrial|BBH|NSBH|BNS)"\s*:', re.I)
_TELLING = re.compile(
    r"retract|advno|(notice|alert)_?type|ivorn|terrestrial|p_?astro|chirp_?mass|mchirp|^meta\.ya?ml",
    re.I,
)
_TYPES = r"(early[ _-]?warning|preliminary|initial|update|retraction)\b"
_NOTICE_NAME = re.compile(rf"(-{_TYPES}\.xml|retraction(\.\w+)?){_TAIL}", re.I)
# An alert's type as any format states it, in a VOEvent's own id, or in a circular's subject.
_STATED_TYPE = re.compile(
    rf"(alert|notice)_?type\W{{1,40}}(value\W+)?(lvc\W)?{_TYPES}"
    rf"|#[MT]?S\d{{6}}[a-z]+-\d+-{_TYPES}|S\d{{6}}[a-z]+: retraction",
    re.I,
)


class Role(Enum):
    """What a file is to `ingest`."""

    INPUT = auto()
    """Alerts, a map or an archive; or a failed download, which keeps the name of one."""
    NOTICE = auto()
    """A VOEvent, a meta.yaml, or a little JSON whose alerts hold no map."""
    BINS = auto()
    CLASS = auto()
    SAMPLES = auto()
    GARBLED = auto()
    """It holds an alert or a retraction, in a form that is not read."""
    UNREAD = auto()
    """It seems to say something else of an event."""
    COMPANION = auto()


PIECES = (Role.NOTICE, Role.BINS, Role.CLASS)


class File(NamedTuple):
    """An open file, with its first bytes and a stream of all of it, both without any gzip."""

    name: str
    role: Role
    start: bytes
    stream: IO[bytes]


def recognize(name: str, raw: IO[bytes]) -> File:
    """Tell what a file is from its content, and failing that from its name."""
    start, stream = unwrap(raw)
    # With line breaks, it is a FITS header that someone printed.
    is_map = start.startswith(FITS_MAGIC) and b"\n" not in start
    is_alert = start.startswith(AVRO_MAGIC) or (start[:1] == b"{" and _HELD_MAP.search(start))
    if is_map or is_alert or is_bundle(start):
        return File(name, Role.INPUT, start, stream)
    more, stream = unwrap(stream, limits.SEARCHED_BYTES)
    return File(name, _role_of(name, start, more), start, stream)


def _role_of(name: str, start: bytes, more: bytes) -> Role:
    text, further = decode(start, errors="replace"), decode(more, errors="replace")
    if is_json := text.lstrip().startswith(("{", "[")) and not name.endswith(".ipynb"):
        is_gracedb_record = '"t_0"' in text and "alert_type" not in text
        if _ALERT_KEY.search(text) and not is_gracedb_record:
            is_small = len(more) < limits.SEARCHED_BYTES and not _HELD_MAP.search(more)
            return Role.NOTICE if is_small else Role.INPUT
        if '"bin_edges"' in text:
            return Role.BINS
        if _CLASS_KEY.search(text) and text.count("{") == 1:
            return Role.CLASS
    elif is_notice(text):
        return Role.NOTICE
    if not _PLOT_OR_CODE.search(name) and may_hold_samples(more):
        return Role.SAMPLES
    if _BINS_NAME.search(name):
        return Role.BINS
    if _CLASS_NAME.search(name):
        return Role.CLASS
    is_other_json = is_json and _JSON_NAME.search(name) and _is_other_json(start)
    if is_named_like_data(name) and (not is_other_json or error_reply(start)):
        return Role.INPUT
    if _PLOT_OR_CODE.search(name):
        return Role.COMPANION
    if _NOTICE_NAME.search(name) or (_STATED_TYPE.search(further) and dated_names(further)):
        return Role.GARBLED
    is_telling = _TELLING.search(name) or ("\0" not in text and _TELLING.search(text))
    return Role.UNREAD if is_telling and ".log" not in name else Role.COMPANION


def is_hidden(relative: str) -> bool:
    """Tell whether a file or a folder above it is hidden, as macOS's ``._`` files are."""
    return "/." in f"/{relative}" or "/__MACOSX/" in f"/{relative}/"


def is_named_like_data(name: str) -> bool:
    """Tell whether a file's name promises a map, alerts or an archive of them."""
    if any(pattern.search(name) for pattern in (MAP_NAME, _JSON_NAME, _OTHER_DATA_NAME)):
        return not WELL_KNOWN_NAME.search(name)
    return any(each.id == name for each in dated_names(name))


def stem_of(name: str) -> str:
    """Return what a map's name shares with its other files', as a.fits does with a.json."""
    return _AFTER_STEM.sub("", name)


def _is_other_json(start: bytes) -> bool:
    if len(start) == START_BYTES:
        return True
    try:
        return bool(json.JSONDecoder().raw_decode(decode(start, errors="replace").lstrip())[0])
    except (ValueError, RecursionError):
        return False
