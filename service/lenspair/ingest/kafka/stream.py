"""The GCN alert stream.

Partitions are assigned, not subscribed to. Offsets are still kept under the consumer group, but
there is no membership: a restart waits for no rebalance, a long database outage cannot expel the
consumer, and a second daemon hears every alert and every heartbeat.
"""

import logging
import math
import time
from dataclasses import replace
from typing import Any, Protocol

import gcn_kafka
from confluent_kafka import OFFSET_END, KafkaError, KafkaException, Message, TopicPartition

from lenspair.common.kafka_errors import Failure, explain
from lenspair.errors import ArchiveUnavailableError, InputError, LenspairError
from lenspair.events.alert import Arrival, as_test_id, is_mock
from lenspair.formats.alerts import parse_message
from lenspair.ingest.kafka.partitions import ASK_EVERY_S, PartitionWatch
from lenspair.ingest.pipeline import Outcome, Pipeline
from lenspair.settings import Settings

log = logging.getLogger(__name__)

_TEST_HEADER = "_test"  # As `hop publish --test` sets it.
_POLL_S = 0.2
_METADATA_TIMEOUT_S = 2.0
_PROBE_WHEN_TROUBLED_S = 2.0
_PROBE_WHEN_WELL_S = 30.0
_TOPIC_DENIED = KafkaError.TOPIC_AUTHORIZATION_FAILED


class Listener(Protocol):
    """Who is told how the stream is doing."""

    def heard(self) -> None:
        """A message arrived, or a broker without a heartbeat said that it has none to give."""

    def caught_up(self) -> None:
        """A partition of the alert topic answered that it has nothing more."""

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
    """Return what is passed to gcn-kafka; the user's options overrule all but the last two."""
    defaults = {
        "group.id": group,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": "100",
        # Bounds how long closing waits for a last commit when the broker is gone.
        "session.timeout.ms": "6000",
        "socket.keepalive.enable": "true",
    }
    # A broker with a login of its own must not be sent a token for GCN.
    if settings.client_id and "sasl.username" not in settings.kafka:
        defaults["client_id"] = settings.client_id
        if settings.client_secret:
            defaults["client_secret"] = settings.client_secret.get_secret_value()
    return (
        defaults | settings.kafka | {"enable.auto.commit": "false", "enable.partition.eof": "true"}
    )


