"""Trials of GraceDB and GWOSC, and of this machine's clock against theirs."""

from collections.abc import Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any

from lenspair.common.times import format_duration, now
from lenspair.daemon.doctor.check import Check
from lenspair.errors import LenspairError
from lenspair.ingest import gwosc
from lenspair.ingest.gracedb import client
from lenspair.settings import Settings

# Beyond this, machines that share an archive may take each other's daemons for dead.
_LARGEST_SKEW_S = 30.0


def check_sites(settings: Settings, timeout_s: float) -> Iterator[Check]:
    """Ask each site for a first page, as `backfill` and `catalog --fetch` do."""
    skews_s: list[float] = []

    def note_date(response: Any, **_: object) -> None:
        with suppress(TypeError, ValueError):
            skews_s.append(
                (now() - parsedate_to_datetime(response.headers.get("Date"))).total_seconds()
            )

    hurried = settings.model_copy(update={"gracedb_timeout_s": timeout_s})
    for name, setting, probe in (
        ("GraceDB", "gracedb_url", partial(client.probe, hurried)),
        ("GWOSC", "gwosc_url", partial(gwosc.probe, settings.gwosc_url, timeout_s)),
    ):
        if name == "GraceDB" and settings.no_gracedb:
            yield Check(name, "skipped", "no_gracedb is set")
            continue
        try:
            probe(note_date)
        except LenspairError as error:
            yield Check(name, "failed", str(error), _cure(error, setting))
        else:
            yield Check(name, "ok", f"{getattr(settings, setting)} lists events")
    yield _check_clock(skews_s)


def _cure(error: LenspairError, setting: str) -> str:
    if "certificate" in str(error):
        return "If the authority is your own, name its PEM file in REQUESTS_CA_BUNDLE."
    if "HTTP 5" in str(error) or "HTTP 429" in str(error):
        return "The server is busy or under maintenance. Try later; live alerts do not need it."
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
