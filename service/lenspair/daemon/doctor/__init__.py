"""Trying, once each, everything that the daemon depends on. Nothing is stored or sent."""

from collections.abc import Iterator
from itertools import chain

from lenspair.common.logs import redact
from lenspair.common.text import printable
from lenspair.daemon.doctor.broker import check_kafka
from lenspair.daemon.doctor.check import Check
from lenspair.daemon.doctor.local import check_database, check_disk, check_runs
from lenspair.daemon.doctor.sites import check_sites
from lenspair.daemon.doctor.start import check_start
from lenspair.settings import Settings


def examine(settings: Settings, timeout_s: float) -> Iterator[Check]:
    """Yield each result as it comes, with secrets masked."""
    for check in chain(
        check_kafka(settings, timeout_s),
        check_sites(settings, timeout_s),
        check_database(settings, timeout_s),
        check_disk(settings),
        check_runs(settings),
        check_start(settings),
    ):
        yield check._replace(detail=printable(redact(check.detail, settings.secrets())))
