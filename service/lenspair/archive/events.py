"""Events, and the alerts they are made from."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from lenspair.archive.rows import ALERTS, EVENTS, alert_columns, as_alert, as_event, event_columns
from lenspair.archive.schema import alerts, events, skymaps, stale
from lenspair.archive.store import Store
from lenspair.common.text import printable
from lenspair.common.times import now
from lenspair.common.workers import batched
from lenspair.errors import InputError, NotFoundError
from lenspair.events.alert import Alert, MapKind
from lenspair.events.event import Event, ScoringEvent, best_maps_first, newest_first, table_snr
from lenspair.events.runs import Run
from lenspair.events.snr import SnrSource

_FOR_SCORING = sa.select(
    *(events.c[name] for name in ("pairable", "id", "time", "snr", "snr_source")),
    skymaps.c.log_bsn,
    *(events.c[name] for name in ("detector_count", "significant", "mock", "skymap_id")),
    skymaps.c.downsampled,
    sa.func.coalesce(events.c.p_astro, 1.0),
    sa.func.coalesce(events.c.mass_grade, 0),
    events.c.mass_likelihood,
    sa.func.coalesce(events.c.map_kind, "").in_([MapKind.PE.value, MapKind.MIXED.value]),
    events.c.snr_source == SnrSource.AREA.value,
    sa.func.coalesce(events.c.signal_key, ""),
    events.c.posterior,
).outerjoin_from(events, skymaps)
_SIGNAL_ID = sa.func.coalesce(events.c.duplicate_of, events.c.id)
_ROWS_PER_BATCH = 500

# Statements on the alert path are built once: building one takes longer than running it.
_WANTED = events.c.id.in_(sa.bindparam("ids", expanding=True))
_BY_ID, _FOR_SCORING_BY_ID = EVENTS.where(_WANTED), _FOR_SCORING.where(_WANTED)
_CHANGED = events.c.revision > sa.bindparam("since")
_FOR_SCORING_SINCE = _FOR_SCORING.where(_CHANGED)
# Only a whole archive is worth the round trips of a cursor on the server.
_FOR_SCORING_STREAMED = _FOR_SCORING_SINCE.execution_options(yield_per=_ROWS_PER_BATCH)
_COUNT_CHANGED = sa.select(sa.func.count()).where(_CHANGED)
_BETWEEN = EVENTS.where(events.c.time.between(sa.bindparam("since"), sa.bindparam("until")))
_MASSES = sa.select(
    events.c.id, *(events.c[f"chirp_mass{part}"] for part in ("", "_low", "_high", "_from"))
).where(_WANTED, events.c.chirp_mass.is_not(None))
_CENSUS = (
    sa.select(events.c.mock, events.c.significant, sa.func.count())
    .where(events.c.pairable == sa.true())
    .group_by(events.c.mock, events.c.significant)
)
_KEYED = sa.select(events.c.id).where(events.c.signal_key == sa.bindparam("key"))
_HISTORY = ALERTS.where(alerts.c.event_id == sa.bindparam("id"))


@dataclass(frozen=True)
class EventQuery:
    """Which events to list, and in which order of time."""

    since: datetime | None = None
    until: datetime | None = None
    significant_only: bool = False
    newest_first: bool = False
    limit: int | None = None
    offset: int = 0
    mock: bool | None = None
    """True for only mock events, and False for only real ones."""
    name: str | None = None
    """Only signals with a name that begins so, in any case."""
    after: tuple[datetime | None, str] | None = None
    """Newest first, only those after the event with this time and id."""


class EventStore(Store):
    """Each event's current state and history."""

    def find(self, event_id: str) -> Event | None:
        """Return an event, if the archive holds it."""
        return self.by_id([event_id]).get(event_id)

    def get(self, event_id: str) -> Event:
        """Return an event that must exist, by any of its names."""
        return self.find(event_id) or self.signal(event_id)

    def signal(self, name: str) -> Event:
        """Return a signal that must exist, under the id that stands for it."""
        if (event := self.find(signal_id(self._connection, name) or "")) is None:
            raise NotFoundError(f"the archive holds no event {name[:70]!r}")
        return event

    def also_called(self, name: str) -> list[Event]:
        """List the signals that have a name among their aliases."""
        return list(self.by_id(_signals_also_called(self._connection, name)).values())

    def by_id(self, event_ids: Sequence[str]) -> dict[str, Event]:
        """Return those of the events that exist."""
        # PostgreSQL refuses to even compare text with a NUL in it.
        usable = [event_id for event_id in event_ids if event_id.isprintable()]
        results = (
            self._connection.execute(_BY_ID, {"ids": ids})
            for ids in batched(usable, _ROWS_PER_BATCH)
        )
        return {row.id: as_event(row) for rows in results for row in rows}

    def matching(self, query: EventQuery) -> list[Event]:
        """List events. Those known only by a retraction count as the oldest."""
        order = [events.c.time.asc().nulls_first(), events.c.id.asc()]
        if query.newest_first:
            order = [events.c.time.desc().nulls_last(), events.c.id.desc()]
        statement = EVENTS.where(*_conditions(query)).order_by(*order)
        statement = statement.limit(query.limit).offset(query.offset)
        if query.after:
            time, name = query.after
            as_old = events.c.time.is_not_distinct_from(time) & (events.c.id < name)
            older = (events.c.time < time) | events.c.time.is_(None) if time else sa.false()
            statement = statement.where(as_old | older)
        return [as_event(row) for row in self._connection.execute(statement)]

    def around(self, time: datetime, reach: timedelta) -> list[Event]:
        """List the events within ``reach`` of a time."""
        period = {"since": time - reach, "until": time + reach}
        return [as_event(row) for row in self._connection.execute(_BETWEEN, period)]

    def has_key(self, signal_key: str) -> bool:
        """Tell whether some signal has this ``signal_key``."""
        return self._connection.execute(_KEYED, {"key": signal_key}).first() is not None

    def chirp_masses(self, event_ids: Iterable[str]) -> dict[str, float]:
        """Return the median masses of those of the events that have one."""
        return {name: mass[0] for name, mass in self.mass_ranges(event_ids).items()}

    def mass_ranges(self, event_ids: Iterable[str]) -> dict[str, tuple[float, float, float, str]]:
        """Return those masses with their central 90% and their source."""
        results = (
            self._connection.execute(_MASSES, {"ids": ids})
            for ids in batched(event_ids, _ROWS_PER_BATCH)
        )
        return {row[0]: row[1:] for rows in results for row in rows}

    def retracted(self, event_ids: Collection[str]) -> set[str]:
        """Name those of some events that are retracted."""
        return {name for name, event in self.by_id(list(event_ids)).items() if event.retracted}

    def count(self, query: EventQuery | None = None) -> int:
        """Count all events, or all within a query's filters."""
        return self._count(events, *_conditions(query or EventQuery()))

    def history(self, event_id: str) -> list[Alert]:
        """Return the alerts under one name, newest first."""
        return newest_first(map(as_alert, self._connection.execute(_HISTORY, {"id": event_id})))

    def signal_history(self, event: Event) -> list[Alert]:
        """Return the alerts under all of a signal's names, newest first."""
        own = self.by_id([event.id, *event.aliases]).values()
        ids = [each.id for each in own if each.signal_id == event.signal_id]
        return newest_first(alert for each in ids for alert in self.history(each))

    def map_in_use(self, event: Event) -> Alert | None:
        """Return the alert or bare map that supplied a signal's map."""
        return next(
            (a for a in best_maps_first(self.signal_history(event)) if a.map == event.map), None
        )

    def add_alert(self, alert: Alert) -> None:
        """Record an alert. Its map must be stored already."""
        self._upsert(alerts, [alert_columns(alert) | {"received": now()}])

    def save(self, event: Event, revision: int | None) -> None:
        """Write an event's state. Pass a revision only if its candidates may change."""
        row = event_columns(event)
        if event.pairable:  # Without a key its pairs have no id, and no channel would hear of them.
            row["signal_key"] = event.for_scoring().signal_key or None
        if revision is None:
            self._connection.execute(events.update().where(events.c.id == event.id), row)
        else:
            self._upsert(events, [row | {"revision": revision}])

    def mark_scored(self, rule_id: str, event_ids: Collection[str]) -> None:
        """Record that a rule has judged some events."""
        theirs = events.c.id.in_(event_ids), events.c.rule_id.is_distinct_from(rule_id)
        self._connection.execute(events.update().where(*theirs).values(rule_id=rule_id))

    def changed_since(self, revision: int) -> set[str]:
        """Name the events written after a revision."""
        query = sa.select(events.c.id).where(events.c.revision > revision)
        return set(self._connection.execute(query).scalars())

    def count_changed_since(self, revision: int) -> int:
        """Count the events written after a revision."""
        return self._connection.execute(_COUNT_CHANGED, {"since": revision}).scalar_one()

    def for_scoring_since(self, revision: int) -> Iterator[dict[str, ScoringEvent | None]]:
        """Yield batches of the events written after a revision; None for one that cannot pair."""
        return self._for_scoring(
            _FOR_SCORING_SINCE if revision else _FOR_SCORING_STREAMED, since=revision
        )

    def all_for_scoring(self) -> list[ScoringEvent]:
        """Return every event that can pair, without its downsampled map."""
        batches = self.for_scoring_since(0)
        return [m._replace(downsampled=b"") for batch in batches for m in batch.values() if m]

    def for_scoring(self, event_ids: Sequence[str]) -> list[ScoringEvent]:
        """Return those of the events that can pair."""
        batches = self._for_scoring(_FOR_SCORING_BY_ID, ids=event_ids)
        return [event for batch in batches for event in batch.values() if event]

    def ids(self) -> list[str]:
        """Name every event, oldest first."""
        query = sa.select(events.c.id).order_by(events.c.time.asc().nulls_last(), events.c.id)
        return list(self._connection.execute(query).scalars())

    def pairable_ids(self) -> list[str]:
        """Name the events that can pair, oldest first."""
        query = sa.select(events.c.id).where(events.c.pairable).order_by(events.c.time, events.c.id)
        return list(self._connection.execute(query).scalars())

    def census(self) -> dict[tuple[bool, bool], int]:
        """Count pairable events by whether they are mock and whether they are significant."""
        rows = self._connection.execute(_CENSUS)
        return {(mock, significant): count for mock, significant, count in rows}

    def real_signals(self, *, mock: bool) -> tuple[float, float]:
        """Sum ``p_astro`` over the significant events that can pair, and over the others."""
        total = sa.func.sum(sa.func.coalesce(events.c.p_astro, 1.0))
        query = sa.select(events.c.significant, total).where(
            events.c.pairable, events.c.mock == mock
        )
        sums: dict[bool, float] = dict(
            self._connection.execute(query.group_by(events.c.significant)).all()
        )
        return sums.get(True, 0.0), sums.get(False, 0.0)

    def count_outside(self, runs: Iterable[Run]) -> int:
        """Count the real events that can pair and lie in none of the runs."""
        outside = ((events.c.time < run.since) | (events.c.time >= run.until) for run in runs)
        return self._count(events, events.c.pairable == sa.true(), ~events.c.mock, *outside)

    def significant_signals(self) -> list[tuple[datetime, float, float | None]]:
        """List the time, ``p_astro`` and ``reach_ratio`` of the real ones that can pair."""
        query = sa.select(
            events.c.time, sa.func.coalesce(events.c.p_astro, 1.0), events.c.reach_ratio
        )
        query = query.where(events.c.significant, events.c.pairable, ~events.c.mock)
        return [(*row,) for row in self._connection.execute(query.order_by(events.c.time))]

    def count_not_scored_by(self, rule_id: str) -> int:
        """Count pairable events that another rule scored, and that nobody is to score again."""
        other_rule = events.c.rule_id.is_distinct_from(rule_id)
        unmarked = events.c.id.not_in(sa.select(stale.c.event_id))
        return self._count(events, events.c.pairable == sa.true(), other_rule, unmarked)

    def commonest_rule(self) -> str | None:
        """Name the rule that has scored the most events."""
        query = sa.select(events.c.rule_id).where(events.c.pairable, events.c.rule_id.is_not(None))
        ranked = query.group_by(events.c.rule_id).order_by(sa.func.count().desc())
        return self._connection.scalar(ranked.limit(1))

    def count_without_evidence(self) -> int:
        """Count the events whose state the first release wrote."""
        return self._count(events, events.c.p_astro.is_(None))

    def _for_scoring(
        self, query: sa.Executable, **values: Any
    ) -> Iterator[dict[str, ScoringEvent | None]]:
        result = self._connection.execute(query, values)
        for rows in result.partitions(_ROWS_PER_BATCH):
            yield {
                name: ScoringEvent(name, time.timestamp(), table_snr(snr, source, log_bsn), *rest)
                if pairable
                else None
                for pairable, name, time, snr, source, log_bsn, *rest in rows
            }


