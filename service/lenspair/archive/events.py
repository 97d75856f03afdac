"""Events, and the alerts they are made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from lenspair.alert import Alert, AlertType, Details, MapSummary, MassBins
from lenspair.archive.schema import alerts, events, skymaps
from lenspair.archive.store import Store
from lenspair.decision.pair import Member
from lenspair.decision.snr import SnrSource
from lenspair.errors import NotFoundError
from lenspair.event import Event, newest_first
from lenspair.times import now
from lenspair.workers import batched

_SUMMARY = [
    skymaps.c[name] for name in ("area90_deg2", "log_bsn", "distance_mpc", "distance_sd_mpc")
]
_EVENTS = sa.select(events, *_SUMMARY).outerjoin_from(events, skymaps)
_ALERTS = sa.select(alerts, *_SUMMARY).outerjoin_from(alerts, skymaps)
_MEMBER_COLUMNS = "id", "time", "snr", "detector_count", "significant", "mock", "skymap_id"
_MEMBERS = sa.select(
    events.c.pairable, *(events.c[name] for name in _MEMBER_COLUMNS), skymaps.c.downsampled
).outerjoin_from(events, skymaps)
_ROWS_PER_BATCH = 2000


@dataclass(frozen=True)
class EventQuery:
    """Which events to list, and in which order of time."""

    since: datetime | None = None
    until: datetime | None = None
    significant_only: bool = False
    newest_first: bool = False
    limit: int | None = None
    offset: int = 0


class EventStore(Store):
    """Each event's current state and history."""

    def find(self, event_id: str) -> Event | None:
        """Return an event, if the archive holds it."""
        return self.by_id([event_id]).get(event_id)

    def get(self, event_id: str) -> Event:
        """Return an event that must exist."""
        if (event := self.find(event_id)) is None:
            raise NotFoundError(f"the archive holds no event {event_id[:70]!r}")
        return event

    def by_id(self, event_ids: Sequence[str]) -> dict[str, Event]:
        """Return those of the events that exist."""
        # PostgreSQL refuses to even compare text with a NUL in it.
        usable = [event_id for event_id in event_ids if event_id.isprintable()]
        queries = (_EVENTS.where(events.c.id.in_(ids)) for ids in batched(usable, _ROWS_PER_BATCH))
        return {row.id: _event(row) for query in queries for row in self._connection.execute(query)}

    def matching(self, query: EventQuery) -> list[Event]:
        """List events. Those known only by a retraction count as the oldest."""
        order = [events.c.time.asc().nulls_first(), events.c.id.asc()]
        if query.newest_first:
            order = [events.c.time.desc().nulls_last(), events.c.id.desc()]
        statement = _EVENTS.order_by(*order).limit(query.limit).offset(query.offset)
        if query.since:
            statement = statement.where(events.c.time >= query.since)
        if query.until:
            statement = statement.where(events.c.time <= query.until)
        if query.significant_only:
            statement = statement.where(events.c.significant)
        return [_event(row) for row in self._connection.execute(statement)]

    def around(self, time: datetime, reach: timedelta) -> list[Event]:
        """List the events within ``reach`` of a time."""
        return self.matching(EventQuery(since=time - reach, until=time + reach))

    def count(self) -> int:
        """Count all events."""
        return self._count(events)

    def history(self, event_id: str) -> list[Alert]:
        """Return an event's alerts, newest first."""
        rows = self._connection.execute(_ALERTS.where(alerts.c.event_id == event_id))
        return newest_first(
            Alert(row.event_id, AlertType(row.alert_type), row.created, **_statement(row))
            for row in rows
        )

    def add_alert(self, alert: Alert) -> None:
        """Record an alert. Its map must be stored already."""
        row = {"digest": alert.digest, "event_id": alert.event_id, "alert_type": alert.type.value}
        times = {"created": alert.created, "received": now()}
        self._upsert(alerts, [row | times | _statement_columns(alert)])

    def save(self, event: Event, revision: int | None) -> None:
        """Write an event's state. Pass a revision only if its candidates may change."""
        row = _statement_columns(event) | {
            "id": event.id,
            "alert_type": event.alert_type.value,
            "retracted": event.retracted,
            "mock": event.mock,
            "pairable": event.pairable,
            "duplicate_of": event.duplicate_of,
            "detector_count": event.detector_count,
            "snr": event.snr,
            "snr_source": event.snr_source and event.snr_source.value,
            "mass_bins": event.mass_bins and vars(event.mass_bins),
            "rule_id": event.rule_id,
        }
        if revision is None:
            self._connection.execute(events.update().where(events.c.id == event.id), row)
        else:
            self._upsert(events, [row | {"revision": revision}])

    def mark_scored(self, rule_id: str, up_to_revision: int) -> None:
        """Record that a rule has judged every event that has not changed since."""
        unchanged = events.c.revision <= up_to_revision
        self._connection.execute(events.update().where(unchanged).values(rule_id=rule_id))

    def changed_since(self, revision: int) -> set[str]:
        """Name the events written after a revision."""
        query = sa.select(events.c.id).where(events.c.revision > revision)
        return set(self._connection.execute(query).scalars())

    def members_since(self, revision: int) -> Iterator[dict[str, Member | None]]:
        """Yield batches of the events written after a revision; None for one that cannot pair."""
        return self._members(_MEMBERS.where(events.c.revision > revision))

    def members(self, event_ids: Sequence[str]) -> list[Member]:
        """Return those of the events that can pair."""
        batches = self._members(_MEMBERS.where(events.c.id.in_(event_ids)))
        return [member for batch in batches for member in batch.values() if member]

    def pairable_ids(self) -> list[str]:
        """Name the events that can pair, oldest first."""
        query = sa.select(events.c.id).where(events.c.pairable).order_by(events.c.time, events.c.id)
        return list(self._connection.execute(query).scalars())

    def census(self) -> dict[tuple[bool, bool], int]:
        """Count pairable events by whether they are mock and whether they are significant."""
        kinds = events.c.mock, events.c.significant
        query = sa.select(*kinds, sa.func.count()).where(events.c.pairable == sa.true())
        rows = self._connection.execute(query.group_by(*kinds))
        return {(mock, significant): count for mock, significant, count in rows}

    def count_not_scored_by(self, rule_id: str) -> int:
        """Count pairable events that are unscored, or were scored under another rule."""
        other_rule = events.c.rule_id.is_distinct_from(rule_id)
        return self._count(events, events.c.pairable == sa.true(), other_rule)

    def _members(self, query: sa.Executable) -> Iterator[dict[str, Member | None]]:
        result = self._connection.execute(query, execution_options={"yield_per": _ROWS_PER_BATCH})
        for rows in result.partitions(_ROWS_PER_BATCH):
            yield {
                event_id: Member(event_id, time.timestamp(), *rest) if pairable else None
                for pairable, event_id, time, *rest in rows
            }


