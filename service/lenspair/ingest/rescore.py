"""All pairs again, in blocks that any worker can score without the database."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lenspair.archive.chance import StoredChance
from lenspair.archive.database import Database
from lenspair.common.workers import Progress, Workers, batched, no_progress
from lenspair.events.event import ScoringEvent
from lenspair.ingest import event_state
from lenspair.scoring.chance import chance_among
from lenspair.scoring.changes import OpenCandidate
from lenspair.scoring.index import EventIndex
from lenspair.scoring.judge import Judge
from lenspair.scoring.pair import Pair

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
    _derive_all(database, judge)
    with database.transaction() as tx:
        start = tx.state.lock()
        tx.candidates.save_rule(judge.id, judge.description, judge.table.provenance)
        ids = tx.events.pairable_ids()
    blocks = list(batched(ids, block_events))
    total = len(blocks) * (len(blocks) + 1) // 2
    progress(0, total)
    results = workers.map(_score_blocks, _tasks(database, judge, blocks))
    for done, (_, pairs) in enumerate(results, 1):
        with database.transaction() as tx:
            revision = tx.state.lock()
            changed = tx.events.changed_since(start)
            fresh = [OpenCandidate.fresh(pair) for pair in pairs if changed.isdisjoint(pair.ids)]
            tx.candidates.save(fresh, revision)
        progress(done, total)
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


def _derive_all(database: Database, judge: Judge) -> None:
    """Apply today's rules and reaches to what is stored. What changes is marked as unscored."""
    with database.transaction() as tx:
        ids = tx.events.ids()
    for batch in batched(ids, _DERIVED_AT_ONCE):
        with database.transaction() as tx:
            revision = tx.state.lock()
            for event_id in batch:
                event_state.save(
                    tx, revision, event_state.derive(tx, event_id, judge.rule.runs), None
                )


def _tasks(
    database: Database, judge: Judge, blocks: Sequence[list[str]]
) -> Iterator[tuple[Judge, Block, Block]]:
    for index, ids in enumerate(blocks):
        later = _load(database, ids)
        for earlier in blocks[:index]:
            yield judge, _load(database, earlier), later
        yield judge, later, later


def _load(database: Database, ids: list[str]) -> Block:
    with database.transaction() as tx:
        events = tx.events.for_scoring(ids)
        map_ids = [event.map_id for event in events]
        return Block(events, dict(zip(map_ids, tx.maps.packed(map_ids), strict=True)))


def _score_blocks(task: tuple[Judge, Block, Block]) -> list[Pair]:
    judge, earlier, later = task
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
