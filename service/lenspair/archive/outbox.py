"""Notifications that are owed. One is deleted only when it has been delivered."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from pydantic_core import to_json

from lenspair.archive.schema import outbox
from lenspair.archive.store import Store
from lenspair.common.times import now

_INSERT = outbox.insert()


@dataclass(frozen=True)
class Delivery:
    """A message waiting for a channel."""

    id: int
    attempts: int
    body: dict[str, Any]


@dataclass(frozen=True)
class Backlog:
    """What one channel is still owed."""

    channel: str
    count: int
    oldest: datetime
    last_error: str | None


class OutboxStore(Store):
    """A queue for each channel."""

    def add(self, channel: str, body: dict[str, Any]) -> None:
        """Owe a message."""
        row = {"channel": channel, "created": now(), "due": now(), "attempts": 0, "refused": False}
        # A body may hold a thousand pairs, whose numbers the standard library writes slowly.
        self._connection.execute(_INSERT, row | {"body": to_json(body).decode()})

    def claim(self, channel: str, lease_s: float) -> Delivery | None:
        """Take the channel's next message, if it is due, and keep other daemons off it a while.

        Messages go in order, except that one the receiver has refused holds up no others.
        """
        in_line = ~outbox.c.refused | (outbox.c.due <= now())
        query = sa.select(outbox.c.id, outbox.c.due).where(outbox.c.channel == channel, in_line)
        head = self._connection.execute(query.order_by(outbox.c.id).limit(1)).first()
        if head is None or head.due > now():
            return None
        claim = (
            outbox.update()
            .where(outbox.c.id == head.id, outbox.c.due == head.due)
            .values(due=now() + timedelta(seconds=lease_s))
            .returning(outbox.c.attempts, outbox.c.body)
        )
        row = self._connection.execute(claim).first()
        return Delivery(head.id, row.attempts, json.loads(row.body)) if row else None

    def remove(self, delivery: Delivery) -> None:
        """Forget a delivered message."""
        self._connection.execute(outbox.delete().where(outbox.c.id == delivery.id))

    def postpone(self, delivery: Delivery, wait_s: float, error: str, *, refused: bool) -> None:
        """Record a failed attempt."""
        self._connection.execute(
            outbox.update()
            .where(outbox.c.id == delivery.id)
            .values(
                attempts=delivery.attempts + 1,
                due=now() + timedelta(seconds=wait_s),
                last_error=error,
                refused=refused,
            )
        )

    def make_due(self, channel: str) -> None:
        """End a channel's back-off, and any lease left by a daemon that was killed."""
        self._connection.execute(
            outbox.update().where(outbox.c.channel == channel).values(due=now())
        )

    def backlogs(self) -> list[Backlog]:
        """Summarize the undelivered messages of each channel."""
        columns = sa.func.count(), sa.func.min(outbox.c.created), sa.func.max(outbox.c.last_error)
        query = sa.select(outbox.c.channel, *columns).group_by(outbox.c.channel)
        return [Backlog(*row) for row in self._connection.execute(query.order_by(outbox.c.channel))]
