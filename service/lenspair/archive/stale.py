"""Marks on the names whose signals must be derived and scored again."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from lenspair.archive.schema import archive_state, events, stale
from lenspair.archive.store import Store
from lenspair.common.times import now
from lenspair.common.workers import may_be_alive, process_name

_CLAIM_LAPSES = timedelta(seconds=45)
_AMONG = stale.c.event_id.in_(sa.bindparam("ids", expanding=True))
_TAKE = stale.delete().where(_AMONG).returning(stale.c.announce, stale.c.claim)
_END_CLAIMS = stale.delete().where(_AMONG, stale.c.claim.is_not(None))
_WITHIN = sa.select(events.c.id).where(
    events.c.time.between(sa.bindparam("since"), sa.bindparam("until"))
)


class Mark(NamedTuple):
    """Why a name is stale."""

    announce: bool
    """Whether the change may bring a channel pairs that it never had."""
    claim: int | None
    """The revision at which a `rescore` took it on, to score it in bulk."""


class StaleStore(Store):
    """Write only under the archive's lock, in the transaction that makes the marks true."""

    def mark(self, names: Iterable[str], *, announce: bool = False) -> None:
        """Leave some names to whoever scores next, taking them from any `rescore`."""
        flags = {"claim": None} | ({"announce": True} if announce else {})
        self._upsert(stale, [{"event_id": name, **flags} for name in set(names)])

    def within(self, periods: Iterable[tuple[datetime, datetime]]) -> set[str]:
        """Name the events in any of some periods."""
        found = (self._connection.scalars(_WITHIN, {"since": a, "until": b}) for a, b in periods)
        return set().union(*found)

    def take(self, name: str) -> Mark | None:
        """Clear a name's mark, and return it."""
        row = self._connection.execute(_TAKE, {"ids": [name]}).first()
        return Mark(*row) if row else None

    def waiting(self, limit: int | None = None, among: list[str] | None = None) -> list[str]:
        """List the marked names, but for those of a `rescore` that is still at work."""
        query = sa.select(stale.c.event_id).order_by(stale.c.event_id).limit(limit)
        if among is not None:
            query = query.where(stale.c.event_id.in_(among))
        if self.is_rescoring():
            query = query.where(stale.c.claim.is_(None))
        return list(self._connection.scalars(query))

    def count(self) -> int:
        """Count the marks."""
        return self._count(stale)

    def claim_all(self, claim: int, *, but_not_from_others: bool = False) -> None:
        """Mark every event for a `rescore`."""
        taken_over = stale.c.claim.is_not(None) if but_not_from_others else sa.true()
        self._connection.execute(stale.update().where(taken_over).values(claim=claim))
        unmarked = sa.select(events.c.id, sa.literal(claim)).where(
            events.c.id.not_in(sa.select(stale.c.event_id))
        )
        self._connection.execute(stale.insert().from_select(["event_id", "claim"], unmarked))
        self.renew_claim(process_name())

    def renew_claim(self, process: str | None) -> None:
        """Show that a process is still rescoring, or with None that it has stopped."""
        self._connection.execute(
            archive_state.update().values(rescoring_at=now(), rescoring_by=process)
        )

    def is_rescoring(self) -> bool:
        """Tell whether a process has shown that of late, and may still be alive."""
        query = sa.select(archive_state.c.rescoring_by, archive_state.c.rescoring_at)
        process, seen = self._connection.execute(query).one()
        return bool(process) and abs(now() - seen) < _CLAIM_LAPSES and may_be_alive(process)

    def claimed(self, claim: int, names: Iterable[str]) -> set[str]:
        """Return those of some names that no other writer has touched since a claim."""
        query = sa.select(stale.c.event_id).where(_AMONG, stale.c.claim == claim)
        return set(self._connection.scalars(query, {"ids": list(names)}))

    def end_claims(self, names: list[str]) -> None:
        """Clear the marks that a `rescore` has on some names."""
        self._connection.execute(_END_CLAIMS, {"ids": names})
