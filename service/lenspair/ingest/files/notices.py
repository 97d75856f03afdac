"""Which saved notice a map belongs to."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

from lenspair.common.times import format_time
from lenspair.errors import InputError
from lenspair.events.alert import Alert, AlertType, Arrival, as_test_id, is_mock, split_version
from lenspair.events.event import same_signal
from lenspair.formats.provenance import FitsMap, kind_in_name
from lenspair.ingest.files.bare_maps import names_in
from lenspair.ingest.files.companions import MOST_NEIGHBOURS, stem_of
from lenspair.ingest.files.sidecars import Piece


class Notices:
    """Gives each notice the map that it names, or else the likeliest one beside it.

    Paths are absolute. Events go by their test ids here, so that a test notice finds its map.
    """

    def __init__(self) -> None:
        self.times: dict[str, datetime] = {}
        self._in_folder: dict[Path, dict[Piece, Alert]] = defaultdict(dict)
        self._maps: dict[str | Path, list[Path]] = defaultdict(list)
        self._folders_with_tests: set[Path] = set()

    def add(self, piece: Piece) -> None:
        """Note an alert that has no map."""
        if isinstance(piece.content, Arrival) and not (alert := piece.content.alert).map:
            self._in_folder[piece.path.parent][piece] = alert
            vars(self).pop("_owners", None)
            if alert.time:
                self.times[alert.event_id] = alert.time
            if is_mock(alert.event_id):
                self._folders_with_tests.add(piece.path.parent)

    def add_map(self, path: Path) -> None:
        """Note a map by its stem, and by its event or else its folder."""
        events = (as_test_id(name.id) for name in names_in(path) if name.is_superevent)
        self._maps[next(events, path.parent)].append(path)
        self._maps[path.parent / stem_of(path.name)].append(path)

    def owners(self, found: FitsMap, path: Path) -> dict[Piece, Alert]:
        """Return the notices that a map came with, unless its header rules them out."""
        observed, made = found.header.observed, found.header.created
        owners = {
            piece: alert
            for piece, alert in self._owners.get(path, {}).items()
            if not (observed and alert.time) or same_signal(observed, alert.time)
            if not made or made <= alert.created or _is_named(path, alert)
        }
        return owners if len({alert.event_id for alert in owners.values()}) == 1 else {}

    def checked(self, arrival: Arrival, path: Path) -> Arrival:
        """Make a bare map a test if its event has only test notices beside it. Check its time."""
        name, time = arrival.alert.event_id, arrival.alert.time
        if not is_mock(name) and path.parent in self._folders_with_tests:
            beside, ids = self._in_folder[path.parent].values(), (name, as_test_id(name))
            own = [a.event_id for a in beside if a.event_id in ids or same_signal(a.time, time)]
            if own and all(map(is_mock, own)):
                return replace(arrival, alert=replace(arrival.alert, event_id=as_test_id(name)))
        if name in self.times and not same_signal(self.times[name], time):
            raise InputError(
                f"a notice of {name} is of {format_time(self.times[name])}, but this map is not; "
                "give --id if it is another event, or --time if its time is wrong"
            )
        return arrival

    @cached_property
    def _owners(self) -> dict[Path, dict[Piece, Alert]]:
        owners: dict[Path, dict[Piece, Alert]] = defaultdict(dict)
        for folder, notices in self._in_folder.items():
            guessed = set()
            for piece, alert in sorted(notices.items(), key=lambda n: n[1].created, reverse=True):
                if alert.type == AlertType.RETRACTION:
                    continue
                # A file that names no version is the newest, so only the newest notice may guess.
                sort = alert.event_id, kind_in_name(alert.origin or "")
                keys = as_test_id(alert.event_id), folder, folder / stem_of(piece.path.name)
                fits = {
                    path: _fit(path, piece.path, alert, may_guess=sort not in guessed)
                    for key in keys
                    for path in self._maps.get(key, [])[:MOST_NEIGHBOURS]
                    if path.parent == folder or path.parent not in self._in_folder
                }
                guessed.add(sort)
                best = max(fits.values(), default=())
                if best and len(paths := [path for path in fits if fits[path] == best]) == 1:
                    owners[paths[0]][piece] = alert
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
