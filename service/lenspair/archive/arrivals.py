"""What reached the archive in a period, whatever the events' own times."""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from lenspair.archive.candidates import PAIRS, as_pair
from lenspair.archive.schema import alerts, candidates, events
from lenspair.archive.store import Store
from lenspair.scoring.candidate import TriageStatus
from lenspair.scoring.pair import Pair


class Arrivals(NamedTuple):
    """The signals of which an alert or a map came, and their open candidates but the dismissed."""

    signals: int
    significant: int
    candidates: int
    earliest: datetime | None
    """The time from which a list of candidates includes them all."""
    best: list[Pair]


class ArrivalStore(Store):
    """For the digest."""

    def between(self, since: datetime, until: datetime, best: int) -> Arrivals:
        """Sum up the real events that came, or happened, after ``since`` and up to ``until``."""

        def within(time: sa.Column[datetime]) -> sa.ColumnElement[bool]:
            return (time > since) & (time <= until)

        names = sa.select(alerts.c.event_id).where(
            within(alerts.c.received) | within(alerts.c.time)
        )
        ids = sa.select(sa.func.coalesce(events.c.duplicate_of, events.c.id))
        ids = ids.where(events.c.id.in_(names), ~events.c.mock).correlate(None)
        column = candidates.c
        theirs = column.first_id.in_(ids) | column.second_id.in_(ids)
        theirs &= ~column.withdrawn & (column.triage != TriageStatus.DISMISSED.value)
        ranked = PAIRS.where(theirs).order_by(column.bayes_factor.desc(), column.pair_id)
        totals = sa.select(sa.func.count(), sa.func.min(column.second_time)).where(theirs)
        count, earliest = self._connection.execute(totals).one()
        return Arrivals(
            self._count(events, events.c.id.in_(ids)),
            self._count(events, events.c.id.in_(ids), events.c.significant),
            count,
            earliest,
            [as_pair(row) for row in self._connection.execute(ranked.limit(best))],
        )