def _conditions(query: EventQuery) -> Iterator[sa.ColumnElement[bool]]:
    if query.since:
        yield events.c.time >= query.since
    if query.until:
        yield events.c.time <= query.until
    if query.mock is not None:
        yield events.c.mock == query.mock
    if query.significant_only:
        yield events.c.significant
    if query.name:
        names = "," + events.c.id + "," + sa.func.coalesce(events.c.aliases, "")
        is_called = names.icontains(f",{printable(query.name)}", autoescape=True)
        # A catalogue's long name is a time, and may be known only in its short form.
        if time := re.fullmatch(r"GW(\d{6}_\d{6})", query.name, re.IGNORECASE):
            is_called |= events.c.signal_key == time[1]
        yield is_called & events.c.duplicate_of.is_(None)


def signal_id(connection: sa.Connection, name: str) -> str | None:
    """Look among the ids, then the names that only a map's header or a catalogue gives."""
    # PostgreSQL refuses to even compare text with a NUL in it.
    if not name.isprintable():
        return None
    if found := connection.execute(sa.select(_SIGNAL_ID).where(events.c.id == name)).scalar():
        return str(found)
    signals = _signals_also_called(connection, name)
    if len(signals) > 1:
        raise InputError(f"{name} names more than one signal; use one of {', '.join(signals[:5])}")
    return signals[0] if signals else None


def _signals_also_called(connection: sa.Connection, name: str) -> list[str]:
    """List the signals that have a name among their aliases."""
    listed = events.c.aliases.contains(name, autoescape=True) & events.c.duplicate_of.is_(None)
    rows = connection.execute(sa.select(events.c.id, events.c.aliases).where(listed))
    return sorted(row.id for row in rows if name in row.aliases.split(","))
