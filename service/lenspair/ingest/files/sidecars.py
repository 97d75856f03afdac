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
from lenspair.formats.streams import explain
from lenspair.ingest.files.companions import MOST_NEIGHBOURS, File, Role, stem_of

_GRACEDB_MAP_NAME = re.compile(r"[a-z-]+(\.(offline\d*|v\d|multiorder))*\.fits(\.gz)?(,\d+)?", re.I)
_NO_MASS = InputError("its bins are all NaN or empty, so the search gave no mass")
_UNCLAIMED = InputError("no map takes its class from this file")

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


@dataclass
class _Sidecar:
    path: Path
    content: Classification | MassBins | InputError
    size: int
    is_met: bool = False
    """Whether it is among the input, or beside a map that is."""
    is_used: bool = False
    owner: str | None = None


class Sidecars:
    """Gives each map the class and the bins that lie beside it, if they can only be its own."""

    def __init__(self) -> None:
        self._files: dict[Path, _Sidecar] = {}
        self._by_key: dict[tuple[Path, str | None], list[_Sidecar]] = defaultdict(list)
        """By folder, and by the event in their names and the stems of their names."""
        self._subjects: dict[Path, set[str]] = defaultdict(set)
        """What the names of a folder's maps say that they are of."""
        self._highest_versions: dict[str, int] = {}

    def add_map(self, path: Path) -> None:
        """Note a map by its absolute path."""
        self._subjects[path.parent].add(_subject(path.name))

    def keep(self, path: Path, file: File) -> _Sidecar:
        """Read a sidecar once, and keep it until every map has had the chance to claim it."""
        if path not in self._files:
            sidecar = self._files[path] = _Sidecar(path, *_read(file, path.name))
            event_id = next((each.id for each in dated_names(path.name)), None)
            for key in {event_id, stem_of(path.name)}:
                self._by_key[path.parent, key].append(sidecar)
            plain, version = split_version(str(path))
            if version is not None:
                self._highest_versions[plain] = max(version, self._highest_versions.get(plain, 0))
        return self._files[path]

    def attach(self, arrival: Arrival, path: Path) -> Arrival:
        """Add the newest class and the newest search's bins that are a map's, if it has none."""
        alert, bins = arrival.alert, arrival.mass_bins
        beside = sorted(self._beside(path, alert.event_id), key=partial(_age, stem_of(path.name)))
        for each in beside:
            each.is_met, each.owner = True, alert.event_id
        classes = self._use([each for each in beside if isinstance(each.content, dict)])
        if classes and not alert.details.classification:
            alert = replace(alert, details=replace(alert.details, classification=classes))
        # A search's bins were made from that search's map, and go with no later one.
        if not bins and not (alert.map and alert.map.kind in PE_KINDS):
            bins = self._use([each for each in beside if _is_from_search(each.content)])
        return replace(arrival, alert=alert, mass_bins=bins)

    def unattached(self) -> Iterator[tuple[Path, str | None, MassBins | InputError]]:
        """Yield bins that came with no map, and unused sidecars, each with its event if known."""
        for each in self._files.values():
            if each.is_met and not each.is_used:
                yield (
                    each.path,
                    each.owner,
                    _UNCLAIMED if isinstance(each.content, dict) else self._content(each),
                )

    def _use(self, rivals: list[_Sidecar]) -> Any:
        """Take the last. Its other versions and its copies have served too."""
        for each in rivals:
            is_version = split_version(str(each.path))[0] == split_version(str(rivals[-1].path))[0]
            each.is_used |= is_version or each.content == rivals[-1].content
        return self._content(rivals[-1]) if rivals else None

    def _content(self, sidecar: _Sidecar) -> Any:
        # GraceDB's name without a version is the newest.
        highest = self._highest_versions.get(str(sidecar.path))
        if highest is None or not isinstance(sidecar.content, MassBins):
            return sidecar.content
        return replace(sidecar.content, version=highest + 1)

    def _beside(self, path: Path, event_id: str) -> Iterator[_Sidecar]:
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


def _read(file: File, name: str) -> tuple[Classification | MassBins | InputError, int]:
    data = b""
    try:
        data = file.stream.read(limits.SIDECAR_BYTES + 1)
        content = (
            parse_classification(data) if file.role == Role.CLASS else parse_bins_file(data, name)
        )
        return content or _NO_MASS, len(data)
    except Exception as error:  # noqa: BLE001
        return InputError(explain(error)), len(data)


def _is_from_search(content: object) -> bool:
    return isinstance(content, MassBins) and not content.from_samples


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


def _age(stem: str, sidecar: _Sidecar) -> tuple[int, bool, bool, int, Path]:
    """Sort the nearest and newest last."""
    path, version = sidecar.path, split_version(sidecar.path.name)[1]
    return len(path.parts), stem_of(path.name) == stem, version is None, version or 0, path
