"""What every route needs."""

from dataclasses import dataclass
from itertools import combinations
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from lenspair.archive.database import Database
from lenspair.common.text import printable
from lenspair.common.times import now, parse_time
from lenspair.errors import ArchiveUnavailableError, NotFoundError
from lenspair.report.comparison import Comparison, compare_archived
from lenspair.report.health import daemon_health
from lenspair.report.health import status as archive_status
from lenspair.report.multiplets import Multiplet
from lenspair.report.overview import overview
from lenspair.report.records import Record
from lenspair.scoring.judge import Judge
from lenspair.settings import Settings
from lenspair.web.live import Live

_LIVE_STALE_AFTER_S = 30
_MOST_IMAGES = 20
_HEALTH_LABELS = {"good": "Listening", "bad": "Not listening", "idle": "No daemon"}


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
        """Report on the daemon that runs this server, or else on the archive's daemons.

        ``state``, ``label`` and ``banner`` are what every page shows of it.
        """
        # Someone who only browses an archive needs no daemon.
        is_idle = False
        if self.live:
            health = self.live.health
            if abs(now() - parse_time(health["reported"])).total_seconds() > _LIVE_STALE_AFTER_S:
                health = health | {
                    "healthy": False,
                    "problems": ["the daemon has stopped responding"],
                }
        else:
            try:
                with self.database.transaction() as tx:
                    health = daemon_health(tx)
                is_idle = not health["running"]
            except ArchiveUnavailableError as error:
                health = {
                    "healthy": False,
                    "running": False,
                    "problems": [str(error)],
                    "warnings": [],
                }
        state = "idle" if is_idle else "good" if health["healthy"] else "bad"
        banner = self._without_path("; ".join(health["problems"])) if state == "bad" else ""
        return health | {"state": state, "label": _HEALTH_LABELS[state], "banner": banner}

    def overview(self) -> Record:
        """Set the candidates against chance, and add the archive's state to `health`."""
        with self.database.transaction() as tx:
            record = overview(tx, self.lensed_fraction)
            stored = archive_status(tx, self.judge.id, self.judge.rule.runs, self.judge.description)
        return record | {"health": stored | self.health() | {"warnings": stored["warnings"]}}

    def comparison(self, a: str, b: str) -> Comparison:
        """Load any pair."""
        with self.database.transaction() as tx:
            return compare_archived(tx, a, b, self.judge, self.lensed_fraction)

    def multiplet(self, path: str) -> Multiplet:
        """Load any group, given as its names with slashes between them."""
        if not 3 <= len(names := path.strip("/").split("/")) <= _MOST_IMAGES:
            raise NotFoundError(f"a multiplet has from 3 to {_MOST_IMAGES} events")
        return Multiplet.of([self.comparison(*two) for two in combinations(names, 2)])

    def explain(self, error: Exception) -> tuple[int, str]:
        """Return an error's HTTP status and its cause."""
        if isinstance(error, HTTPException):
            return error.status_code, printable(error.detail)
        if isinstance(error, RequestValidationError):
            first = error.errors()[0]
            return 422, printable(
                f"{first['loc'][-1]}: {first['msg'].removeprefix('Value error, ')}"
            )
        statuses: dict[type, int] = {NotFoundError: 404, ArchiveUnavailableError: 503}
        return statuses.get(type(error), 422), printable(self._without_path(str(error)))

    def _without_path(self, text: str) -> str:
        return text.replace(f" {self.database.name}", "")


def site_of(request: Request) -> Site:
    """Return the site that serves a request."""
    site: Site = request.app.state.site
    return site


ThisSite = Annotated[Site, Depends(site_of)]
