"""Bringing the archive level with GraceDB, for history and for gaps in the stream."""

from datetime import datetime, timedelta
from functools import partial

from lenspair.common.times import now
from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.events.alert import Alert, AlertType, Arrival
from lenspair.formats.alerts import parse_message
from lenspair.formats.names import dated_names
from lenspair.ingest.files.sidecars import parse_bins_file
from lenspair.ingest.gracedb import choice
from lenspair.ingest.gracedb.bare_maps import fetch_bare_maps
from lenspair.ingest.gracedb.client import GraceDbClient, GraceDbError, Superevent
from lenspair.ingest.gracedb.downloads import Downloads, Patience, Report
from lenspair.ingest.gracedb.surprises import CURE, Surprise, surprise_among
from lenspair.ingest.pipeline import Pipeline

# Alert files are uploaded after the alert is sent, so a young event is given time to get them.
_ALERT_FILES_DUE = timedelta(days=1)
_FAILURES_IN_A_ROW = 5
_MARGIN = timedelta(minutes=1)
_LISTING, _NAMELESS = "the list of events", "an event without an id"


class Backfill:
    """Feeds GraceDB's stored files to a pipeline, skipping those it has had before."""

    def __init__(
        self, client: GraceDbClient, pipeline: Pipeline, patience: Patience | None = None
    ) -> None:
        self._client = client
        self._pipeline = pipeline
        self._database = pipeline.database
        self._patience = patience
        self._report = Report()

    def run(
        self,
        since: datetime,
        until: datetime,
        *,
        low_significance: bool,
        progress: Progress = no_progress,
    ) -> Report:
        """Fetch what is missing of a period; if patient, also any earlier file that is due."""
        self._report = report = Report()
        events = [e for e in self._listing(since, until) if e.significant or low_significance]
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
        if self._patience:
            self._retry_missing()
        return report

    def _listing(self, since: datetime, until: datetime) -> list[Superevent]:
        events: list[Superevent] = []
        unreadable: dict[str, str] = {}
        try:
            for event in self._client.superevents(since, until, unreadable.__setitem__):
                events.append(event)
        except GraceDbError as error:
            self._report.failed.append(str(error))
            if error.lasting:
                self._note(_LISTING, str(error))
        else:
            self._note(_LISTING, None)
        for name, text in unreadable.items():
            self._tell(name or _NAMELESS, Surprise(text, is_failure=True))
        if events and not unreadable:
            self._note(_NAMELESS, None)
        return events

    def _tell(self, subject: str, surprise: Surprise | None) -> None:
        """Report a surprise, and keep it for ``status``. A patient backfill reports it once."""
        is_new = self._note(subject, surprise and f"{surprise.text} {CURE}")
        if surprise and (is_new or not self._patience):
            report = self._report
            (report.unusable if surprise.is_failure else report.warnings).append(surprise.text)

    def _note(self, subject: str, text: str | None) -> bool:
        with self._database.transaction() as tx:
            return tx.gaps.note(subject, text)

    def _retry_missing(self) -> None:
        with self._database.transaction() as tx:
            due = tx.state.events_with_files_due()
        for name in (name for event_id in due for name in dated_names(event_id)):
            if self._report.failed:
                return
            events = self._listing(name.day - _MARGIN, name.day + timedelta(days=1) + _MARGIN)
            if event := next((event for event in events if event.id == name.id), None):
                self._fetch_event(event)
            elif not self._report.failed:
                with self._database.transaction() as tx:
                    tx.state.forget_missing(name.id, [f.name for f in tx.state.missing(name.id)])

    def _fetch_event(self, event: Superevent) -> None:
        downloads = Downloads(event.id, self._client, self._pipeline, self._report, self._patience)
        names = downloads.names()
        if downloads.is_listed:
            self._tell(event.id, surprise_among(event, names))
        alert_files = choice.alert_files(event.id, names)
        messages = {
            name: arrivals
            for name in filter(downloads.is_wanted, alert_files)
            if (arrivals := downloads.get(name, parse_message))
        }
        self._store(event, [each for arrivals in messages.values() for each in arrivals])
        # An alert with bins that were not understood is read again, perhaps by a later release.
        whole = (name for name in messages if not any(a.has_unusable_bins for a in messages[name]))
        downloads.mark_fetched(filter(choice.is_final, whole))
        if all("retraction" in name.lower() for name in alert_files) and self._lacks_alerts(event):
            fetch_bare_maps(event, names, downloads, self._process)
        for name in filter(downloads.is_wanted, choice.mass_files(names)):
            if bins := downloads.get(name, partial(parse_bins_file, name=name)):
                self._pipeline.set_mass_bins(event.id, bins)
            downloads.mark_fetched(filter(choice.is_final, [name]))
        downloads.finish()

    def _store(self, event: Superevent, arrivals: list[Arrival]) -> None:
        if event.retracted:
            with self._database.transaction() as tx:
                alerts = [*(arrival.alert for arrival in arrivals), *tx.events.history(event.id)]
            if retraction := _retraction_by_label(event, alerts):
                arrivals = [Arrival(retraction), *arrivals]
        # Newest first, so that states long outdated are never scored or announced.
        for arrival in sorted(arrivals, key=lambda each: each.alert.created, reverse=True):
            self._process(arrival)

    def _lacks_alerts(self, event: Superevent) -> bool:
        if event.retracted or now() - event.time < _ALERT_FILES_DUE:
            return False
        with self._database.transaction() as tx:
            return not any(a.map and a.type != AlertType.MAP for a in tx.events.history(event.id))

    def _process(self, arrival: Arrival) -> None:
        try:
            self._report.alerts += self._pipeline.process(arrival).status == "stored"
        except InputError as error:
            self._report.unusable.append(f"{arrival.alert.event_id}: {error}")


def _retraction_by_label(event: Superevent, alerts: list[Alert]) -> Alert | None:
    """Stand in for a retraction that exists only as a label, as O3's do.

    Dated like the newest alert, it outranks that. Its time withdraws maps under other names.
    """
    newest = max((alert.created for alert in alerts), default=event.time)
    stands = any(a.type == AlertType.RETRACTION and a.created >= newest for a in alerts)
    if stands and any(alert.time for alert in alerts):
        return None
    return Alert(event.id, AlertType.RETRACTION, newest, event.time)
