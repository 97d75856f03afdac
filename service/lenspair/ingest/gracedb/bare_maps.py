"""The maps and the class of an event that has no alert files, as in O3."""

from collections.abc import Callable
from dataclasses import replace

from lenspair.errors import InputError
from lenspair.events.alert import Alert, AlertType, Arrival, Details, summarize
from lenspair.formats import limits
from lenspair.formats.names import other_name
from lenspair.formats.provenance import FitsMap
from lenspair.formats.skymaps import parse_skymap
from lenspair.formats.voevents import Notice, parse_voevent
from lenspair.ingest.files.sidecars import parse_classification
from lenspair.ingest.gracedb import choice
from lenspair.ingest.gracedb.client import Superevent
from lenspair.ingest.gracedb.downloads import Downloads


def fetch_bare_maps(
    event: Superevent, names: list[str], downloads: Downloads, store: Callable[[Arrival], None]
) -> None:
    """Store the BAYESTAR map and the one that the last VOEvent names, each with the class."""
    first, voevent = choice.first_map(names), choice.last_voevent(event.id, names)
    class_file = choice.class_file(names)
    # Which map is the updated one is known only from the VOEvent, so that stands for it.
    signs = [first, class_file, voevent or choice.updated_map(None, names)]
    if first is None or not any(name and downloads.is_wanted(name) for name in signs):
        return
    notice = downloads.get(voevent, parse_voevent) if voevent else None
    classes = downloads.get(class_file, parse_classification) if class_file else None
    details = _details(event, notice, classes)
    updated = choice.updated_map(notice.map_file if notice else None, names)
    # The updated map goes first, so that the outdated one is never scored or announced.
    maps = [name for name in dict.fromkeys([updated, first]) if name]
    stored = []
    for name in maps:
        if found := downloads.get(name, _parse_map):
            linked_by = notice if name == updated else None
            store(_arrival(event, found.named(name), name, details, linked_by))
            stored.append(name)
    read = [
        name for name, content in ((voevent, notice), (class_file, classes)) if name and content
    ]
    downloads.mark_fetched(stored + read if stored == maps else stored)


def _details(event: Superevent, notice: Notice | None, classes: dict[str, float] | None) -> Details:
    return replace(
        event.details,
        classification=classes or (notice.classification if notice else {}),
        properties=notice.properties if notice else {},
    )


def _arrival(
    event: Superevent, found: FitsMap, name: str, details: Details, notice: Notice | None
) -> Arrival:
    header = found.header
    alert = Alert(
        event_id=event.id,
        type=AlertType.MAP,
        created=header.created or (notice and notice.created) or event.time,
        time=event.time,
        significant=event.significant,
        detectors=header.detectors or event.detectors,
        details=details,
        map=summarize(found),
        map_name=other_name(header.name, event.id, event.time),
        origin=name,
    )
    return Arrival(alert, found.skymap)


def _parse_map(data: bytes) -> FitsMap:
    # O3's flat maps are small files that expand to hundreds of megabytes.
    found = parse_skymap(data, limits.MAP_FILE_BYTES)
    if found.other_instrument:
        raise InputError(f"it holds data from {found.other_instrument}")
    return found
