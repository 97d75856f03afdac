"""Trials of the credentials, the broker, its topics and its newest alert."""

import difflib
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import gcn_kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from lenspair.common.kafka_errors import explain
from lenspair.daemon.doctor.check import Check, check_alerts
from lenspair.errors import InputError
from lenspair.formats.alerts import parse_message
from lenspair.ingest.kafka.stream import check_credentials, consumer_config
from lenspair.settings import Settings

_FIRST_STEP_S = 1.0
_POLL_S = 0.2
_NEWEST = "newest alert"
_LOGIN_CURE = (
    "Check LENSPAIR_CLIENT_ID and LENSPAIR_CLIENT_SECRET, or the sasl options under kafka, and "
    "that the token endpoint can be reached. GCN disables credentials after 30 days without use: "
    "make new ones at https://gcn.nasa.gov/quickstart."
)
_TRUST_CURE = (
    "If the authority is your own, name its PEM file under kafka: as ssl.ca.location for the "
    "broker, or https.ca.location for the token endpoint."
)
_NETWORK_CURE = (
    "Check bootstrap.servers and security.protocol under kafka, and that the firewall lets this "
    "machine reach the broker's port (9092 for GCN)."
)


def check_kafka(settings: Settings, timeout_s: float) -> Iterator[Check]:
    """Yield a result for each trial, skipping those that a failure has made impossible."""
    topics = [f"topic {topic}" for topic in (settings.topic, settings.heartbeat_topic) if topic]
    results = {check.name: check for check in _try(settings, timeout_s)}
    failed = next((check.name for check in results.values() if check.status == "failed"), None)
    for name in ("credentials", "broker", *topics, _NEWEST):
        yield results.get(name) or Check(name, "skipped", f"the check of the {failed} failed")


def _try(settings: Settings, timeout_s: float) -> list[Check]:
    try:
        check_credentials(settings)
    except InputError:
        cure = (
            "Create them for free at https://gcn.nasa.gov/quickstart, then set LENSPAIR_CLIENT_ID "
            "and LENSPAIR_CLIENT_SECRET."
        )
        return [Check("credentials", "failed", "GCN needs credentials, and none are set", cure)]
    try:
        visit = _Visit(settings, timeout_s)
    except KafkaException as error:
        detail = f"Kafka refuses its options: {error.args[0].str()}"
        return [Check("broker", "failed", detail, "Mend that option under kafka.")]
    with closing(visit):
        return visit.run()


class _NoAnswerError(Exception):
    """The errors that were collected meanwhile say why."""


