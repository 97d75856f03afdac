"""Emptying one channel's outbox, at least once for each message."""

import logging
import time
from collections import deque
from dataclasses import replace

from lenspair.archive.database import Database
from lenspair.archive.outbox import ATTEMPTS_IF_REFUSED
from lenspair.report.notify.channels import Channel, DeliveryError
from lenspair.report.notify.overtaking import claim_next
from lenspair.report.records import Record

log = logging.getLogger(__name__)

_LONGEST_WAIT_S = 300.0
# A proxy may refuse everything for a while, so even what is set aside is offered now and then.
_SET_ASIDE_S = 3600.0
_LEASE_S = 120.0
_NOTICE_RETRY_S = 10.0


class Courier:
    """Delivers to one channel, so that a dead one holds up no other."""

    def __init__(self, database: Database, channel: Channel) -> None:
        self.channel = channel
        self._database = database
        # Notices bypass the outbox, because the database may be what they are about.
        self._notices: deque[Record] = deque(maxlen=20)
        self._notices_due = 0.0

    def add_notice(self, body: Record) -> None:
        """Queue a message for the operator."""
        self._notices.append(body)

    def deliver_all(self) -> None:
        """Try messages until none is due."""
        while self.deliver_next():
            pass

    def deliver_next(self) -> bool:
        """Try one message that is due; return whether there was one."""
        if self._notices and time.monotonic() >= self._notices_due:
            failure = self._send(self._notices[0])
            if failure and not failure.refused:
                self._notices_due = time.monotonic() + _at_least_as_asked(_NOTICE_RETRY_S, failure)
            else:
                self._notices.popleft()
            return True
        with self._database.transaction() as tx:
            delivery = claim_next(tx, self.channel.name, _LEASE_S)
        if delivery is None:
            return False
        failure = self._send(self.channel.prepared(delivery.body, self._database))
        with self._database.transaction() as tx:
            if failure is None:
                tx.outbox.remove(delivery)
            else:
                wait_s = min(2.0 ** min(delivery.attempts, 16), _LONGEST_WAIT_S)
                if failure.refused and delivery.attempts + 1 >= ATTEMPTS_IF_REFUSED:
                    wait_s = _SET_ASIDE_S
                wait_s = _at_least_as_asked(wait_s, failure)
                if failure.may_have_arrived:
                    delivery = replace(delivery, may_have_arrived=True)
                tx.outbox.postpone(delivery, wait_s, str(failure), refused=failure.refused)
        return True

    def _send(self, body: Record) -> DeliveryError | None:
        try:
            self.channel.send(body)
        except DeliveryError as error:
            log.warning("Delivery to %s failed: %s", self.channel.name, error)
            return error
        return None


def _at_least_as_asked(wait_s: float, failure: DeliveryError) -> float:
    """Wait as long as the receiver asks, unless that would silence it for hours."""
    return max(wait_s, min(failure.wait_s, _SET_ASIDE_S))
