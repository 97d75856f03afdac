"""The archive's own bookkeeping: its write lock, its place in the streams, its daemons."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from lenspair.archive.schema import archive_state, daemons, fetched_files, missing_files
from lenspair.archive.store import Store
from lenspair.common.times import now

_NEXT_REVISION = (
    archive_state.update()
    .values(revision=archive_state.c.revision + 1)
    .returning(archive_state.c.revision)
)


@dataclass(frozen=True)
class MissingFile:
    """A file that GraceDB lists and does not give, and when to ask for it again."""

    event_id: str
    name: str
    attempts: int
    due: datetime
    reason: str


class StateStore(Store):
    """Small facts that must outlive a process."""

    def lock(self) -> int:
        """Wait for other writers, and return this transaction's revision.

        The row stays locked until the transaction ends. Writers so take turns, and of two events
        that arrive together the second always sees the first.
        """
        return int(self._connection.execute(_NEXT_REVISION).scalar_one())

    def revision(self) -> int:
        """Return the newest committed revision."""
        return int(self._row().revision)

    def consumer_group(self) -> str:
        """Return the Kafka group name that was drawn when the archive was made."""
        return str(self._row().consumer_group)

    def reconciled_until(self) -> datetime | None:
        """Return when the last complete comparison with GraceDB began."""
        time: datetime | None = self._row().reconciled_until
        return time

    def set_reconciled_until(self, time: datetime) -> None:
        """Record a complete comparison with GraceDB."""
        self._connection.execute(archive_state.update().values(reconciled_until=time))

    def fetched(self, event_id: str) -> set[str]:
        """Name the GraceDB files of an event that have been dealt with."""
        query = sa.select(fetched_files.c.name).where(fetched_files.c.event_id == event_id)
        return set(self._connection.execute(query).scalars())

    def mark_fetched(self, event_id: str, name: str) -> None:
        """Record that a GraceDB file need not be downloaded again."""
        self._upsert(fetched_files, [{"event_id": event_id, "name": name}])

    def missing(self, event_id: str) -> list[MissingFile]:
        """Return an event's files that have been set aside."""
        query = missing_files.select().where(missing_files.c.event_id == event_id)
        return [MissingFile(**row) for row in self._connection.execute(query).mappings()]

    def events_with_files_due(self) -> list[str]:
        """Name the events with a missing file that it is time to ask for again."""
        query = sa.select(missing_files.c.event_id).where(missing_files.c.due <= now()).distinct()
        return sorted(self._connection.execute(query).scalars())

    def set_missing(self, file: MissingFile) -> None:
        """Set a file aside, or put it off further."""
        self._upsert(missing_files, [asdict(file)])

    def forget_missing(self, event_id: str, names: Collection[str]) -> None:
        """Stop asking for these files."""
        mine = missing_files.c.event_id == event_id, missing_files.c.name.in_(names)
        self._connection.execute(missing_files.delete().where(*mine))

    def report_health(self, daemon: str, health: dict[str, Any]) -> None:
        """Leave a daemon's health where other processes can read it."""
        self._upsert(daemons, [{"name": daemon, "updated": now(), "health": health}])

    def forget_daemons(self, silent_since: datetime) -> None:
        """Drop the reports of daemons that are long gone."""
        self._connection.execute(daemons.delete().where(daemons.c.updated < silent_since))

    def health_reports(self) -> list[dict[str, Any]]:
        """Return each daemon's last report, newest first."""
        query = sa.select(daemons.c.health).order_by(daemons.c.updated.desc())
        return list(self._connection.execute(query).scalars())

    def _row(self) -> sa.Row[Any]:
        return self._connection.execute(sa.select(archive_state)).one()
