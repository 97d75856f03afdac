"""A simulated lensed pair and its retraction, played to the operator's own channels."""

import logging
import tempfile
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from lenspair.archive.database import Database
from lenspair.common.times import format_time, parse_time
from lenspair.daemon.demo import demo_alerts
from lenspair.errors import LenspairError
from lenspair.formats.alerts import parse_record
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.channels import Channel
from lenspair.report.notify.courier import Courier
from lenspair.scoring.news import ChannelLimits
from lenspair.settings import Settings

log = logging.getLogger(__name__)

_SOURCE = "fold"  # The demo's best pair.
_TEXT = "TEST: this is a rehearsal. Its events are simulated and not kept, so links find nothing."

Errors = dict[str, str | None]
"""Why a message did not arrive, or None, by the channel's name."""


def rehearse(settings: Settings, channels: Sequence[Channel]) -> Errors:
    """Send each channel a candidate, whatever its limits, and then its withdrawal."""
    if errors := _play(settings, channels):
        return errors
    log.warning("Your settings would not pass the rehearsal's pair, so it is played at fpr 0.5")
    if errors := _play(settings.model_copy(update={"fpr": 0.5, "keep": None}), channels):
        return errors
    raise LenspairError("the rehearsal's pair is no candidate; check the setting calibration")


def _play(settings: Settings, channels: Sequence[Channel]) -> Errors:
    """Run the alerts through a throwaway archive. The result is empty if they brought no news."""
    errors: Errors = {}
    with (
        tempfile.TemporaryDirectory(prefix="lenspair-rehearsal-") as folder,
        Database(f"{folder}/rehearsal.db") as database,
    ):
        no_limits = {channel.name: ChannelLimits(0) for channel in channels}
        pipeline = Pipeline(database, settings.judge(), include_mock=True, subscribers=no_limits)
        for alert in _script():
            pipeline.process(parse_record(alert))
            with database.transaction() as tx:
                for delivery in tx.outbox.each(tx.outbox.ids()):
                    delivery.body.update(rehearsal=True, text=_TEXT)
                    tx.outbox.rewrite(delivery)
                    errors.setdefault(delivery.channel, None)
            for channel in (channel for channel in channels if not errors.get(channel.name)):
                Courier(database, channel).deliver_all()
            with database.transaction() as tx:
                errors |= {each.channel: each.last_error for each in tx.outbox.backlogs()}
    return errors


def _script() -> list[dict[str, Any]]:
    """Take each image's newest alert, and then retract the later image."""
    images = {a["superevent_id"]: a for a in demo_alerts() if a["simulated_source"] == _SOURCE}
    first, second = images.values()
    later = format_time(parse_time(second["time_created"]) + timedelta(minutes=10))
    return [
        first,
        second,
        second | {"alert_type": "RETRACTION", "time_created": later, "event": None},
    ]
