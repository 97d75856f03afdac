"""Bringing the archive level with GraceDB, for history and for gaps in the stream."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TypeVar

from lenspair.alert import Alert, AlertType, Arrival, Localization, MassBins, summarize
from lenspair.errors import InputError
from lenspair.pipeline import Pipeline
from lenspair.sources import limits
from lenspair.sources.alerts import parse_mass_bins, parse_message
from lenspair.sources.encodings import decode_records
from lenspair.sources.gracedb import GraceDbClient, GraceDbError, Superevent, UnusableFileError
from lenspair.sources.skymaps import parse_skymap
from lenspair.times import now
from lenspair.workers import Progress, no_progress

log = logging.getLogger(__name__)

Parsed = TypeVar("Parsed")

# In order of preference. combined-ext is left out: it is not the gravitational-wave map alone.
_BARE_MAPS = (
    r"bayestar\.multiorder\.fits",
    r"bayestar\.fits(\.gz)?",
    r"(?!combined).*\.multiorder\.fits",
    r"(?!combined).*\.fits(\.gz)?",
)
_MASS_FILES = (r"mchirp_source_PE\.json", r"mchirp_source\.json")
# Alert files are uploaded after the alert is sent, so a young event is given time to get them.
_ALERT_FILES_DUE = timedelta(days=1)
_FAILURES_IN_A_ROW = 5


@dataclass
class Report:
    """What a backfill did. Running it again retries whatever failed."""

    events: int = 0
    alerts: int = 0
    unusable: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)


class Backfill:
    """Feeds GraceDB's stored files to a pipeline, skipping those it has had before."""

    def __init__(self, client: GraceDbClient, pipeline: Pipeline) -> None:
        self._client = client
        self._pipeline = pipeline
        self._database = pipeline.database
        self._report = Report()

    def run(
        self,
        since: datetime,
        until: datetime,
        *,
        low_significance: bool,
        progress: Progress = no_progress,
    ) -> Report:
        """Fetch what is missing of a period."""
        self._report = report = Report()
        events: list[Superevent] = []
        try:
            for event in self._client.superevents(since, until):
                if event.significant or low_significance:
                    events.append(event)
        except GraceDbError as error:
            report.failed.append(str(error))
        in_a_row = 0
        for done, event in enumerate(events, 1):
            failures = len(report.failed)
            self._fetch_event(event)
            in_a_row = in_a_row + 1 if len(report.failed) > failures else 0
            report.events = done
            progress(done, len(events))
            if in_a_row == _FAILURES_IN_A_ROW:
                report.failed.append(f"gave up after {in_a_row} events failed in a row")
                break
        return report

    def _fetch_event(self, event: Superevent) -> None:
        try:
            names = self._client.file_names(event.id)
        except GraceDbError as error:
            self._report.failed.append(str(error))
            names = []
        with self._database.transaction() as tx:
            fetched = tx.state.fetched(event.id)
        alert_files = _alert_files(event.id, names)
        downloads = {
            name: arrivals
            for name in alert_files
            if name not in fetched and (arrivals := self._download(event, name, parse_message))
        }
        self._store(event, [each for arrivals in downloads.values() for each in arrivals])
        self._mark_fetched(event, downloads)
        if all("retraction" in name.lower() for name in alert_files):
            self._fetch_bare_map(event, names)
        name = _best_file(names, _MASS_FILES)
        if name and name not in fetched and (bins := self._download(event, name, _parse_masses)):
            self._pipeline.set_mass_bins(event.id, bins)
            self._mark_fetched(event, [name])

    def _store(self, event: Superevent, arrivals: list[Arrival]) -> None:
        alerts = [arrival.alert for arrival in arrivals]
        if event.retracted:
            with self._database.transaction() as tx:
                alerts += tx.events.history(event.id)
            # O3 retractions exist only as a label. Dated like the newest alert, one outranks it.
            newest = max((alert.created for alert in alerts), default=event.time)
            if not any(a.type == AlertType.RETRACTION and a.created >= newest for a in alerts):
                arrivals = [Arrival(Alert(event.id, AlertType.RETRACTION, newest)), *arrivals]
        # Newest first, so that states long outdated are never scored or announced.
        for arrival in sorted(arrivals, key=lambda each: each.alert.created, reverse=True):
            self._process(arrival)

    def _fetch_bare_map(self, event: Superevent, names: list[str]) -> None:
        with self._database.transaction() as tx:
            stored = tx.events.find(event.id)
        if event.retracted or (stored and stored.map) or now() - event.time < _ALERT_FILES_DUE:
            return
        name = _best_file(names, _BARE_MAPS)
        if name and (localization := self._download(event, name, _parse_map)):
            alert = Alert(
                event_id=event.id,
                type=AlertType.MAP,
                created=localization.header.created or event.time,
                time=event.time,
                significant=event.significant,
                detectors=localization.header.detectors or event.detectors,
                details=event.details,
                map=summarize(localization),
            )
            self._process(Arrival(alert, localization.skymap))

    def _process(self, arrival: Arrival) -> None:
        self._report.alerts += self._pipeline.process(arrival).status == "stored"

    def _download(
        self, event: Superevent, name: str, parse: Callable[[bytes], Parsed]
    ) -> Parsed | None:
        try:
            return self._client.download(event.id, name, parse)
        except UnusableFileError as error:
            self._report.unusable.append(f"{event.id}/{name}: {error}")
            if parse is parse_message:
                self._pipeline.quarantine(error.payload, f"GraceDB {event.id}/{name}", str(error))
        except GraceDbError as error:
            self._report.failed.append(str(error))
        return None

    def _mark_fetched(self, event: Superevent, names: Iterable[str]) -> None:
        with self._database.transaction() as tx:
            # A name without a version means whichever is newest, so its content can change.
            for name in (name for name in names if "," in name):
                tx.state.mark_fetched(event.id, name)


def _versions(names: Iterable[str], pattern: str) -> list[str]:
    """Return the matching files, oldest version first; a bare name only if it has no versions."""
    matches = [re.fullmatch(rf"(?P<file>{pattern})(,(?P<n>\d+))?", n, re.IGNORECASE) for n in names]
    found = sorted((int(m["n"] or -1), m["file"], m.string) for m in matches if m)
    versioned = {file for version, file, _ in found if version >= 0}
    return [name for version, file, name in found if version >= 0 or file not in versioned]


def _alert_files(event_id: str, names: list[str]) -> list[str]:
    stem = rf"{re.escape(event_id)}-(early_?warning|preliminary|initial|update|retraction)"
    return _versions(names, rf"{stem}\.json") or _versions(names, rf"{stem}\.avro")


def _best_file(names: list[str], patterns: Iterable[str]) -> str | None:
    return next((found[-1] for pattern in patterns if (found := _versions(names, pattern))), None)


def _parse_map(data: bytes) -> Localization:
    # O3's flat maps are small files that expand to hundreds of megabytes.
    return parse_skymap(data, limits.MAP_FILE_BYTES)


def _parse_masses(data: bytes) -> MassBins:
    if (bins := parse_mass_bins(decode_records(data)[0])) is None:
        raise InputError("it holds no bin_edges and probabilities")
    return bins