def _statement_columns(source: Alert | Event) -> dict[str, Any]:
    details = dict(vars(source.details))
    return {
        "time": source.time,
        "significant": source.significant,
        "detectors": ",".join(source.detectors),
        "skymap_id": source.map and source.map.id,
        "search_group": details.pop("group"),
        **details,
    }


def _statement(row: sa.Row[Any]) -> dict[str, Any]:
    figures = row.area90_deg2, row.log_bsn, row.distance_mpc, row.distance_sd_mpc
    return {
        "time": row.time,
        "significant": row.significant,
        "detectors": tuple(filter(None, row.detectors.split(","))),
        "details": Details(
            row.far_hz,
            row.search_group,
            row.pipeline,
            row.search,
            row.classification,
            row.properties,
        ),
        "map": MapSummary(row.skymap_id, *figures) if row.skymap_id else None,
    }


def _event(row: sa.Row[Any]) -> Event:
    bins = row.mass_bins
    return Event(
        id=row.id,
        alert_type=AlertType(row.alert_type),
        snr=row.snr,
        snr_source=row.snr_source and SnrSource(row.snr_source),
        duplicate_of=row.duplicate_of,
        mass_bins=bins and MassBins(tuple(bins["edges"]), tuple(bins["probabilities"])),
        rule_id=row.rule_id,
        **_statement(row),
    )
