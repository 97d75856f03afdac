"""Candidates, open and withdrawn."""

import math
import operator
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from lenspair.archive.events import EventStore, signal_id
from lenspair.archive.schema import (
    IS_TRIAGED,
    candidates,
    events,
    rules,
    told,
    told_before_upgrade,
)
from lenspair.archive.store import Store
from lenspair.archive.verdicts import VerdictStore
from lenspair.common.times import now
from lenspair.common.workers import batched
from lenspair.errors import InputError, NotFoundError
from lenspair.scoring.candidate import Candidate, JointPeResult, TriageStatus, Verdict
from lenspair.scoring.pair import Pair, Route

Order = Literal["rank", "chance", "newest"]

LONGEST_NOTE = 10_000

_IDS_PER_QUERY = 2000
_PAIR_COLUMNS = ["first_id", "second_id", *Pair._fields[2:]]
_ROUTES_AT = Pair._fields.index("routes")
PAIRS = sa.select(*(candidates.c[name] for name in _PAIR_COLUMNS))
_CANDIDATES = PAIRS.add_columns(
    candidates.c.withdrawn, candidates.c.triage, candidates.c.triaged_bayes_factor
)
_TIMES = sa.select(events.c.id, events.c.time).where(
    events.c.id.in_(sa.bindparam("ids", expanding=True))
)
_WITH = _CANDIDATES.where(
    (candidates.c.first_id == sa.bindparam("id")) | (candidates.c.second_id == sa.bindparam("id"))
)
_RULES = sa.select(rules.c.id, rules.c.settings)
_BEST_FIRST = candidates.c.bayes_factor.desc()
# Each column, and whether it falls. The ids then break ties.
_ORDERS: dict[Order, dict[str, bool]] = {
    "rank": {"bayes_factor": True},
    "chance": {"false_positive_probability": False, "bayes_factor": True},
    "newest": {"second_time": True, "bayes_factor": True},
}
_TIES = {"first_id": False, "second_id": False}
_IS_OPEN = ~candidates.c.withdrawn
_STANDS = _IS_OPEN & (candidates.c.triage != TriageStatus.DISMISSED.value)
_IS_MOCK = candidates.c.first_id.in_(sa.select(events.c.id).where(events.c.mock))
_COUNT_BETWEEN = sa.select(sa.func.count()).where(
    _STANDS,
    candidates.c.bayes_factor >= sa.bindparam("low"),
    candidates.c.bayes_factor < sa.bindparam("high"),
)


class Place(NamedTuple):
    """Where a candidate stands in every order."""

    bayes_factor: float
    false_positive_probability: float
    second_time: datetime
    first_id: str
    second_id: str


@dataclass(frozen=True)
class CandidateQuery:
    """Which candidates to list. ``since`` and ``until`` apply to the later event."""

    event: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    min_bayes_factor: float | None = None
    route: Route | None = None
    triage: TriageStatus | None = None
    include_withdrawn: bool = False
    order: Order = "rank"
    limit: int | None = None
    offset: int = 0
    max_false_alarms_per_year: float | None = None
    """`lenspair.report.records.with_floors` turns this into a floor, as it knows the rates."""
    min_lensing_probability: float | None = None
    lensed_fraction: float | None = None
    """At which probabilities are shown and filtered; None for each pair's own."""
    mock: bool | None = None
    """True for only mock pairs, and False for only real ones."""
    include_dismissed: bool = True
    after: Place | None = None
    floors: Mapping[tuple[str, bool], tuple[float, float]] | None = None
    """The least stored Bayes factor and probability, by rule id and by whether a pair is mock."""


