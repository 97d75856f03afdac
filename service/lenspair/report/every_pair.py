"""Every pair of an archive's events, candidate or not, scored when it is asked for."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Transaction
from lenspair.errors import InputError
from lenspair.events.event import SAME_SIGNAL_S, ScoringEvent
from lenspair.report.comparison import summary_under
from lenspair.report.records import Record, is_within, pair_records
from lenspair.scoring.judge import Judge
from lenspair.settings import DECIDING, judge_of
from lenspair.sky.packing import unpack
from lenspair.sky.statistics import overlap_many

log = logging.getLogger(__name__)

MOST_IN_A_TABLE = 1_000_000
_MAPS_IN_MEMORY = 1000


def archives_judge(tx: Transaction, changes: Mapping[str, Any]) -> Judge:
    """Rebuild the rule that scored most of an archive's events, with some settings changed."""
    rule_id = tx.events.commonest_rule()
    rule = tx.candidates.rules().get(rule_id or "", {})
    # Earlier releases stored only the rule's description, part of which is in the settings' words.
    plain = {k: v for k, v in rule.items() if k in DECIDING and isinstance(v, str | float | bool)}
    own = rule.get("chosen", {k: v for k, v in plain.items() if k != "calibration"})
    if changes.get("reach", own.get("reach", {})) != own.get("reach", {}):
        raise InputError("another reach changes the events' masses, so it needs `lenspair rescore`")
    judge = judge_of(own | ({"keep": None} if "fpr" in changes else {}) | dict(changes))
    if rule_id and not changes and judge.id != rule_id:
        log.warning("The stored candidates differ from these pairs until `lenspair rescore` is run")
    return judge


def every_pair(
    tx: Transaction, judge: Judge, query: CandidateQuery, most: int | None = None
) -> Iterator[Record]:
    """Describe the pairs within a query's filters, refusing at once to score over ``most``."""
    events = sorted(tx.events.all_for_scoring(), key=lambda event: (event.posix_time, event.id))
    chosen = query.event and tx.events.signal(query.event).id
    since = query.since.timestamp() if query.since else -np.inf
    until = query.until.timestamp() if query.until else np.inf
    ids, mocks = np.array([e.id for e in events]), np.array([e.mock for e in events])
    later = [
        place
        for place, event in enumerate(events)
        if since <= event.posix_time <= until and query.mock in (None, event.mock)
    ]

    def partners(place: int, start: int = 0, stop: int = len(events)) -> NDArray[np.intp]:
        rows = np.arange(start, min(place, stop))
        rows = rows[mocks[rows] == mocks[place]]
        return rows[ids[rows] == chosen] if chosen and events[place].id != chosen else rows

    if most is not None and (count := sum(len(partners(place)) for place in later)) > most:
        raise InputError(
            f"that is {count:,} pairs, and a table may hold {most:,}; choose an event or a period, "
            "or stream them with `lenspair candidates --every-pair --csv`"
        )
    blocks = (
        {place: partners(place, start, start + _MAPS_IN_MEMORY) for place in later}
        for start in range(0, len(events), _MAPS_IN_MEMORY)
    )
    return (each for each in _scored(tx, judge, events, blocks) if is_within(each, query))


def _scored(
    tx: Transaction,
    judge: Judge,
    events: list[ScoringEvent],
    blocks: Iterator[dict[int, NDArray[np.intp]]],
) -> Iterator[Record]:
    """Score some events against some earlier ones, all given by their places in ``events``."""
    summary, columns = summary_under(judge, tx), judge.columns(events)
    for block in blocks:
        needed = sorted({row for rows in block.values() for row in rows.tolist()})
        maps = dict(zip(needed, tx.maps.packed([events[n].map_id for n in needed]), strict=True))
        stored = tx.candidates.ids_between([events[n].id for n in needed])
        for place, rows in block.items():
            if not len(rows):
                continue
            event, earlier = events[place], [events[row] for row in rows.tolist()]
            skymap = unpack(maps.get(place) or next(tx.maps.packed([event.map_id])))
            overlaps = overlap_many(skymap, map(maps.__getitem__, rows.tolist()))
            names = [(other.id, event.id) for other in earlier]
            pairs = judge.pairs_of(names, overlaps, columns.take([place]), columns.take(rows))
            for other, record in zip(earlier, pair_records(pairs, summary), strict=True):
                may_pair = (
                    other.significant or event.significant or judge.rule.pair_low_significance
                )
                if not may_pair or record["delay_s"] <= SAME_SIGNAL_S:
                    record["routes"] = []
                record["candidate"] = bool(record["routes"])
                record["withdrawn"] = not stored.get((other.id, event.id), True)
                yield record
