"""All pairs again, in blocks that workers score independently.

Workers that reach the archive read and write it themselves. For any others this process does so.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import TypeVar

from sqlalchemy import URL

from lenspair.archive.chance import StoredChance
from lenspair.archive.database import Database
from lenspair.common.workers import Progress, Workers, batched, no_progress
from lenspair.errors import LenspairError
from lenspair.events.alert import is_mock
from lenspair.events.event import ScoringEvent
from lenspair.events.runs import Run
from lenspair.ingest import event_state
from lenspair.scoring.chance import chance_among
from lenspair.scoring.changes import OpenCandidate
from lenspair.scoring.index import EventIndex
from lenspair.scoring.judge import Judge
from lenspair.scoring.pair import Pair

log = logging.getLogger(__name__)

Task = TypeVar("Task")

BLOCK_EVENTS = 1000

_DERIVED_AT_ONCE = 100


@dataclass(frozen=True)
class Block:
    """Some events, with their packed maps by id."""

    events: list[ScoringEvent]
    maps: dict[str, bytes]


@dataclass(frozen=True)
class Summary:
    """What a rescoring did."""

    events: int
    candidates: int
    withdrawn: int


def rescore(
    database: Database,
    judge: Judge,
    workers: Workers,
    progress: Progress = no_progress,
    block_events: int = BLOCK_EVENTS,
) -> Summary:
    """Derive every event again and judge every pair. Triage is kept and nobody is notified.

    Each result is saved in a short transaction of its own, so a daemon can keep running. Pairs
    with an event that it changes meanwhile are left as it scored them.
    """
    url = _url_for_workers(database, workers)
    _derive_all(database, judge, workers, url)
    with database.transaction() as tx:
        start = tx.state.lock()
        tx.candidates.save_rule(judge.id, judge.description, judge.table.provenance)
        ids = tx.events.pairable_ids()
    tasks = list(combinations_with_replacement(batched(ids, block_events), 2))
    steps: Iterator[object]
    if url:
        steps = workers.map(partial(_in_archive, url, partial(_score_there, judge, start)), tasks)
    else:
        scored = workers.map(partial(_score, judge), map(partial(_load, database), tasks))
        steps = map(partial(_save, database, start), (pairs for _, pairs in scored))
    progress(0, len(tasks))
    for done, _ in enumerate(steps, 1):
        progress(done, len(tasks))
    with database.transaction() as tx:
        chance = chance_among(tx.events.all_for_scoring(), judge)
    with database.transaction() as tx:
        tx.state.lock()
        withdrawn = tx.candidates.withdraw_saved_before(start)
        tx.events.mark_scored(judge.id, start)
        tx.chance.keep_only(judge.id)
        for mock, figures in chance.items():
            tx.chance.save(judge.id, mock, StoredChance(start, figures))
        return Summary(len(ids), tx.candidates.count_open(), withdrawn)


def _url_for_workers(database: Database, workers: Workers) -> URL | None:
    """Return the archive's URL if a worker finds it there. Machines cannot share a SQLite file."""
    if database.engine.dialect.name == "sqlite":
        return None
    with database.transaction() as tx:
        revision = tx.state.lock()
    try:
        workers.executor.submit(_in_archive, database.engine.url, _expect, revision).result()
    except LenspairError as error:
        log.warning("This process will read and write for the workers, since for them: %s", error)
        return None
    return database.engine.url


def _in_archive(url: URL, work: Callable[[Database, Task], None], task: Task) -> None:
    with Database(url.render_as_string(hide_password=False), checked=True) as database:
        work(database, task)


def _expect(database: Database, revision: int) -> None:
    with database.transaction() as tx:
        if tx.state.revision() < revision:
            raise LenspairError(f"{database.name} is another archive")


def _derive_all(database: Database, judge: Judge, workers: Workers, url: URL | None) -> None:
    with database.transaction() as tx:
        batches = batched(tx.events.ids(), _DERIVED_AT_ONCE)
    derive = partial(_derive, judge.rule.runs)
    if url:
        list(workers.map(partial(_in_archive, url, derive), batches))
    else:
        for batch in batches:
            derive(database, batch)


def _derive(runs: Sequence[Run], database: Database, ids: list[str]) -> None:
    """Apply today's rules and reaches to what is stored. What changes is marked as unscored."""
    with database.transaction() as tx:
        revision = tx.state.lock()
        for event_id in ids:
            event_state.save(tx, revision, event_state.derive(tx, event_id, runs), None)


def _score_there(judge: Judge, start: int, database: Database, ids: Sequence[list[str]]) -> None:
    _save(database, start, _score(judge, _load(database, ids)))


def _load(database: Database, ids: Sequence[list[str]]) -> list[Block]:
    """Read the earlier and the later block, or just one if they are the same."""
    blocks = []
    with database.transaction() as tx:
        for own in ids[:1] if ids[0] == ids[1] else ids:
            events = tx.events.for_scoring(own)
            map_ids = [event.map_id for event in events]
            blocks.append(Block(events, dict(zip(map_ids, tx.maps.packed(map_ids), strict=True))))
    return blocks


def _score(judge: Judge, blocks: Sequence[Block]) -> list[Pair]:
    earlier, later = blocks[0], blocks[-1]
    index = EventIndex(judge)
    index.update({event.id: event for event in earlier.events})
    maps = earlier.maps | later.maps
    return [
        pair
        for event in later.events
        for pair in index.candidates(
            event, lambda ids: (maps[map_id] for map_id in ids), earlier_only=True
        )
    ]


def _save(database: Database, start: int, pairs: list[Pair]) -> None:
    with database.transaction() as tx:
        revision = tx.state.lock()
        changed = tx.events.changed_since(start)
        if mock_ids := {name for pair in pairs if is_mock(pair.first) for name in pair.ids}:
            changed |= mock_ids - tx.mocks.ids()
        fresh = [OpenCandidate.fresh(pair) for pair in pairs if changed.isdisjoint(pair.ids)]
        tx.candidates.save(fresh, revision)