class CandidateStore(Store):
    """Pairs that passed the filter. Withdrawn ones stay, and so does their triage."""

    def matching(self, query: CandidateQuery) -> Iterator[Candidate]:
        """Yield candidates in the order asked."""
        order, conditions, offset = (
            _ORDERS[query.order] | _TIES,
            self._conditions(query),
            query.offset,
        )
        if query.after:
            conditions.append(_beyond(query.after, order))
        columns = [
            candidates.c[n].desc() if falls else candidates.c[n] for n, falls in order.items()
        ]
        if offset:  # Skip within the index, since breaking ties would read each row on the way.
            leading, falls = next((candidates.c[name], falls) for name, falls in order.items())
            first = sa.select(leading).where(*conditions).order_by(columns[0]).offset(offset)
            if (value := self._connection.scalar(first.limit(1))) is None:
                return iter(())
            offset -= self._count(
                candidates, *conditions, leading > value if falls else leading < value
            )
            conditions.append(leading <= value if falls else leading >= value)
        statement = (
            _CANDIDATES.where(*conditions).order_by(*columns).limit(query.limit).offset(offset)
        )
        rows = self._connection.execute(statement, execution_options={"yield_per": 2000})
        return map(_candidate, rows)

    def count(self, query: CandidateQuery, most: int) -> int:
        """Count the candidates within a query's filters, stopping at ``most``."""
        rows = sa.select(candidates.c.bayes_factor).where(*self._conditions(query)).limit(most)
        return self._connection.execute(
            sa.select(sa.func.count()).select_from(rows.subquery())
        ).scalar_one()

    def place_of(self, first: str, second: str) -> Place:
        """Return the place of a stored pair."""
        query = sa.select(*(candidates.c[name] for name in Place._fields))
        return Place(
            *self._connection.execute(query.filter_by(first_id=first, second_id=second)).one()
        )

    def find(self, a: str, b: str) -> Candidate | None:
        """Return the candidate that two events form or once formed, under any of their names."""
        for ids in ((self._signal_id(a), self._signal_id(b)), (a, b)):
            query = _CANDIDATES.where(_is_pair(*ids)).order_by(candidates.c.withdrawn)
            if row := self._connection.execute(query).first():
                return _candidate(row)
        return None

    def get(self, a: str, b: str) -> Candidate:
        """Return a candidate that must exist."""
        if not (a + b).isprintable() or (candidate := self.find(a, b)) is None:
            raise NotFoundError(f"{a} and {b} are not a candidate, and never were")
        return candidate

    def among(self, event_ids: Collection[str]) -> list[Candidate]:
        """Return the open candidates of which both events are in a set."""
        found = []
        for ids in batched(event_ids, _IDS_PER_QUERY):
            query = _CANDIDATES.where(_IS_OPEN, candidates.c.first_id.in_(ids))
            found += [_candidate(r) for r in self._connection.execute(query) if r[1] in event_ids]
        return found

    def count_open(self) -> int:
        """Count the candidates that stand."""
        return self._count(candidates, _IS_OPEN)

    def best(self, count: int, *, without_mock: bool) -> list[Candidate]:
        """Return the open candidates that rank highest, but for the dismissed."""
        order = _BEST_FIRST, candidates.c.first_id, candidates.c.second_id
        query = _CANDIDATES.where(_STANDS, *[~_IS_MOCK] * without_mock).order_by(*order)
        return [_candidate(row) for row in self._connection.execute(query.limit(count))]

    def total_probability(self, *, without_mock: bool) -> tuple[int, float]:
        """Count all such candidates, and sum their probabilities."""
        total = sa.func.coalesce(sa.func.sum(candidates.c.lensing_probability), 0.0)
        query = sa.select(sa.func.count(), total).where(_STANDS, candidates.c.bayes_factor >= 0)
        count, probability = self._connection.execute(query).one()
        # The index does not say which are mock, so those are subtracted.
        mock = self._connection.execute(query.where(_IS_MOCK)).one() if without_mock else (0, 0)
        return count - mock[0], probability - mock[1]

    def count_ranked_above(self, levels: Sequence[float], *, without_mock: bool) -> list[int]:
        """Count such candidates whose ``bayes_factor`` reaches each of some rising levels."""
        between = [  # One pass over the index in all.
            self._connection.execute(_COUNT_BETWEEN, {"low": low, "high": high}).scalar_one()
            for low, high in pairwise([*levels, math.inf])
        ]
        ranks = sa.select(candidates.c.bayes_factor).where(_STANDS, _IS_MOCK)
        mock = sorted(self._connection.execute(ranks).scalars()) if without_mock else []
        totals = list(accumulate(reversed(between)))[::-1]
        return [
            total - (len(mock) - bisect_left(mock, level))
            for total, level in zip(totals, levels, strict=True)
        ]

    def involving(self, event_id: str) -> list[Candidate]:
        """Return an event's candidates, open or withdrawn."""
        return list(map(_candidate, self._connection.execute(_WITH, {"id": event_id})))

    def open_with(self, event_id: str) -> list[Pair]:
        """Return an event's open candidates."""
        return [each.pair for each in self.involving(event_id) if not each.withdrawn]

    def open_among(self, pair_ids: Collection[str]) -> list[Pair]:
        """Return those of some pairs that are open."""
        query = PAIRS.where(_IS_OPEN, candidates.c.pair_id.in_(pair_ids))
        return list(map(as_pair, self._connection.execute(query)))

    def ids_between(
        self, earlier: list[str], later: list[str] | None = None
    ) -> dict[tuple[str, str], bool]:
        """Name the stored pairs from some events to others, or any, with whether each is open."""
        query = sa.select(candidates.c.first_id, candidates.c.second_id, _IS_OPEN)
        query = query.where(candidates.c.first_id.in_(earlier))
        if later is not None:  # The empty text keeps SQLite from looking up every combination.
            query = query.where((candidates.c.second_id + "").in_(later))
        return {row[:2]: row[2] for row in self._connection.execute(query)}

    def save(self, pairs: Sequence[Pair], revision: int) -> None:
        """Store pairs as scored, leaving their triage alone. One without a route is withdrawn."""
        times = self._times_of({pair.second for pair in pairs})
        rows = [
            dict(zip(_PAIR_COLUMNS, pair, strict=True))
            | {
                "routes": ",".join(pair.routes),
                "second_time": times[pair.second],
                "withdrawn": not pair.routes,
                "revision": revision,
            }
            for pair in pairs
        ]
        self._upsert(candidates, rows)
        self._verdicts.copy_to_candidates([pair.ids for pair in pairs])

    def withdraw(self, pairs: Sequence[Pair]) -> None:
        """Close candidates."""
        if pairs:
            is_pair = (
                candidates.c.first_id == sa.bindparam("a"),
                candidates.c.second_id == sa.bindparam("b"),
            )
            update = candidates.update().where(*is_pair).values(withdrawn=True)
            self._connection.execute(update, [{"a": p.first, "b": p.second} for p in pairs])

    def rename(self, old: str, new: str) -> bool:
        """Move an id's candidates, and all that points at them; tell whether it had any."""
        self._verdicts.rename(old, new)
        rows = self._connection.execute(sa.select(candidates).where(_involves(old))).all()
        moving = [row for row in rows if new not in (row.first_id, row.second_id)]
        for row in moving:
            was = row.first_id, row.second_id
            first, second = (new if name == old else name for name in was)
            ids = {"first_id": first, "second_id": second}
            for table in (told, told_before_upgrade):
                self._connection.execute(
                    table.update().filter_by(first_id=was[0], second_id=was[1]).values(ids)
                )
            self._connection.execute(
                candidates.delete().filter_by(first_id=was[0], second_id=was[1])
            )
            rival = self._connection.execute(sa.select(candidates).filter_by(**ids)).first()
            kept = (rival if rival and (row.withdrawn or not rival.withdrawn) else row)._asdict()
            self._upsert(candidates, [kept | ids])
            self._verdicts.copy_to_candidates([(first, second)])
        return bool(moving)

    def withdraw_saved_before(self, revision: int, later_ids: Collection[str]) -> int:
        """Close and count the pairs that end in some events, if not saved since a revision."""
        old = _IS_OPEN, candidates.c.revision < revision, candidates.c.second_id.in_(later_ids)
        update = candidates.update().where(*old).values(withdrawn=True)
        return self._connection.execute(update).rowcount

    def save_rule(self, rule_id: str, settings: Mapping[str, Any], provenance: Any) -> None:
        """Record the settings and calibration for which a rule id stands."""
        self._upsert(rules, [{"id": rule_id, "settings": settings, "calibration": provenance}])

    def rules(self) -> dict[str, dict[str, Any]]:
        """Return the settings of every rule that has judged here."""
        return {row.id: row.settings for row in self._connection.execute(_RULES)}

    def triage(
        self,
        a: str,
        b: str,
        status: TriageStatus | None,
        note: str,
        author: str,
        result: JointPeResult | None = None,
    ) -> None:
        """Add to a pair's history. Without a status the verdict stands.

        A result may be of any two events. Anything else needs a candidate, or an earlier result.
        """
        texts = note, author, *((result.method, result.link) if result else ())
        if max(map(len, texts)) > LONGEST_NOTE:
            raise InputError(f"a note may have at most {LONGEST_NOTE:,} characters")
        history = self.verdicts(a, b)
        candidate = self.find(a, b) if result or history else self.get(a, b)
        store = EventStore(self._connection)
        ids = candidate.pair.ids if candidate else (store.signal(a).id, store.signal(b).id)
        if ids[0] == ids[1]:
            raise InputError(f"{a} and {b} are one signal")
        status = status or (history[-1].status if history else TriageStatus.NEW)
        rank = candidate.pair.rank if candidate else None
        self._verdicts.add(ids, Verdict(status, note, author, rank, now(), result))

    def verdicts(self, a: str, b: str) -> list[Verdict]:
        """Return a pair's history, oldest first."""
        if not (a + b).isprintable():
            return []
        candidate = self.find(a, b)
        ids = candidate.pair.ids if candidate else (self._signal_id(a), self._signal_id(b))
        return self._verdicts.histories([ids]).get(ids, [])

    @property
    def _verdicts(self) -> VerdictStore:
        return VerdictStore(self._connection)

    def _conditions(self, query: CandidateQuery) -> list[Any]:
        query = replace(query, event=query.event and self._signal_id(query.event))
        return list(_conditions(query, self._connection.dialect.name))

    def _times_of(self, event_ids: Collection[str]) -> dict[str, datetime]:
        batches = batched(event_ids, _IDS_PER_QUERY)
        results = (self._connection.execute(_TIMES, {"ids": ids}) for ids in batches)
        return {event_id: time for rows in results for event_id, time in rows}

    def _signal_id(self, name: str) -> str:
        return signal_id(self._connection, name) or name


