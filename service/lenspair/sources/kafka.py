"""The GCN alert stream.

Partitions are assigned, not subscribed to. Offsets are still kept under the consumer group, but
there is no membership: a restart waits for no rebalance, a long database outage cannot expel the
consumer, and a second daemon hears every alert and every heartbeat.
"""

import logging
import time
from typing import Any, Protocol

import gcn_kafka
from confluent_kafka import OFFSET_END, KafkaError, KafkaException, Message, TopicPartition

from lenspair.errors import InputError, LenspairError
from lenspair.settings import Settings

log = logging.getLogger(__name__)

_POLL_S = 0.2
_METADATA_TIMEOUT_S = 2.0
_PROBE_WHEN_TROUBLED_S = 2.0
_PROBE_WHEN_WELL_S = 60.0
_OUTAGES = {KafkaError._ALL_BROKERS_DOWN, KafkaError._RESOLVE, KafkaError._SSL}
_REFUSALS = {
    KafkaError._AUTHENTICATION,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
}


class Listener(Protocol):
    """Who is told how the stream is doing."""

    def heard(self) -> None:
        """A message arrived, on any topic."""

    def reachable(self) -> None:
        """The broker answered a request."""

    def failed(self, cause: str, *, refused: bool) -> None:
        """The broker is unreachable, or has refused the credentials."""

    def missed(self) -> None:
        """Alerts expired before they were read."""

    def warn(self, subject: str, warning: str | None) -> None:
        """Something is amiss that may lose no alert; None says that it is over."""


def check_credentials(settings: Settings) -> None:
    """Refuse to start without a way to log in, unless the broker is the user's own."""
    own = {"bootstrap.servers", "client_id", "sasl.oauthbearer.client.id"} & settings.kafka.keys()
    if not own and not (settings.client_id and settings.client_secret):
        raise InputError(
            "GCN needs credentials: create them for free at https://gcn.nasa.gov/quickstart, "
            "then set LENSPAIR_CLIENT_ID and LENSPAIR_CLIENT_SECRET. "
            "`lenspair demo` runs without any"
        )


def consumer_config(settings: Settings, group: str) -> dict[str, str]:
    """Return what is passed to gcn-kafka; the user's options overrule all but the commit policy."""
    defaults = {
        "group.id": group,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": "100",
        # Bounds how long closing waits for a last commit when the broker is gone.
        "session.timeout.ms": "6000",
        "socket.keepalive.enable": "true",
    }
    if settings.client_id:
        defaults["client_id"] = settings.client_id
    if settings.client_secret:
        defaults["client_secret"] = settings.client_secret.get_secret_value()
    return defaults | settings.kafka | {"enable.auto.commit": "false"}


class AlertStream:
    """One long-lived consumer of the alert topic and the heartbeat."""

    def __init__(self, settings: Settings, group: str, listener: Listener) -> None:
        self._topic, self._heartbeat = settings.topic, settings.heartbeat_topic
        self._listener = listener
        self._assigned: set[tuple[str, int]] = set()
        self._next_offsets: dict[int, int] = {}
        self._probed = -_PROBE_WHEN_WELL_S
        self._troubled = False
        self._missing: set[str] = set()
        callbacks = {"error_cb": self._on_error, "logger": logging.getLogger("librdkafka")}
        try:
            self._consumer = gcn_kafka.Consumer({**consumer_config(settings, group), **callbacks})
        except KafkaException as error:
            raise InputError(f"Kafka refuses its options: {error.args[0].str()}") from None

    def close(self) -> None:
        """Send any outstanding commit, and disconnect."""
        self._consumer.close()

    def poll(self) -> Message | None:
        """Wait briefly for the next alert."""
        unsettled = self._troubled or self._missing or not self._assigned
        interval_s = _PROBE_WHEN_TROUBLED_S if unsettled else _PROBE_WHEN_WELL_S
        if time.monotonic() - self._probed >= interval_s:
            self._probe()
        message: Any = self._consumer.poll(_POLL_S)
        if message is None:
            return None
        if message.error() is not None:
            self._on_error(message.error())
            return None
        self._troubled = False
        self._listener.heard()
        if message.topic() != self._topic:
            return None
        # Kafka skips expired offsets without a word.
        expected = self._next_offsets.get(message.partition(), -1)
        if 0 <= expected < message.offset():
            log.warning("%d alerts expired before they were read", message.offset() - expected)
            self._listener.missed()
        alert: Message = message
        return alert

    def commit(self, message: Any) -> None:
        """Record that an alert is safely stored. A lost commit only means a harmless repeat."""
        self._next_offsets[message.partition()] = message.offset() + 1
        self._consumer.commit(message, asynchronous=True)

    def lag(self) -> int:
        """Count the alerts that the broker is known to hold beyond the last one stored."""
        ends = (
            self._consumer.get_watermark_offsets(TopicPartition(self._topic, p), cached=True)[1]
            for p in self._next_offsets
        )
        offsets = self._next_offsets.values()
        return sum(max(end - at, 0) for end, at in zip(ends, offsets, strict=True) if at >= 0)

    def _probe(self) -> None:
        """Look for partitions that are not yet assigned, which also shows that the broker is up."""
        try:
            for topic in filter(None, (self._topic, self._heartbeat)):
                self._assign_new(topic)
        except KafkaException as error:
            if error.args[0].code() in _REFUSALS:
                self._on_error(error.args[0])
            else:
                self._fail(f"the broker does not answer ({error.args[0].str()})", refused=False)
        else:
            self._troubled = False
            self._listener.reachable()
        self._probed = time.monotonic()

    def _assign_new(self, topic: str) -> None:
        metadata = self._consumer.list_topics(topic, _METADATA_TIMEOUT_S).topics[topic]
        if metadata.error is not None and metadata.error.code() in _REFUSALS:
            raise KafkaException(metadata.error)
        if not metadata.partitions:
            warning = f"Topic {topic} is not available: it is idle, or misspelt."
            if topic not in self._missing:
                log.warning("%s", warning)
            self._missing.add(topic)
            self._listener.warn(topic, warning)
            return
        self._missing.discard(topic)
        self._listener.warn(topic, None)
        numbers = [
            number for number in metadata.partitions if (topic, number) not in self._assigned
        ]
        if not numbers:
            return
        if topic == self._topic:
            wanted = [TopicPartition(topic, number) for number in numbers]
            partitions = self._consumer.committed(wanted, 2 * _METADATA_TIMEOUT_S)
            self._next_offsets |= {each.partition: each.offset for each in partitions}
            log.info("Listening to %s", topic)
        else:
            partitions = [TopicPartition(topic, number, OFFSET_END) for number in numbers]
        self._consumer.incremental_assign(partitions)
        self._assigned.update((topic, number) for number in numbers)

    def _on_error(self, error: KafkaError) -> None:
        if error.fatal():
            raise LenspairError(f"the Kafka client cannot go on: {error.str()}")
        if error.code() in _REFUSALS or "SASL" in error.str():
            self._fail(
                f"the credentials were refused or could not be checked ({error.str()})",
                refused=True,
            )
        elif error.code() in _OUTAGES:
            self._fail(f"the broker is unreachable ({error.str()})", refused=False)
        else:
            log.debug("Kafka: %s", error.str())

    def _fail(self, cause: str, *, refused: bool) -> None:
        self._troubled = True
        self._listener.failed(cause, refused=refused)
