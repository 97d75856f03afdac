"""Noticing that an event's files in GraceDB are not what lenspair expects."""

from datetime import timedelta
from typing import NamedTuple

from lenspair.common.text import first_few
from lenspair.common.times import now
from lenspair.ingest.gracedb import choice
from lenspair.ingest.gracedb.client import Superevent
from lenspair.ingest.gracedb.periods import ALERT_FILES_SINCE

CURE = "If GraceDB has changed, upgrade lenspair and then run `lenspair backfill`."
UPLOAD_TIME = timedelta(minutes=15)
"""An event is listed before its alert is stored."""


class Surprise(NamedTuple):
    """What is amiss. It is a failure if GraceDB has files of which lenspair makes no sense."""

    text: str
    is_failure: bool


def surprise_among(event: Superevent, names: list[str]) -> Surprise | None:
    """Say why an event's files would leave the archive without its alerts."""
    lists = f"For {event.id}, GraceDB lists"
    if unknown := choice.unknown_alert_files(event.id, names):
        text = f"{lists} alerts under names that lenspair does not know: {first_few(unknown)}."
        return Surprise(text, is_failure=True)
    is_young = abs(now() - event.time) < UPLOAD_TIME
    if is_young or event.retracted or choice.alert_files(event.id, names):
        return None
    if not names:
        return Surprise(f"{lists} no files.", is_failure=False)
    if not choice.first_map(names):
        text = f"{lists} no alert or map that lenspair recognizes, only {first_few(names)}."
        return Surprise(text, is_failure=True)
    if event.time >= ALERT_FILES_SINCE:
        text = f"{lists} a map, but no alert that lenspair recognizes among {first_few(names)}."
        return Surprise(text, is_failure=False)
    return None
