"""Taking back a map, an override, a catalogue or samples, and deleting mock events.

What was said of a real event stays stored, and stops counting.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

from lenspair.archive.catalog import UNNAMED
from lenspair.archive.database import Database, Transaction
from lenspair.common.text import first_few
from lenspair.common.workers import batched
from lenspair.errors import NotFoundError
from lenspair.events.event import same_signal
from lenspair.events.history import Removal
from lenspair.formats.catalog import read_catalog
from lenspair.formats.names import absolute
from lenspair.formats.skymaps import read_skymap
from lenspair.ingest.catalogs import source_id
from lenspair.ingest.pipeline import Pipeline
from lenspair.ingest.samples import matches
from lenspair.report.notify.announcer import level_on
from lenspair.scoring.news import EVERYTHING

log = logging.getLogger(__name__)


def of_map(tx: Transaction, event_id: str, wanted: str) -> list[Removal]:
    """Name an event's map by its file or its id. A file's need not have come yet."""
    event = tx.events.find(event_id) or next(iter(tx.events.also_called(event_id)), None)
    history = tx.events.signal_history(event) if event else []
    # A name whose only map is removed has no time, and so has left the signal.
    removed = {each.event_id for each in tx.statements.removals() if each.kind == "map"}
    gone = (alert for name in sorted(removed) for alert in tx.events.history(name))
    history += [a for a in gone if event and same_signal(a.time, event.time) and a not in history]
    maps = [(alert, alert.map.id) for alert in history if alert.map]
    is_file = Path(wanted).is_file()
    key = wanted
    if is_file:
        with Path(wanted).open("rb") as stream:
            key = read_skymap(stream).digest
    if found := {Removal("map", own, a.event_id) for a, own in maps if key in (own, a.origin)}:
        return sorted(found)
    if is_file and not event:
        return [Removal("map", key, event_id)]
    known = ", ".join(f"{own} ({alert.origin or alert.type})" for alert, own in maps)
    raise NotFoundError(f"{event_id} has no map {wanted}; it has {known or 'none'}")


def of_overrides(tx: Transaction, event_id: str) -> list[Removal]:
    """Name all that the user has set for an event, under any of its names."""
    event = tx.events.signal(event_id)
    found = [
        Removal("override", label, name)
        for name in (event.id, *event.aliases)
        for label in tx.statements.choices(name).labels().values()
    ]
    if not found:
        raise NotFoundError(f"{event_id} has no override from --snr, --chirp-mass or --use")
    return found


def of_catalog(tx: Transaction, wanted: str) -> list[Removal]:
    """Name a table by its id, its file, or the name under which it was loaded."""
    sources = tx.catalog.sources()
    ids = [each for each, name in sources.items() if wanted == each or Path(wanted).name == name]
    known = ", ".join(f"{each} ({name})" for each, name in sources.items()) or "none"
    if Path(wanted).is_file() and len(ids) != 1:
        own = source_id(read_catalog(Path(wanted)))
        if own in sources or Removal("catalog", own) in tx.statements.removals(""):
            ids = [own]
        elif not ids and UNNAMED not in sources:  # Else its rows may be here under another id.
            log.warning("No table like %s is loaded; there are %s", wanted, known)
            ids = [own]
    if len(ids) != 1:
        raise NotFoundError(f"{wanted} does not name one catalogue; give the id of one of: {known}")
    return [Removal("catalog", ids[0])]


def of_samples(tx: Transaction, wanted: str) -> list[Removal]:
    """Name samples by their id, their file or their event."""
    stored, path = tx.samples.all(), absolute(Path(wanted))
    named = [each for each in stored if Path(each.origin or "").name == wanted]
    found = [each for each in stored if wanted == each.id or each.origin in (wanted, str(path))]
    # GraceDB gives every event's file the same name.
    if not found and len({each.origin for each in named}) == 1:
        found = named
    if not found:
        found = [
            each
            for each in stored
            if any(wanted in (event.id, *event.aliases) for event in matches(tx, each))
            or wanted == each.name
        ]
    if not found:
        known = first_few([f"{each.id} ({each.origin})" for each in named or stored]) or "none"
        raise NotFoundError(f"{wanted} names no one file or event with samples; there are {known}")
    return [Removal("samples", each.id) for each in found]


def apply(pipeline: Pipeline, removals: Sequence[Removal], *, removed: bool) -> None:
    """Record removals, or undo them, and rescore the events that they bear on."""

    def write(tx: Transaction) -> set[str]:
        for removal in removals:
            tx.statements.set_removed(removal, removed=removed)
        periods = [p for r in removals if r.kind == "catalog" for p in tx.catalog.periods_of(r.key)]
        sampled = (each for each in tx.samples.all() if Removal("samples", each.id) in removals)
        names = {event.id for each in sampled for event in matches(tx, each)}
        return names | tx.stale.within(periods) | {r.event_id for r in removals if r.event_id}

    pipeline.state(write)
    pipeline.finish_marks()


def delete_mock_events(database: Database) -> tuple[int, int]:
    """Count the deleted events, and their pairs whose withdrawal is now owed to a channel."""
    with database.transaction() as tx:
        tx.state.lock()
        # No daemon could withdraw a pair once it is gone, so the messages are written here.
        held = tx.mocks.close_pairs()
        for pair_ids in batched(held, 2000):
            level_on(tx, dict.fromkeys(tx.told.last_digests(), EVERYTHING), pair_ids)
        return tx.mocks.delete(), len(held)
