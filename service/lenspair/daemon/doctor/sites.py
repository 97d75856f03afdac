"""Trials of GraceDB and GWOSC, and of this machine's clock against theirs."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime
from typing import Any

from lenspair.common.times import format_duration, now
from lenspair.daemon.doctor.check import UPGRADE, Check, check_alerts
from lenspair.errors import LenspairError
from lenspair.formats.alerts import parse_message
from lenspair.ingest import gwosc
from lenspair.ingest.gracedb import choice
from lenspair.ingest.gracedb.client import GraceDbClient, GraceDbError, UnusableFileError, probe
from lenspair.ingest.gracedb.surprises import UPLOAD_TIME, surprise_among
from lenspair.settings import Settings

# Beyond this, machines that share an archive may take each other's daemons for dead.
_LARGEST_SKEW_S = 30.0


def check_sites(settings: Settings, timeout_s: float) -> Iterator[Check]:
    """Take the first steps at each site that `backfill` and `catalog --fetch` take."""
    skews_s: list[float] = []

    def note_date(response: Any, **_: object) -> None:
        with suppress(TypeError, ValueError):
            skews_s.append(
                (now() - parsedate_to_datetime(response.headers.get("Date"))).total_seconds()
            )

    for name, setting, trial in (
        ("GraceDB", "gracedb_url", _try_gracedb),
        ("GWOSC", "gwosc_url", _try_gwosc),
    ):
        try:
            yield trial(settings, timeout_s, note_date)
        except LenspairError as error:
            yield Check(name, "failed", str(error), _cure(error, setting))
    yield _check_clock(skews_s)


def _try_gracedb(settings: Settings, timeout_s: float, on_response: Callable[..., None]) -> Check:
    """Take the newest event that should have alerts from the listing to a parsed alert."""
    if settings.no_gracedb:
        return Check("GraceDB", "skipped", "no_gracedb is set")
    hurried = settings.model_copy(update={"gracedb_timeout_s": timeout_s})
    events = probe(hurried, on_response)
    event = next((e for e in events if not e.retracted and now() - e.time > UPLOAD_TIME), None)
    if event is None:
        detail = f"{settings.gracedb_url} answers, but lists no event whose alerts could be tried"
        return Check("GraceDB", "warning", detail, "Check gracedb_url.")
    with closing(GraceDbClient(hurried, once=True)) as client:
        names = client.file_names(event.id)
        if surprise := surprise_among(event, names):
            return Check("GraceDB", "failed", surprise.text, UPGRADE)
        file = choice.alert_files(event.id, names)[-1]
        try:
            return check_alerts("GraceDB", client.download(event.id, file, parse_message))
        except UnusableFileError as error:
            return Check("GraceDB", "failed", f"{event.id}/{file} is unusable: {error}", UPGRADE)


def _try_gwosc(settings: Settings, timeout_s: float, on_response: Callable[..., None]) -> Check:
    gwosc.probe(settings.gwosc_url, timeout_s, on_response)
    return Check("GWOSC", "ok", f"{settings.gwosc_url} lists events")


def _cure(error: LenspairError, setting: str) -> str:
    if "certificate" in str(error):
        return "If the authority is your own, name its PEM file in REQUESTS_CA_BUNDLE."
    if "HTTP 5" in str(error) or "HTTP 429" in str(error):
        return "The server is busy or under maintenance. Try later; live alerts do not need it."
    if isinstance(error, GraceDbError) and error.lasting:
        return f"Check {setting}. {UPGRADE}"
    return f"Check {setting}, and that the firewall or proxy lets this machine reach it."


def _check_clock(skews_s: list[float]) -> Check:
    if not skews_s:
        return Check("clock", "skipped", "neither GraceDB nor GWOSC gave the time")
    skew_s = min(skews_s, key=abs)  # A cache may give an old date.
    if abs(skew_s) <= _LARGEST_SKEW_S:
        return Check("clock", "ok", f"it is within {_LARGEST_SKEW_S:g} s of a server's")
    side = "ahead of" if skew_s > 0 else "behind"
    detail = f"it is {format_duration(abs(skew_s))} {side} the servers'"
    return Check("clock", "failed", detail, "Keep it by NTP, as with `timedatectl set-ntp true`.")
