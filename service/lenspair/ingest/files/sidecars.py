"""GraceDB's small files about an event, its class and its chirp-mass bins, and whose they are."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from lenspair.common.text import decode
from lenspair.errors import InputError
from lenspair.events.alert import Arrival, MapKind, MassBins
from lenspair.formats import limits
from lenspair.formats.alerts import parse_mass_bins, parse_probabilities
from lenspair.formats.encodings import decode_json, looks_like_json
from lenspair.formats.names import absolute, dated_names
from lenspair.formats.provenance import kind_in_name
from lenspair.formats.sniffing import describe_foreign, error_reply
from lenspair.formats.streams import Opener, explain, opener
from lenspair.ingest.files.companions import is_named_like_a_map

_SIDECAR_NAME = re.compile(r"(?!\.).*(p_?astro|(?P<bins>mchirp_source)).*\.json(,\d+)?", re.I)
_GRACEDB_MAP_NAME = re.compile(r"[a-z-]+(\.(offline\d*|v\d|multiorder))*\.fits(\.gz)?(,\d+)?", re.I)

Classification = dict[str, float]


def parse_classification(data: bytes) -> Classification:
    """Read a p_astro.json."""
    document = _document(data, "a p_astro.json")
    classes = parse_probabilities(document)
    if (
        not classes
        or len(classes) < len(document)
        or not all(0 <= p <= 1.001 for p in classes.values())
    ):
        raise InputError("it does not give each class a probability from 0 to 1")
    return classes


def parse_bins_file(data: bytes, name: str) -> MassBins:
    """Read a mchirp_source.json or mchirp_source_PE.json; only the name tells them apart."""
    if (bins := parse_mass_bins(_document(data, "a file of chirp-mass bins"))) is None:
        raise InputError("it holds no usable bin_edges and probabilities")
    from_samples = bool(re.search(r"(?<![a-z])pe(?![a-z])", name, re.IGNORECASE))
    return replace(bins, from_samples=from_samples, version=_version(name) or 0)


@dataclass
class _Folder:
    subjects: set[str] = field(default_factory=set)
    """What its maps' names say they are of; two are enough to know that there are several."""
    files: dict[str | None, list[Path]] = field(default_factory=partial(defaultdict, list))
    """Its sidecars, by the event in their names."""


class Sidecars:
    """Gives each map the class and the bins that lie beside it, if they can only be its own."""

    def __init__(self) -> None:
        self._folders: dict[Path, _Folder] = {}
        self._contents: dict[Path, Classification | MassBins | InputError] = {}
        self._owners: dict[Path, str | None] = {}
        self._attached: set[Path] = set()

    def notice(self, path: Path, open_file: Opener) -> None:
        """Take note of a file in an archive, before any map in that archive is read."""
        path = absolute(path)
        folder = self._folders.setdefault(path.parent, _Folder())
        if is_named_like_a_map(path.name) and len(folder.subjects) < 2:
            folder.subjects.add(_subject(path.name))
        elif match := _SIDECAR_NAME.fullmatch(path.name):
            self._contents[path] = _load(open_file, path.name, holds_bins=bool(match["bins"]))
            folder.files[next((name.id for name in dated_names(path.name)), None)].append(path)

    def offer(self, path: Path, bins: MassBins) -> None:
        """Keep bins that were met on their own until every map has had the chance to claim them."""
        self._contents[absolute(path)] = bins
        self._owners.setdefault(absolute(path), None)

    def attach(self, arrival: Arrival, path: Path) -> Arrival:
        """Add to a bare map the newest class and the newest search's bins that are its own."""
        alert, bins_file = arrival.alert, None
        for file in sorted(self._beside(absolute(path), alert.event_id), key=_age):
            content = self._contents[file]
            if isinstance(content, dict):
                alert = replace(alert, details=replace(alert.details, classification=content))
                continue
            self._owners[file] = alert.event_id
            # A search's bins were made from that search's map, and go with no later one.
            later = alert.map and alert.map.kind in (MapKind.PE, MapKind.MIXED)
            if isinstance(content, MassBins) and not content.from_samples and not later:
                arrival, bins_file = replace(arrival, mass_bins=content), file
        if bins_file:
            self._attached.add(bins_file)
        return replace(arrival, alert=alert)

    def unattached(self) -> Iterator[tuple[Path, str | None, MassBins | InputError]]:
        """Yield bins that came with no map, and unusable sidecars, each with its event if known."""
        for path, event_id in self._owners.items():
            content = self._contents[path]
            if path not in self._attached and not isinstance(content, dict):
                yield path, event_id, content

    def _beside(self, path: Path, event_id: str) -> Iterator[Path]:
        for place in (path.parent, path.parent.parent):
            named = [name.id for name in dated_names(place.name)]
            if place != path.parent and named != [event_id]:
                continue
            folder = self._folder(place)
            yield from folder.files.get(event_id, ())
            if named == [event_id] or (not named and len(folder.subjects) < 2):
                yield from folder.files.get(None, ())

    def _folder(self, place: Path) -> _Folder:
        if place not in self._folders:
            with suppress(OSError):
                names = os.listdir(place)  # noqa: PTH208
                if any("astro" in name or "mchirp" in name for name in names):
                    for file in (place / name for name in names if name[0] != "."):
                        if file.is_file():
                            self.notice(file, opener(file))
        return self._folders.setdefault(place, _Folder())


def _load(
    open_file: Opener, name: str, *, holds_bins: bool
) -> Classification | MassBins | InputError:
    try:
        with open_file() as stream:
            data = stream.read(limits.SIDECAR_BYTES + 1)
        return parse_bins_file(data, name) if holds_bins else parse_classification(data)
    except Exception as error:  # noqa: BLE001
        return InputError(explain(error))


def _document(data: bytes, wanted: str) -> Any:
    if len(data) > limits.SIDECAR_BYTES:
        raise limits.too_large("it", limits.SIDECAR_BYTES)
    if not looks_like_json(data) or error_reply(data):
        raise InputError(describe_foreign(data, wanted))
    return decode_json(decode(data))


def _subject(map_name: str) -> str:
    if names := dated_names(map_name):
        return names[0].id
    made_by_gracedb = kind_in_name(map_name) or map_name.startswith("combined")
    return "" if made_by_gracedb and _GRACEDB_MAP_NAME.fullmatch(map_name) else map_name


def _version(name: str) -> int | None:
    match = re.search(r",(\d{1,6})$", name)
    return int(match[1]) if match else None


def _age(path: Path) -> tuple[int, bool, int, str]:
    """Sort the nearest and newest last. GraceDB's name without a version is the newest."""
    version = _version(path.name)
    return len(path.parts), version is None, version or 0, path.name
