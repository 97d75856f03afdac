"""Trials of what `run` sets up before it listens: the thresholds, the channels and the port."""

from collections.abc import Iterator
from contextlib import suppress
from socket import gethostname

from lenspair.archive.database import Database
from lenspair.daemon.doctor.check import Check
from lenspair.errors import LenspairError
from lenspair.report.health import running_daemons
from lenspair.report.notify.channels import configured_channels
from lenspair.settings import Settings
from lenspair.web.server import listen


def check_start(settings: Settings) -> Iterator[Check]:
    """Set up each part as the daemon does."""
    for name, trial, cure in (
        ("thresholds", _try_thresholds, "Check calibration and the other settings for scoring."),
        ("channels", _try_channels, "Check the addresses under notify."),
        ("pages", _try_port, "You can also free that address, or set no_http."),
    ):
        try:
            yield trial(settings)
        except (LenspairError, OSError) as error:
            yield Check(name, "failed", str(error), cure)


def _try_thresholds(settings: Settings) -> Check:
    settings.judge()
    return Check("thresholds", "ok", f"from {settings.calibration or 'the shipped table'}")


def _try_channels(settings: Settings) -> Check:
    if names := [channel.name for channel in configured_channels(settings)]:
        return Check("channels", "ok", f"{', '.join(names)}; `lenspair notify-test` sends to them")
    return Check("channels", "skipped", "none is set, so nobody will be told of a candidate")


def _try_port(settings: Settings) -> Check:
    if settings.no_http:
        return Check("pages", "skipped", "no_http is set")
    try:
        listen(settings.http).close()
    except LenspairError:
        if not _daemon_serves(settings):
            raise
        return Check("pages", "ok", f"the running daemon serves on {settings.http}")
    return Check("pages", "ok", f"{settings.http} is free")


def _daemon_serves(settings: Settings) -> bool:
    """Tell whether it is this archive's own daemon that holds the port."""
    with (
        suppress(LenspairError),  # The check of the database reports it.
        Database(settings.db, create=False, checked=True) as database,
        database.transaction() as tx,
    ):
        return any(
            report["name"].startswith(f"{gethostname()}:") and report.get("http") == settings.http
            for report in running_daemons(tx.state.health_reports())
        )
    return False
