"""Taking in a whole table of published events."""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from datetime import datetime

from lenspair.archive.database import Transaction
from lenspair.archive.events import EventQuery
from lenspair.common.workers import Progress, no_progress
from lenspair.events.alert import CatalogEntry
from lenspair.events.coverage import coverage_of
from lenspair.events.event import Event
from lenspair.events.history import Removal
from lenspair.ingest.pipeline import Pipeline

log = logging.getLogger(__name__)

GWOSC = "gwosc"
"""The id and the name of all that was downloaded."""


def source_id(entries: Iterable[CatalogEntry]) -> str:
    """Identify a table by what was read from it."""
    return hashlib.sha256(repr(sorted(map(repr, entries))).encode()).hexdigest()[:8]


def load_catalog(
    pipeline: Pipeline,
    entries: Sequence[CatalogEntry],
    file_name: str | None,
    progress: Progress = no_progress,
) -> set[str]:
    """Apply a file's rows, or without a name GWOSC's. Return the ids of the signals they match."""
    source = source_id(entries) if file_name else GWOSC
    with pipeline.database.transaction() as tx:
        tx.catalog.add_source(source, file_name or GWOSC)
        if Removal("catalog", source) in tx.statements.removals(""):
            log.warning("This catalogue stays removed; see `lenspair remove`")
    matched: set[str] = set()
    for done, entry in enumerate(entries, 1):
        matched.update(event.id for event in pipeline.apply_catalog_entry(entry, source))
        progress(done, len(entries))
    # Last, so that no event counts as omitted while its row is still to come.
    coverage = coverage_of(entries, whole=not file_name)
    with pipeline.database.transaction() as tx:
        tx.state.lock()
        tx.catalog.add_coverage(source, coverage)
        covered = signals_within(tx, [(each.since, each.until) for each in coverage])
    for event in covered:
        if event.signal_id not in matched and not event.omitted_by:
            pipeline.reconsider(event.id)
    return matched


def signals_within(tx: Transaction, periods: Iterable[tuple[datetime, datetime]]) -> list[Event]:
    """List the signals that have a name in any of some periods."""
    found = (event for period in periods for event in tx.events.matching(EventQuery(*period)))
    return list({event.signal_id: event for event in found}.values())
