"""Notifications that are owed. One is deleted only when it has been delivered."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from pydantic_core import from_json, to_json

from lenspair.archive.schema import outbox
from lenspair.archive.store import Store
from lenspair.common.times import now
from lenspair.errors import NotFoundError

ATTEMPTS_IF_REFUSED = 3

_INSERT = outbox.insert()
_SET_ASIDE = outbox.c.refused & (outbox.c.attempts >= ATTEMPTS_IF_REFUSED)


@dataclass(frozen=True)
class Delivery:
    """A message waiting for a channel."""

    id: int
    attempts: int
    body: dict[str, Any]
    channel: str = ""
    refused: bool = False
    """Whether the receiver answered the last attempt by turning this very message down."""
    last_error: str | None = None
    may_have_arrived: bool = False
    """Whether some attempt so far ended without a clear no."""

    @property
    def set_aside(self) -> bool:
        """Whether it has been refused so often that only a person is likely to mend it."""
        return self.refused and self.attempts >= ATTEMPTS_IF_REFUSED


@dataclass(frozen=True)
class Backlog:
    """What one channel is still owed."""

    channel: str
    count: int
    oldest: datetime
    last_error: str | None
    set_aside: int = 0


class OutboxStore(Store):
    """A queue for each channel."""

    def add(self, channel: str, body: dict[str, Any]) -> None:
        """Owe a message."""
        row = {"channel": channel, "created": now(), "due": now(), "attempts": 0, "refused": False}
        # A body may hold a thousand pairs, whose numbers the standard library writes slowly.
        self._connection.execute(_INSERT, row | {"body": to_json(body).decode()})

    def claim(self, channel: str, lease_s: float) -> Delivery | None:
        """Take the channel's next message, if it is due, and keep other daemons off it a while.

        Messages go in order, except that one the receiver has refused holds up no others
        while it waits.
        """
        in_line = ~outbox.c.refused | (outbox.c.due <= now())
        query = sa.select(outbox.c.id, outbox.c.due, outbox.c.may_have_arrived)
        query = query.where(outbox.c.channel == channel, in_line)
        head = self._connection.execute(query.order_by(outbox.c.id).limit(1)).first()
        if head is None or head.due > now():
            return None
        claim = (
            outbox.update()
            .where(outbox.c.id == head.id, outbox.c.due == head.due)
            # If the sender dies now, nobody will know how far it got.
            .values(due=now() + timedelta(seconds=lease_s), refused=False, may_have_arrived=True)
            .returning(outbox)
        )
        row = self._connection.execute(claim).first()
        return replace(_delivery(row), may_have_arrived=head.may_have_arrived) if row else None

    def release(self, delivery: Delivery) -> None:
        """Give up a claim."""
        as_before = {"due": now(), "may_have_arrived": delivery.may_have_arrived}
        self._connection.execute(outbox.update().filter_by(id=delivery.id).values(as_before))

    def others(self, delivery: Delivery, *, earlier: bool) -> list[Delivery]:
        """Lock and return the same channel's earlier or later messages, in order."""
        side = outbox.c.id < delivery.id if earlier else outbox.c.id > delivery.id
        query = sa.select(outbox).where(outbox.c.channel == delivery.channel, side)
        rows = self._connection.execute(query.order_by(outbox.c.id).with_for_update())
        return [_delivery(row) for row in rows]

    def ids(self, wanted: str | None = None) -> list[int]:
        """List every message, or those that must exist under an id or a channel's name."""
        rows = self._connection.execute(sa.select(outbox.c.id, outbox.c.channel))
        ids = sorted(row.id for row in rows if wanted in (None, str(row.id), row.channel))
        if wanted is not None and not ids:
            raise NotFoundError(f"the outbox holds no message for {wanted[:70]!r}")
        return ids

    def each(self, ids: Iterable[int]) -> Iterator[Delivery]:
        """Read those of some messages that are still owed, one at a time."""
        for wanted in ids:
            if row := self._connection.execute(sa.select(outbox).filter_by(id=wanted)).first():
                yield _delivery(row)

    def rewrite(self, delivery: Delivery) -> None:
        """Store a changed body."""
        update = outbox.update().filter_by(id=delivery.id)
        update = update.values(may_have_arrived=True) if delivery.may_have_arrived else update
        self._connection.execute(update.values(body=to_json(delivery.body).decode()))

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
                may_have_arrived=delivery.may_have_arrived,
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
        query = sa.select(outbox.c.channel, *columns, sa.func.count().filter(_SET_ASIDE))
        query = query.group_by(outbox.c.channel)
        return [Backlog(*row) for row in self._connection.execute(query.order_by(outbox.c.channel))]


def _delivery(row: sa.Row[Any]) -> Delivery:
    body = from_json(row.body)
    return Delivery(
        row.id, row.attempts, body, row.channel, row.refused, row.last_error, row.may_have_arrived
    )
