"""Handing a Kafka message to the pipeline, as a test alert if its header says so."""

import logging
from dataclasses import replace
from typing import Any

from lenspair.errors import ArchiveUnavailableError
from lenspair.events.alert import Arrival, as_test_id, is_mock
from lenspair.formats.alerts import parse_message
from lenspair.ingest.pipeline import Outcome, Pipeline

log = logging.getLogger(__name__)

_TEST_HEADER = "_test"  # As `hop publish --test` sets it.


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