def _conditions(query: CandidateQuery, dialect: str) -> Iterator[Any]:
    if not query.include_withdrawn:
        yield _IS_OPEN
    if query.event is not None:
        yield _involves(query.event)
    if query.mock is not None:
        yield _IS_MOCK if query.mock else ~_IS_MOCK
    ranges = [
        (candidates.c.second_time, operator.ge, query.since),
        (candidates.c.second_time, operator.le, query.until),
        (candidates.c.bayes_factor, operator.ge, query.min_bayes_factor),
        (candidates.c.lensing_probability, operator.ge, query.min_lensing_probability or None),
    ]
    for condition in (test(column, limit) for column, test, limit in ranges if limit is not None):
        # SQLite takes any range for a narrow one, and would sort a million rows to show fifty.
        yield sa.func.likely(condition) if dialect == "sqlite" else condition
    if query.floors is not None:
        yield sa.or_(sa.false(), *(_reaches(*key, *floor) for key, floor in query.floors.items()))
    if not query.include_dismissed:
        yield candidates.c.triage != TriageStatus.DISMISSED.value
    if query.route is not None:
        yield candidates.c.routes.in_([query.route, "sky,delay"])
    if query.triage is not None:
        yield candidates.c.triage == query.triage.value
        if query.triage != TriageStatus.NEW:
            yield IS_TRIAGED


