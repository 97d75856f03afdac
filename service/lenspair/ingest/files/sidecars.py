"""GraceDB's small files about an event, its class and its chirp-mass bins, and whose they are."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

from lenspair.common.text import decode
from lenspair.errors import InputError
from lenspair.events.alert import Arrival, MapKind, MassBins
from lenspair.formats import limits
from lenspair.formats.alerts import parse_mass_bins, parse_probabilities, states_no_mass
from lenspair.formats.encodings import decode_json, looks_like_json
from lenspair.formats.names import absolute, dated_names
from lenspair.formats.provenance import kind_in_name
from lenspair.formats.sniffing import describe_foreign, error_reply
from lenspair.formats.streams import Opener, explain, opener, unwrap
from lenspair.ingest.files.companions import Role, is_named_like_a_map, may_be_sidecar, role_of

_GRACEDB_MAP_NAME = re.compile(r"[a-z-]+(\.(offline\d*|v\d|multiorder))*\.fits(\.gz)?(,\d+)?", re.I)
_AFTER_STEM = re.compile(r"[._-]?(p_?astro|mchirp_source|multiorder|\.json|\.fit).*", re.I)
_VERSION = re.compile(r",(\d{1,6})$")
_MOST_BESIDE_A_MAP = 100
_UNCLAIMED = InputError("no bare map takes its class from this file")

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
    return replace(bins, from_samples=from_samples, version=_version(name) or 0)


@dataclass(slots=True)
class _File:
    """A sidecar, which is parsed only once it is wanted."""

    role: Role
    data: bytes | InputError
    met: bool = False
    """Whether it is among the input, or beside a map that is."""
    used: bool = False
    owner: str | None = None


@dataclass
class _Folder:
    subjects: set[str] = field(default_factory=set)
    """What its maps' names say they are of; two are enough to know that there are several."""
    files: dict[str | None, list[str]] = field(default_factory=partial(defaultdict, list))
    """Its sidecars, by the event in their names, and by the stems of their names."""


class Sidecars:
    """Gives each map the class and the bins that lie beside it, if they can only be its own."""

    def __init__(self) -> None:
        self.kept_bytes = 0
        self._files: dict[str, _File] = {}
        self._listings: dict[str, list[str]] = {}
        self._folders: dict[Path, _Folder] = {}
        self._highest_versions: dict[str, int] = {}

    def notice(self, path: str, open_file: Opener, *, met: bool = True) -> bool:
        """Note a file by its absolute path, before any map beside it. Tell if it is kept."""
        place, name = os.path.split(path)
        kept = False
        if may_be_sidecar(name):
            with suppress(Exception), open_file() as file:  # Reading it as input will say why not.
                start, stream = unwrap(file)
                if kept := (role := role_of(name, start)) in (Role.BINS, Role.CLASS):
                    self.keep(path, role, stream, met=met)
        if kept or is_named_like_a_map(name):
            self._listings.setdefault(place, []).append(name)
            self.kept_bytes += len(path)
        return kept

    def keep(self, path: str, role: Role, stream: IO[bytes], *, met: bool = True) -> None:
        """Keep a sidecar until every map has had the chance to claim it."""
        file = self._files.setdefault(path, _File(role, b""))
        file.met |= met
        try:
            file.data = stream.read(limits.SIDECAR_BYTES + 1)
            self.kept_bytes += len(file.data)
        except Exception as error:  # noqa: BLE001
            file.data = InputError(explain(error))
        if (version := _version(path)) is not None:
            plain = _VERSION.sub("", path)
            self._highest_versions[plain] = max(version, self._highest_versions.get(plain, 0))

    def attach(self, arrival: Arrival, path: Path) -> Arrival:
        """Add to a bare map the newest class and the newest search's bins that are its own."""
        alert = arrival.alert
        # A search's bins were made from that search's map, and go with no later one.
        later = alert.map and alert.map.kind in (MapKind.PE, MapKind.MIXED)
        beside = set(self._beside(absolute(path), alert.event_id))
        taken: dict[Role, tuple[str, Classification | MassBins]] = {}
        for name in sorted(beside, key=partial(_age, stem=_stem(path.name)), reverse=True):
            file, content = self._files[name], self._content(name)
            file.met, file.owner = True, alert.event_id
            if isinstance(content, InputError):
                continue
            if isinstance(content, dict) or not (content.from_samples or later):
                plain = _VERSION.sub("", name)
                best = taken.setdefault(file.role, (plain, content))
                file.used |= plain == best[0] or content == best[1]
        for _, content in taken.values():
            if isinstance(content, dict):
                alert = replace(alert, details=replace(alert.details, classification=content))
            else:
                arrival = replace(arrival, mass_bins=content)
        return replace(arrival, alert=alert)

    def unattached(self) -> Iterator[tuple[Path, str | None, MassBins | InputError]]:
        """Yield bins that came with no map, and unused sidecars, each with its event if known."""
        for name, file in self._files.items():
            if file.met and not file.used:
                content = self._content(name) if file.owner or file.role == Role.BINS else {}
                yield Path(name), file.owner, _UNCLAIMED if isinstance(content, dict) else content

    def _content(self, path: str) -> Classification | MassBins | InputError:
        file = self._files[path]
        if isinstance(file.data, InputError):
            return file.data
        try:
            if file.role == Role.CLASS:
                return parse_classification(file.data)
            bins = parse_bins_file(file.data, Path(path).name)
        except InputError as error:
            return error
        if bins is None:
            return InputError("its bins are all NaN or empty, so the search gave no mass")
        # GraceDB's name without a version is the newest.
        highest = self._highest_versions.get(path)
        return bins if highest is None else replace(bins, version=highest + 1)

    def _beside(self, path: Path, event_id: str) -> Iterator[str]:
        for place in (path.parent, path.parent.parent):
            named = [name.id for name in dated_names(place.name)]
            if place != path.parent and named != [event_id]:
                continue
            folder = self._folder(place)
            keys: list[str | None] = [event_id]
            if place == path.parent and (stem := _stem(path.name)):
                keys.append(stem)
            if named == [event_id] or (not named and len(folder.subjects) < 2):
                keys.append(None)
            for key in keys:
                yield from folder.files.get(key, [])[-_MOST_BESIDE_A_MAP:]

    def _folder(self, place: Path) -> _Folder:
        if place in self._folders:
            return self._folders[place]
        names = self._listings.get(str(place), [])
        with suppress(OSError):
            names = os.listdir(place)  # noqa: PTH208
            for file in (place / name for name in names if may_be_sidecar(name)):
                if file.is_file():
                    self.notice(str(file), opener(file), met=False)
        folder = self._folders[place] = _Folder()
        for name in names:
            if may_be_sidecar(name) and (path := str(place / name)) in self._files:
                for key in {next((each.id for each in dated_names(name)), None), _stem(name)}:
                    folder.files[key].append(path)
            elif len(folder.subjects) < 2 and name[0] != "." and is_named_like_a_map(name):
                folder.subjects.add(_subject(name))
        return folder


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


def _stem(name: str) -> str:
    """Return what a map's name shares with its sidecars', as a.fits does with a.json."""
    return _AFTER_STEM.sub("", name)


def _version(name: str) -> int | None:
    match = _VERSION.search(name)
    return int(match[1]) if match else None


def _age(path: str, stem: str) -> tuple[int, bool, bool, int, str]:
    """Sort the nearest and newest last. GraceDB's name without a version is the newest."""
    version, namesake = _version(path), _stem(Path(path).name) == stem
    return path.count(os.sep), namesake, version is None, version or 0, path
