"""All pairs again, in blocks that workers score independently.

Workers that reach the archive read and write it themselves. For any others this process does so.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import TypeVar

from sqlalchemy import URL

from lenspair.archive.chance import StoredChance
from lenspair.archive.database import Database
from lenspair.common.workers import Progress, Workers, batched, no_progress, process_name
from lenspair.errors import ArchiveUnavailableError, LenspairError
from lenspair.events.event import ScoringEvent
from lenspair.events.runs import Run
from lenspair.ingest import event_state
from lenspair.scoring.chance import chance_among
from lenspair.scoring.index import EventIndex
from lenspair.scoring.judge import Judge
from lenspair.scoring.pair import Pair

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

BLOCK_EVENTS = 1000

_DERIVED_AT_ONCE = 100
_SAVED_AT_ONCE = 5000


@dataclass(frozen=True)
class Blocks:
    """Two blocks of events, which may be the same."""

    earlier: list[ScoringEvent]
    later: list[ScoringEvent]
    maps: dict[str, bytes]
    """Packed, by id."""
    stored: dict[tuple[str, str], bool]
    """Their stored pairs, each with whether it is open."""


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
    """Mark every signal as stale, and catch up in bulk. Triage is kept and nobody is notified.

    Other writers can go on meanwhile. An event that one of them touches becomes its business, and
    if this is interrupted, so do all the rest.
    """
    url = _url_for_workers(database, workers)
    try:
        _derive_all(database, judge, workers, url)
        with database.transaction() as tx:
            # What others have scored meanwhile, they scored against events not yet derived.
            claim = tx.state.lock()
            tx.stale.claim_all(claim, but_not_from_others=True)
            everyone, pairable = tx.events.ids(), tx.events.pairable_ids()
        _save_chance(database, judge, claim)
        tasks = list(combinations_with_replacement(batched(pairable, block_events), 2))
        withdrawn = 0
        progress(0, len(tasks))
        for done, closed in enumerate(_score_all(database, judge, claim, workers, url, tasks), 1):
            withdrawn += closed
            progress(done, len(tasks))
        for ids in _in_turns(database, batched(everyone, block_events)):
            withdrawn += _clear_marks(database, judge, claim, ids)
    finally:
        with suppress(ArchiveUnavailableError), database.transaction() as tx:
            tx.stale.renew_claim(None)
    with database.transaction() as tx:
        tx.chance.forget_unused()
        return Summary(len(pairable), tx.candidates.count_open(), withdrawn)


def _in_turns(database: Database, steps: Iterable[Task]) -> Iterator[Task]:
    """Let other writers in between the steps, and show them that this process is at work."""
    for step in database.in_turns(steps):
        with database.transaction() as tx:
            tx.stale.renew_claim(process_name())
        yield step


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


def _in_archive(url: URL, work: Callable[[Database, Task], Result], task: Task) -> Result:
    with Database(url.render_as_string(hide_password=False), checked=True) as database:
        return work(database, task)


def _expect(database: Database, revision: int) -> None:
    with database.transaction() as tx:
        if tx.state.revision() < revision:
            raise LenspairError(f"{database.name} is another archive")


def _derive_all(database: Database, judge: Judge, workers: Workers, url: URL | None) -> None:
    with database.transaction() as tx:
        tx.stale.claim_all(tx.state.lock())
        batches = batched(tx.events.ids(), _DERIVED_AT_ONCE)
    derive = partial(_derive, judge.rule.runs)
    steps: Iterable[object] = map(partial(derive, database), batches)
    if url:
        steps = workers.map(partial(_in_archive, url, derive), batches)
    list(_in_turns(database, steps))


def _derive(runs: Sequence[Run], database: Database, ids: list[str]) -> None:
    """Apply today's rules and reaches to what is stored."""
    with database.transaction() as tx:
        revision = tx.state.lock()
        for event_id in ids:
            event_state.save(tx, revision, event_state.derive(tx, event_id, runs), None)


def _save_chance(database: Database, judge: Judge, revision: int) -> None:
    """Come before the pairs, so that none is ever without its false-alarm rate."""
    with database.transaction() as tx:
        chance = chance_among(tx.events.all_for_scoring(), judge)
    with database.transaction() as tx:
        tx.state.lock()
        tx.candidates.save_rule(judge.id, judge.stored, judge.table.provenance)
        for mock, figures in chance.items():
            tx.chance.save(judge.id, mock, StoredChance(revision, figures))


def _score_all(
    database: Database,
    judge: Judge,
    claim: int,
    workers: Workers,
    url: URL | None,
    tasks: Sequence[Sequence[list[str]]],
) -> Iterator[int]:
    """Score and save each two blocks, yielding how many of their candidates that withdrew."""
    if url:
        there = partial(_in_archive, url, partial(_score_there, judge, claim))
        return (closed for _, closed in _in_turns(database, workers.map(there, tasks)))
    scored = workers.map(partial(_score, judge), map(partial(_load, database), tasks))
    return (_save(database, claim, blocks, pairs) for blocks, pairs in _in_turns(database, scored))


def _score_there(judge: Judge, claim: int, database: Database, ids: Sequence[list[str]]) -> int:
    blocks = _load(database, ids)
    return _save(database, claim, blocks, _score(judge, blocks))


def _load(database: Database, ids: Sequence[list[str]]) -> Blocks:
    with database.transaction() as tx:
        earlier, later = map(tx.events.for_scoring, ids)
        map_ids = list({event.map_id for event in (*earlier, *later)})
        maps = dict(zip(map_ids, tx.maps.packed(map_ids), strict=True))
        return Blocks(earlier, later, maps, tx.candidates.ids_between(*ids))


def _score(judge: Judge, blocks: Blocks) -> list[Pair]:
    index = EventIndex(judge)
    index.update({event.id: event for event in blocks.earlier})
    former = defaultdict(set)
    for ids in blocks.stored:
        former[ids[1]].add(ids)
    load_maps = partial(map, blocks.maps.__getitem__)
    return [
        pair
        for event in blocks.later
        for pair in index.candidates(event, load_maps, earlier_only=True, former=former[event.id])
    ]


def _save(database: Database, claim: int, blocks: Blocks, pairs: list[Pair]) -> int:
    withdrawn = 0
    for batch in database.in_turns(batched(pairs, _SAVED_AT_ONCE)):
        with database.transaction() as tx:
            revision = tx.state.lock()
            claimed = tx.stale.claimed(claim, {name for pair in batch for name in pair.ids})
            own = [pair for pair in batch if claimed.issuperset(pair.ids)]
            tx.candidates.save(own, revision)
        withdrawn += sum(not pair.routes and blocks.stored[pair.ids] for pair in own)
    return withdrawn


def _clear_marks(database: Database, judge: Judge, claim: int, ids: list[str]) -> int:
    """Close what no block has saved, which can no longer pair, and count it."""
    with database.transaction() as tx:
        tx.state.lock()
        own = list(tx.stale.claimed(claim, ids))
        tx.events.mark_scored(judge.id, own)
        tx.stale.end_claims(own)
        return tx.candidates.withdraw_saved_before(claim, ids)