def _reaches(rule_id: str, mock: bool, rank: float, probability: float) -> sa.ColumnElement[bool]:
    is_theirs = (candidates.c.rule_id == rule_id) & (_IS_MOCK if mock else ~_IS_MOCK)
    stored = sa.func.coalesce(candidates.c.lensing_probability, 0)
    return is_theirs & (candidates.c.bayes_factor >= rank) & (stored >= probability)


def _beyond(place: Place, order: Mapping[str, bool]) -> sa.ColumnElement[bool]:
    """Select the rows that an order puts after a place."""
    (name, falls), *rest = order.items()
    column, value = candidates.c[name], getattr(place, name)
    further: sa.ColumnElement[bool] = column < value if falls else column > value
    if not rest:
        return further
    return (column <= value if falls else column >= value) & (further | _beyond(place, dict(rest)))


def _involves(event_id: str) -> sa.ColumnElement[bool]:
    return (candidates.c.first_id == event_id) | (candidates.c.second_id == event_id)


def _is_pair(a: str, b: str) -> sa.ColumnElement[bool]:
    return candidates.c.first_id.in_([a, b]) & candidates.c.second_id.in_([a, b])


def as_pair(row: Sequence[Any]) -> Pair:
    """Read a row that begins with the columns of `PAIRS`."""
    values = list(row[: len(_PAIR_COLUMNS)])
    values[_ROUTES_AT] = tuple(filter(None, values[_ROUTES_AT].split(",")))
    return Pair._make(values)


def _candidate(row: sa.Row[Any]) -> Candidate:
    withdrawn, triage, triaged_bayes_factor = row[len(_PAIR_COLUMNS) :]
    return Candidate(as_pair(row), withdrawn, TriageStatus(triage), triaged_bayes_factor)
