"""Taking in a whole table of published events."""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from functools import partial

from lenspair.archive.database import Transaction
from lenspair.common.workers import Progress, batched, no_progress
from lenspair.events.alert import CatalogEntry
from lenspair.events.coverage import coverage_of
from lenspair.events.history import CATALOG_WINDOW, Removal
from lenspair.ingest.pipeline import Pipeline

log = logging.getLogger(__name__)

GWOSC = "gwosc"
"""The id and the name of all that was downloaded."""

_ROWS_PER_TRANSACTION = 1000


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
    coverage = coverage_of(entries, whole=not file_name)

    def add_source(tx: Transaction) -> set[str]:
        tx.catalog.add_source(source, file_name or GWOSC)
        if Removal("catalog", source) in tx.statements.removals(""):
            log.warning("This catalogue stays removed; see `lenspair remove`")
        return tx.stale.within(tx.catalog.periods_of(source))

    def add_rows(rows: list[CatalogEntry], tx: Transaction) -> set[str]:
        return tx.stale.within(tx.catalog.add(rows, source))

    def add_coverage(tx: Transaction) -> set[str]:
        tx.catalog.add_coverage(source, coverage)
        return tx.stale.within((each.since, each.until) for each in coverage)

    # The coverage is last, so that no event counts as omitted while its row is still to come.
    pipeline.state(add_source)
    for rows in pipeline.database.in_turns(batched(entries, _ROWS_PER_TRANSACTION)):
        pipeline.state(partial(add_rows, rows))
    pipeline.state(add_coverage)
    pipeline.finish_marks(progress)
    with pipeline.database.transaction() as tx:
        return {
            e.signal_id for each in entries for e in tx.events.around(each.time, CATALOG_WINDOW)
        }
