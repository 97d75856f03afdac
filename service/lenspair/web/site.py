"""What every route needs."""

import hmac
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request

from lenspair.archive.database import Database
from lenspair.common.times import now, parse_time
from lenspair.errors import ArchiveUnavailableError
from lenspair.report.comparison import Comparison, compare_archived
from lenspair.report.health import daemon_health
from lenspair.report.health import status as archive_status
from lenspair.report.overview import overview
from lenspair.report.records import Record
from lenspair.scoring.candidate import TriageStatus
from lenspair.scoring.judge import Judge
from lenspair.settings import Settings
from lenspair.web.live import Live

_LIVE_STALE_AFTER_S = 30


@dataclass(frozen=True)
class Site:
    """One archive under one set of settings; ``live`` is set when a daemon runs this server."""

    settings: Settings
    database: Database
    judge: Judge
    live: Live | None

    @property
    def lensed_fraction(self) -> float | None:
        """At which to show stored pairs, if the settings choose one."""
        return self.settings.chosen_lensed_fraction

    def health(self) -> dict[str, Any]:
        """Report on the daemon that runs this server, or else on the archive's daemons."""
        if self.live:
            health = self.live.health
            if (now() - parse_time(health["reported"])).total_seconds() < _LIVE_STALE_AFTER_S:
                return health
            return health | {"healthy": False, "problems": ["the daemon has stopped responding"]}
        try:
            with self.database.transaction() as tx:
                return daemon_health(tx)
        except ArchiveUnavailableError as error:
            return {"healthy": False, "running": False, "problems": [str(error)], "warnings": []}

    def overview(self) -> Record:
        """Set the candidates against chance, and add the archive's state to `health`."""
        with self.database.transaction() as tx:
            record = overview(tx, self.lensed_fraction)
            stored = archive_status(tx, self.judge.id, self.judge.rule.runs)
        return record | {"health": stored | self.health() | {"warnings": stored["warnings"]}}

    def comparison(self, a: str, b: str) -> Comparison:
        """Load any pair."""
        with self.database.transaction() as tx:
            return compare_archived(tx, a, b, self.judge)

    def triage(
        self, token: str, ids: tuple[str, str], status: TriageStatus, note: str, author: str
    ) -> None:
        """Record a verdict, if the token is the configured one."""
        expected = self.settings.triage_token
        if not expected:
            raise HTTPException(403, "triage over HTTP is off; set triage_token to allow it")
        if not hmac.compare_digest(
            token.encode(errors="replace"), expected.get_secret_value().encode()
        ):
            raise HTTPException(401, "the triage token is wrong", {"WWW-Authenticate": "Bearer"})
        with self.database.transaction() as tx:
            tx.state.lock()
            tx.candidates.triage(*ids, status, note, author)


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


ThisSite = Annotated[Site, Depends(_site)]


def optional_time(text: str | None) -> datetime | None:
    """Read an ISO time or GPS seconds from a query, where an empty field means none."""
    return parse_time(text) if text else None
