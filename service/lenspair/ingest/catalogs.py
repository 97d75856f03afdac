"""Taking in a whole table of published events, and their samples."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from lenspair.archive.database import Transaction
from lenspair.common.workers import Progress, batched, no_progress
from lenspair.events.alert import CatalogEntry
from lenspair.events.coverage import coverage_of
from lenspair.events.history import CATALOG_WINDOW, Removal, best_rows_first
from lenspair.ingest.gwosc import GwoscError, fetch_samples, samples_address
from lenspair.ingest.pipeline import Pipeline
from lenspair.ingest.samples import add_samples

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


def load_published_samples(
    pipeline: Pipeline, site: str, entries: Sequence[CatalogEntry], progress: Progress = no_progress
) -> Iterator[tuple[str, str | GwoscError | None]]:
    """Yield each archived event's name, with what was taken, a failure, or None if it has no file.

    A file that was read before is passed over, so that a second run resumes the first.
    """
    outside = {(each.name, each.version) for each in entries if each.is_outside}
    rows = defaultdict(list)
    with pipeline.database.transaction() as tx:
        done = {each.origin for each in tx.samples.all()}
        for entry in best_rows_first([each for each in entries if not each.is_outside]):
            near = tx.events.around(entry.time, CATALOG_WINDOW)
            for signal in {event.signal_id for event in near if not event.mock}:
                rows[signal].append(entry)
    for count, own in enumerate(rows.values(), 1):
        versions = ((row.name, number) for row in own for number in range(row.version, 0, -1))
        try:
            url = samples_address(site, (f"{n}-v{v}" for n, v in versions if (n, v) not in outside))
            if url is None:
                yield own[0].name, None
            elif url not in done:
                samples, taken = fetch_samples(url)
                samples = replace(samples, time=samples.time or own[0].time, origin=url)
                yield own[0].name, f"{taken}. {add_samples(pipeline, samples)[1]}"
        except GwoscError as error:
            yield own[0].name, error
        progress(count, len(rows))
