"""Messages that could not be used, kept whole with the reason."""

import hashlib
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from lenspair.archive.schema import quarantine
from lenspair.archive.store import Store
from lenspair.common.text import printable
from lenspair.common.times import now
from lenspair.errors import NotFoundError


@dataclass(frozen=True)
class Quarantined:
    """A kept message, without its payload."""

    id: int
    received: datetime
    source: str
    reason: str
    size_bytes: int


class QuarantineStore(Store):
    """Each distinct unusable message, once. Writers must hold the archive's lock."""

    def add(self, payload: bytes, source: str, reason: str) -> None:
        """Keep a message, or update the reason of one that is kept already."""
        digest, reason = hashlib.sha256(payload).hexdigest(), printable(reason[:1000])
        update = quarantine.update().where(quarantine.c.digest == digest).values(reason=reason)
        if not self._connection.execute(update).rowcount:
            row = {"digest": digest, "received": now(), "source": printable(source)}
            self._connection.execute(
                quarantine.insert(), row | {"reason": reason, "payload": payload}
            )

    def all(self) -> list[Quarantined]:
        """List the kept messages, oldest first."""
        c = quarantine.c
        query = sa.select(c.id, c.received, c.source, c.reason, sa.func.length(c.payload))
        return [Quarantined(*row) for row in self._connection.execute(query.order_by(c.id))]

    def count(self) -> int:
        """Count the kept messages."""
        return self._count(quarantine)

    def payload(self, entry_id: int) -> bytes:
        """Return a message exactly as it arrived."""
        query = sa.select(quarantine.c.payload).where(quarantine.c.id == entry_id)
        payload: bytes | None = self._connection.execute(query).scalar()
        if payload is None:
            raise NotFoundError(f"the quarantine holds no entry {entry_id}")
        return payload

    def remove(self, entry_id: int) -> None:
        """Release a message that has now been used."""
        self._connection.execute(quarantine.delete().where(quarantine.c.id == entry_id))