class _Visit:
    """A consumer set up as the daemon's is. It joins no group and commits nothing."""

    def __init__(self, settings: Settings, timeout_s: float) -> None:
        self._settings, self._timeout_s = settings, timeout_s
        self._errors: list[KafkaError] = []
        self._config = consumer_config(settings, "lenspair-doctor")
        callbacks = {"error_cb": self._errors.append, "logger": logging.getLogger("librdkafka")}
        self._consumer = gcn_kafka.Consumer({"log_level": 0, **self._config, **callbacks})

    def close(self) -> None:
        self._consumer.close()

    def run(self) -> list[Check]:
        try:
            # All of them, since asking for one by name may create it.
            cluster = self._ask(self._consumer.list_topics)
        except _NoAnswerError:
            return [self._failure("broker")]
        logs_in = "sasl" in self._config.get("security.protocol", "sasl").lower()
        login = "the broker accepted them" if logs_in else "this broker is used without a login"
        checks = [
            Check("credentials", "ok", login),
            Check("broker", "ok", f"{cluster.orig_broker_name.partition('/boot')[0]} answers"),
            alerts := self._topic(self._settings.topic, cluster.topics),
        ]
        if self._settings.heartbeat_topic:
            checks.append(self._topic(self._settings.heartbeat_topic, cluster.topics))
        if alerts.status == "ok":
            self._errors.clear()
            try:
                checks.append(self._newest(cluster.topics[self._settings.topic].partitions))
            except _NoAnswerError:
                checks.append(self._failure(_NEWEST))
        return checks

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        """Wait for an answer, stopping early only if refused: another address may yet work."""
        deadline, step_s = time.monotonic() + self._timeout_s, _FIRST_STEP_S
        while not self._refusal() and (left_s := deadline - time.monotonic()) > 0:
            try:
                return question(*arguments, timeout=min(step_s, left_s))
            except KafkaException as error:
                self._errors.insert(0, error.args[0])
                self._poll()  # Only this delivers the errors that say why.
            step_s *= 2
        raise _NoAnswerError

    def _poll(self) -> Any:
        message: Any = self._consumer.poll(_POLL_S)
        error = None if message is None else message.error()
        if error is not None and error.code() != KafkaError._PARTITION_EOF:
            self._errors.append(error)
        return message

    def _refusal(self) -> str | None:
        failures = (explain(error, self._settings.kafka) for error in self._errors)
        return next((each.cause for each in failures if each and each.refused), None)

    def _failure(self, name: str) -> Check:
        if not (cause := self._refusal()):
            # That all brokers are down says less than the error which led to it.
            telling = [e.str() for e in self._errors if e.code() != KafkaError._ALL_BROKERS_DOWN]
            cause = f"the broker gave no answer in {self._timeout_s:g} s"
            cause += f" ({telling[-1]})" if telling else ""
            return Check(name, "failed", cause, _NETWORK_CURE)
        if cause.startswith("cannot trust"):
            return Check(
                name if "the broker" in cause else "credentials", "failed", cause, _TRUST_CURE
            )
        if name == _NEWEST:
            return Check(
                name, "failed", cause, "Use credentials that may read this topic, in this group."
            )
        return Check("credentials", "failed", cause, _LOGIN_CURE)

    def _topic(self, topic: str, listed: dict[str, Any]) -> Check:
        name, found = f"topic {topic}", listed.get(topic)
        if found is not None and found.error is None and found.partitions:
            return Check(name, "ok", f"partitions: {len(found.partitions)}")
        setting = "topic" if topic == self._settings.topic else "heartbeat_topic"
        if setting == "heartbeat_topic" and setting not in self._settings.model_fields_set:
            return Check(name, "skipped", "this broker has no heartbeat, and needs none")
        cause = "the broker lists no such topic"
        if found is not None and found.error is not None:
            cause = f"the broker does not offer it ({found.error.str()})"
        close = difflib.get_close_matches(topic, listed.keys() - {topic}, 1, cutoff=0.8)
        cure = f"Check the setting {setting}, and that the credentials may read that topic."
        return Check(name, "failed", cause + "".join(f", but it has {c}" for c in close), cure)

    def _newest(self, numbers: list[int]) -> Check:
        if not (messages := self._last_messages(numbers)):
            return Check(_NEWEST, "skipped", "the topic holds no alert just now")
        newest = max(messages, key=lambda message: message.timestamp()[1])
        try:
            return check_alerts(_NEWEST, parse_message(newest.value() or b""))
        except InputError as error:
            place = f"offset {newest.offset()} of partition {newest.partition()}"
            cure = "Check that the topic carries igwn.gwalert alerts. If so, upgrade lenspair."
            return Check(_NEWEST, "failed", f"the message at {place} is unusable: {error}", cure)

    def _last_messages(self, numbers: list[int]) -> list[Any]:
        partitions = [TopicPartition(self._settings.topic, number) for number in numbers]
        # The daemon's first question, which a broker with rules about groups may refuse.
        self._ask(self._consumer.committed, partitions)
        for partition in partitions:
            low, high = self._ask(self._consumer.get_watermark_offsets, partition)
            partition.offset = max(low, high - 1)
        self._consumer.assign(partitions)
        deadline = time.monotonic() + self._timeout_s
        messages, unanswered = [], set(numbers)
        # On until it is quiet, because a refusal is reported after the partition's end.
        while (message := self._poll()) is not None or unanswered:
            if self._refusal() or time.monotonic() > deadline:
                break
            if message is not None and message.error() is None:
                messages.append(message)
            elif message is not None and message.error().code() == KafkaError._PARTITION_EOF:
                unanswered.discard(message.partition())
        if unanswered or self._refusal():
            raise _NoAnswerError
        return messages
