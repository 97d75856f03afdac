"""GraceDB's small files about an event, its class and its chirp-mass bins, and whose they are."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from lenspair.common.text import decode
from lenspair.errors import InputError
from lenspair.events.alert import Arrival, MassBins, split_version
from lenspair.events.event import PE_KINDS
from lenspair.formats import limits
from lenspair.formats.alerts import parse_mass_bins, parse_probabilities, states_no_mass
from lenspair.formats.encodings import decode_json, looks_like_json
from lenspair.formats.names import dated_names
from lenspair.formats.provenance import kind_in_name
from lenspair.formats.sniffing import describe_foreign, error_reply
from lenspair.ingest.files.companions import MOST_NEIGHBOURS, stem_of

_GRACEDB_MAP_NAME = re.compile(r"[a-z-]+(\.(offline\d*|v\d|multiorder))*\.fits(\.gz)?(,\d+)?", re.I)


Classification = dict[str, float]


def parse_classification(data: bytes) -> Classification:
    """Read a p_astro.json."""
    document = _document(data, "a p_astro.json")
    classes = parse_probabilities(document)
    if not classes or sum(0 <= each <= 1.001 for each in classes.values()) < len(document):
        raise InputError("it does not give each class a probability from 0 to 1")
    return classes


def parse_bins_file(data: bytes, name: str) -> MassBins | None:
    """Read a mchirp_source.json or mchirp_source_PE.json; only the name tells them apart.

    None if the bins are empty on purpose.
    """
    document = _document(data, "a file of chirp-mass bins")
    if (bins := parse_mass_bins(document)) is None:
        if "probabilities" in document and states_no_mass(document):
            return None
        raise InputError("it holds no usable bin_edges and probabilities")
    from_samples = bool(re.search(r"(?<![a-z])pe(?![a-z])", name, re.IGNORECASE))
    return replace(bins, from_samples=from_samples, version=split_version(name)[1] or 0)


@dataclass(eq=False)
class Piece:
    """What a small file holds, kept until every map has had the chance to take it."""

    path: Path
    content: Any
    met_at: Path | None = None
    """Its path as given, if it is among the input or beside a map that is."""
    is_used: bool = False
    owner: str | None = None


class Sidecars:
    """Gives each map the class and the bins that lie beside it, if they can only be its own."""

    def __init__(self) -> None:
        self._by_key: dict[tuple[Path, str | None], list[Piece]] = defaultdict(list)
        """By folder, and by the event in their names and the stems of their names."""
        self._subjects: dict[Path, set[str]] = defaultdict(set)
        """What the names of a folder's maps say that they are of."""
        self._next_versions: dict[str, int] = defaultdict(int)

    def add(self, piece: Piece) -> None:
        """Note a class or bins."""
        event_id = next((each.id for each in dated_names(piece.path.name)), None)
        for key in {event_id, stem_of(piece.path.name)}:
            self._by_key[piece.path.parent, key].append(piece)
        plain, version = split_version(str(piece.path))
        if version is not None:
            self._next_versions[plain] = max(version + 1, self._next_versions[plain])

    def add_map(self, path: Path) -> None:
        """Note a map by its absolute path."""
        self._subjects[path.parent].add(_subject(path.name))

    def attach(self, arrival: Arrival, path: Path) -> Arrival:
        """Add the newest class and the newest search's bins that are a map's, if it has none."""
        alert, bins = arrival.alert, arrival.mass_bins
        beside = sorted(self._beside(path, alert.event_id), key=partial(_age, stem_of(path.name)))
        for each in beside:
            each.met_at, each.owner = each.met_at or each.path, alert.event_id
        classes = self._use([each for each in beside if isinstance(each.content, dict)])
        if classes and not alert.details.classification:
            alert = replace(alert, details=replace(alert.details, classification=classes))
        # A search's bins were made from that search's map, and go with no later one.
        if not bins and not (alert.map and alert.map.kind in PE_KINDS):
            binned = [each for each in beside if isinstance(each.content, MassBins)]
            bins = self._use([each for each in binned if not each.content.from_samples])
        return replace(arrival, alert=alert, mass_bins=bins)

    def content(self, piece: Piece) -> Any:
        """Return what a file holds. GraceDB's name without a version is the newest."""
        version = self._next_versions.get(str(piece.path))
        is_unversioned = version and isinstance(piece.content, MassBins)
        return replace(piece.content, version=version) if is_unversioned else piece.content

    def _use(self, rivals: list[Piece]) -> Any:
        """Take the last. Its other versions and its copies have served too."""
        for each in rivals:
            is_version = split_version(str(each.path))[0] == split_version(str(rivals[-1].path))[0]
            each.is_used |= is_version or each.content == rivals[-1].content
        return self.content(rivals[-1]) if rivals else None

    def _beside(self, path: Path, event_id: str) -> Iterator[Piece]:
        for folder in path.parents[:2]:
            named = [name.id for name in dated_names(folder.name)]
            is_own = named == [event_id]
            keys: list[str | None] = [event_id] if is_own or folder == path.parent else []
            if folder == path.parent and (stem := stem_of(path.name)):
                keys.append(stem)
            if is_own or (folder == path.parent and not named and len(self._subjects[folder]) < 2):
                keys.append(None)
            for key in keys:
                yield from self._by_key.get((folder, key), [])[-MOST_NEIGHBOURS:]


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


def _age(stem: str, sidecar: Piece) -> tuple[int, bool, bool, int, Path]:
    """Sort the nearest and newest last."""
    path, version = sidecar.path, split_version(sidecar.path.name)[1]
    return len(path.parts), stem_of(path.name) == stem, version is None, version or 0, path
