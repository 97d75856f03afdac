"""Which saved notice a map belongs to."""

from collections import defaultdict
from datetime import datetime
from functools import cached_property
from pathlib import Path

from lenspair.events.alert import Alert, AlertType, Arrival, as_test_id, is_mock, split_version
from lenspair.events.event import same_signal
from lenspair.formats.provenance import FitsMap, kind_in_name
from lenspair.ingest.files.bare_maps import names_in
from lenspair.ingest.files.companions import MOST_NEIGHBOURS, stem_of


class Notices:
    """Gives each notice the map that it names, or else the likeliest one beside it.

    Paths are absolute. Events go by their test ids here, so that a test notice finds its map.
    """

    def __init__(self) -> None:
        self.times: dict[str, datetime] = {}
        self._in_folder: dict[Path, list[tuple[Path, Arrival]]] = defaultdict(list)
        self._maps: dict[str | Path, list[Path]] = defaultdict(list)

    def add(self, path: Path, notice: Arrival) -> None:
        """Note an alert that has no map."""
        self._in_folder[path.parent].append((path, notice))
        vars(self).pop("_owners", None)
        if notice.alert.time:
            self.times[notice.alert.event_id] = notice.alert.time

    def add_map(self, path: Path) -> None:
        """Note a map by its stem, and by its event or else its folder."""
        events = (as_test_id(name.id) for name in names_in(path) if name.is_superevent)
        self._maps[next(events, path.parent)].append(path)
        self._maps[path.parent / stem_of(path.name)].append(path)

    def owners(self, found: FitsMap, path: Path) -> list[Arrival]:
        """Return the notices that a map came with, unless its header rules them out."""
        observed, made = found.header.observed, found.header.created
        owners = [
            notice
            for notice in self._owners.get(path, [])
            if not (observed and notice.alert.time) or same_signal(observed, notice.alert.time)
            if not made or made <= notice.alert.created or _is_named(path, notice.alert)
        ]
        return owners if len({each.alert.event_id for each in owners}) == 1 else []

    def is_test(self, bare: Alert, path: Path) -> bool:
        """Tell whether a map's event has notices beside it, and only test ones."""
        ids = [
            notice.alert.event_id
            for _, notice in self._in_folder.get(path.parent, [])
            if notice.alert.event_id in (bare.event_id, as_test_id(bare.event_id))
            or same_signal(notice.alert.time, bare.time)
        ]
        return bool(ids) and all(map(is_mock, ids))

    @cached_property
    def _owners(self) -> dict[Path, list[Arrival]]:
        owners = defaultdict(list)
        for folder, notices in self._in_folder.items():
            guessed = set()
            for place, notice in sorted(notices, key=lambda n: n[1].alert.created, reverse=True):
                alert = notice.alert
                if alert.type == AlertType.RETRACTION:
                    continue
                # A file that names no version is the newest, so only the newest notice may guess.
                sort = alert.event_id, kind_in_name(alert.origin or "")
                keys = as_test_id(alert.event_id), folder, folder / stem_of(place.name)
                fits = {
                    path: fit
                    for key in keys
                    for path in self._maps.get(key, [])[:MOST_NEIGHBOURS]
                    if path.parent == folder or path.parent not in self._in_folder
                    if (fit := _fit(path, place, alert, may_guess=sort not in guessed))
                }
                guessed.add(sort)
                best = max(fits.values(), default=None)
                if len(paths := [path for path in fits if fits[path] == best]) == 1:
                    owners[paths[0]].append(notice)
        return owners


def _is_named(path: Path, alert: Alert) -> bool:
    """Tell whether a file is the one that an alert links to, in any form or with any prefix."""
    link = alert.origin or ""
    is_alike = stem_of(link) and stem_of(path.name).lower().endswith(stem_of(link).lower())
    return bool(is_alike) and split_version(path.name)[1] == split_version(link)[1]


def _fit(path: Path, place: Path, alert: Alert, *, may_guess: bool) -> tuple[int, ...]:
    """Rank a map as that of the notice at ``place``. Empty if it cannot be."""
    link, kind, is_beside = alert.origin or "", kind_in_name(path.name), path.parent == place.parent
    version, linked, own = (split_version(name)[1] for name in (path.name, link, place.name))
    is_namesake = is_beside and stem_of(path.name) == stem_of(place.name) and version in (None, own)
    is_another = link and (kind not in (None, kind_in_name(link)) or None not in (version, linked))
    claims = _is_named(path, alert), is_namesake, is_beside and may_guess and not is_another
    if "combined" in path.name or not any(claims):
        return ()
    likeness = alert.event_id in path.name, kind is not None, version is None, version or 0
    return *claims[:2], is_beside, path.name == link, *likeness, "multiorder" in path.name