class AlertStream:
    """One long-lived consumer of the alert topic, and of the heartbeat if the broker has one."""

    def __init__(self, settings: Settings, group: str, listener: Listener) -> None:
        self._topic, self._heartbeat = settings.topic, settings.heartbeat_topic
        self._heartbeat_is_named = "heartbeat_topic" in settings.model_fields_set
        self._options = settings.kafka
        self._listener = listener
        self._assigned: set[tuple[str, int]] = set()
        self._next_offsets: dict[int, int] = {}
        self._watch = PartitionWatch(min(ASK_EVERY_S, settings.silence_s / 3))
        self._denied = False
        self._probed = -math.inf
        self._troubled = False
        self._missing: set[str] = set()
        callbacks = {
            "error_cb": self._on_error,
            "on_commit": self._on_commit,
            "logger": logging.getLogger("librdkafka"),
        }
        try:
            self._consumer = gcn_kafka.Consumer({**consumer_config(settings, group), **callbacks})
        except KafkaException as error:
            raise InputError(f"Kafka refuses its options: {error.args[0].str()}") from None

    def close(self) -> None:
        """Send any outstanding commit, and disconnect."""
        self._consumer.close()

    def poll(self) -> Message | None:
        """Wait briefly for the next alert."""
        began = time.monotonic()
        unsettled = self._troubled or not self._next_offsets or self.deafness()
        if began - self._probed >= (_PROBE_WHEN_TROUBLED_S if unsettled else _PROBE_WHEN_WELL_S):
            self._probe()
        message: Any = self._consumer.poll(_POLL_S)
        self._watch.listened(time.monotonic() - began)
        alert = None if message is None else self._receive(message)
        self._ask_partitions()
        return alert

    def deafness(self) -> str | None:
        """Say why the alert topic, or a part of it, cannot be read, whatever else is heard."""
        if self._denied:
            return f"the broker denies access to {self._topic}: the credentials lack authorization"
        if not (causes := self._watch.unreadable()):
            return None
        return (
            f"the broker does not serve partition {', '.join(map(str, causes))} of {self._topic} "
            f"({'; '.join(sorted(set(causes.values())))})"
        )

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

    def _receive(self, message: Any) -> Message | None:
        """Note what a message or event says about the stream; return it if it is an alert."""
        error, number = message.error(), message.partition()
        if error is not None and (error.fatal() or message.topic() is None):
            self._on_error(error)
        elif message.topic() != self._topic:
            if error is None:
                self._heard()
        elif error is None:
            self._note_alert(number, message.offset())
            alert: Message = message
            return alert
        elif error.code() == KafkaError._PARTITION_EOF:
            self._watch.reached_end(number, message.offset())
            self._listener.caught_up()
            if not self._heartbeat or self._heartbeat in self._missing:
                self._heard()
        else:
            log.debug("Kafka: %s", error.str())
            self._watch.failed(number, error.str())
            self._troubled = True
        return None

    def _note_alert(self, number: int, offset: int) -> None:
        self._heard()
        self._watch.gave_alert(number)
        # Kafka skips expired offsets without a word.
        expected = self._next_offsets.get(number, -1)
        if 0 <= expected < offset:
            log.warning("%d alerts expired before they were read", offset - expected)
            self._listener.missed()

    def _heard(self) -> None:
        self._troubled = False
        self._listener.heard()

    def _ask_partitions(self) -> None:
        for number, end in self._watch.take_due().items():
            try:
                self._consumer.seek(TopicPartition(self._topic, number, end))
            except KafkaException as error:  # It is not being fetched, and answers once it is.
                self._watch.failed(number, error.args[0].str())

    def _probe(self) -> None:
        """Look for partitions that are not yet assigned, which also shows that the broker is up."""
        try:
            for topic in filter(None, (self._topic, self._heartbeat)):
                self._assign_new(topic)
        except KafkaException as error:
            silence = Failure(f"the broker does not answer ({error.args[0].str()})", refused=False)
            self._fail(explain(error.args[0], self._options) or silence)
        else:
            self._troubled = False
            self._listener.reachable()
        self._probed = time.monotonic()

    def _assign_new(self, topic: str) -> None:
        metadata = self._consumer.list_topics(topic, _METADATA_TIMEOUT_S).topics[topic]
        # A broker with access rules also denies a topic that it lacks, so as not to reveal that.
        denied = metadata.error is not None and metadata.error.code() == _TOPIC_DENIED
        if topic == self._topic:
            self._denied = denied
            if denied:
                self._watch.lost_all("access was denied")
        if denied or not metadata.partitions:
            self._note_missing(topic)
            return
        self._missing.discard(topic)
        self._listener.warn(topic, None)
        numbers = [
            number for number in metadata.partitions if (topic, number) not in self._assigned
        ]
        if not numbers:
            return
        if topic == self._topic:
            partitions = self._where_left_off(numbers)
            log.info("Listening to %s", topic)
        else:
            partitions = [TopicPartition(topic, number, OFFSET_END) for number in numbers]
        self._consumer.incremental_assign(partitions)
        self._assigned.update((topic, number) for number in numbers)

    def _where_left_off(self, numbers: list[int]) -> list[TopicPartition]:
        # Before asking, so that partitions whose offsets never come are missed too.
        for number in numbers:
            self._watch.expect(number)
        wanted = [TopicPartition(self._topic, number) for number in numbers]
        partitions = self._consumer.committed(wanted, 2 * _METADATA_TIMEOUT_S)
        self._next_offsets |= {each.partition: each.offset for each in partitions}
        return partitions

    def _note_missing(self, topic: str) -> None:
        if topic in self._missing or (topic == self._topic and self._denied):
            return
        self._missing.add(topic)
        if topic == self._topic or self._heartbeat_is_named:
            warning = f"Topic {topic} is not available: it is idle, or misspelt."
            log.warning("%s", warning)
            self._listener.warn(topic, warning)
        else:
            log.info("The broker offers no %s; watching the alert partitions alone", topic)

    def _on_error(self, error: KafkaError) -> None:
        if error.fatal():
            raise LenspairError(f"the Kafka client cannot go on: {error.str()}")
        if error.code() == _TOPIC_DENIED:
            self._troubled = True  # The probe will tell which topic.
        elif failure := explain(error, self._options):
            self._fail(failure)
        else:
            log.debug("Kafka: %s", error.str())

    def _on_commit(self, error: KafkaError | None, _: object) -> None:
        warning = "Offsets are not being saved, so that a restart would read alerts again"
        self._listener.warn("offsets", None if error is None else f"{warning}: {error.str()}")

    def _fail(self, failure: Failure) -> None:
        self._troubled = True
        self._listener.failed(failure.cause, refused=failure.refused)


def process_kafka_message(pipeline: Pipeline, message: Any) -> list[Outcome]:
    """Take in a message. Only `ArchiveUnavailableError` is raised: offer it again later."""
    payload = message.value() or b""
    source = f"{message.topic()}[{message.partition()}]@{message.offset()}"
    if _TEST_HEADER not in dict(message.headers() or ()):
        return pipeline.process_message(payload, source)
    try:
        return [pipeline.process(_as_test(arrival)) for arrival in parse_message(payload)]
    except ArchiveUnavailableError:
        raise
    except Exception as error:  # noqa: BLE001
        # The quarantine keeps no headers, so a retry would take the message for a real one.
        log.warning("Dropped the test message %s: %.300s", source, error)
        return [Outcome("dropped", reason=str(error))]


def _as_test(arrival: Arrival) -> Arrival:
    """Give an alert a test event's id, so that it can touch no real event."""
    name = arrival.alert.event_id
    if is_mock(name):
        return arrival
    return replace(arrival, alert=replace(arrival.alert, event_id=as_test_id(name), map_name=None))
