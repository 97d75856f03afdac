"""Downloading an event's files once each, and setting aside those that GraceDB does not give."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TypeVar

from lenspair.archive.state import MissingFile
from lenspair.common.times import now
from lenspair.formats.alerts import parse_message
from lenspair.ingest.gracedb.client import GraceDbClient, GraceDbError, UnusableFileError
from lenspair.ingest.pipeline import Pipeline

Parsed = TypeVar("Parsed")

_LISTING = "(the list of files)"
_FAILURES_UNTIL_SET_ASIDE = 3
_RETRY_AFTER = (*(timedelta(minutes=minutes) for minutes in (10, 60, 360)), timedelta(days=1))


@dataclass
class Report:
    """What a backfill did. Running it again retries whatever failed."""

    events: int = 0
    alerts: int = 0
    unusable: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    set_aside: list[str] = field(default_factory=list)
    """Why a patient backfill has newly put off files. They count as no failure."""
    warnings: list[str] = field(default_factory=list)
    """What GraceDB should have listed and did not."""


@dataclass
class Patience:
    """Makes a backfill that is repeated unattended put off the files that keep failing."""

    failures: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many backfills in a row each has failed in, by event and file."""


class Downloads:
    """One visit to one event's files."""

    def __init__(
        self,
        event_id: str,
        client: GraceDbClient,
        pipeline: Pipeline,
        report: Report,
        patience: Patience | None,
    ) -> None:
        self._event_id = event_id
        self._client = client
        self._pipeline = pipeline
        self._report = report
        self._patience = patience
        with pipeline.database.transaction() as tx:
            self._fetched = tx.state.fetched(event_id)
            self._missing = {file.name: file for file in tx.state.missing(event_id)}
        self._put_off = {n for n, file in self._missing.items() if patience and file.due > now()}
        self._failed: set[str] = set()

    def names(self) -> list[str]:
        """List the event's files; none if that fails."""
        return self._attempt(_LISTING, lambda: self._client.file_names(self._event_id)) or []

    @property
    def is_listed(self) -> bool:
        """Whether `names` got an answer."""
        return _LISTING not in self._failed | self._put_off

    def is_wanted(self, name: str) -> bool:
        """Tell whether a file has yet to be fetched, and is due."""
        return name not in self._fetched and name not in self._put_off

    def get(self, name: str, parse: Callable[[bytes], Parsed]) -> Parsed | None:
        """Download and parse a file, or else report it and return None."""

        def download() -> Parsed:
            try:
                return self._client.download(self._event_id, name, parse)
            except UnusableFileError as error:
                if parse is parse_message:
                    source = f"GraceDB {self._event_id}/{name}"
                    self._pipeline.quarantine(error.payload, source, str(error))
                raise

        return self._attempt(name, download)

    def mark_fetched(self, names: Iterable[str]) -> None:
        """Record files whose content is now in the archive; one that failed is left out."""
        if names := set(names) - self._failed:
            with self._pipeline.database.transaction() as tx:
                for name in names:
                    tx.state.mark_fetched(self._event_id, name)

    def finish(self) -> None:
        """Forget the missing files that have now arrived, or are no longer wanted."""
        if self.is_listed and (found := self._missing.keys() - self._failed - self._put_off):
            with self._pipeline.database.transaction() as tx:
                tx.state.forget_missing(self._event_id, found)

    def _attempt(self, name: str, fetch: Callable[[], Parsed]) -> Parsed | None:
        if name in self._put_off:
            return None
        try:
            result = fetch()
        except GraceDbError as error:
            self._failed.add(name)
            self._record(name, error)
            return None
        if self._patience:
            del self._patience.failures[self._event_id, name]
        return result

    def _record(self, name: str, error: GraceDbError) -> None:
        unusable = isinstance(error, UnusableFileError)
        reason = f"{self._event_id}/{name}: {error}" if unusable else str(error)
        before, lasting = self._missing.get(name), error.lasting
        if self._patience and not lasting:
            self._patience.failures[self._event_id, name] += 1
            lasting = self._patience.failures[self._event_id, name] >= _FAILURES_UNTIL_SET_ASIDE
        if lasting or before:
            attempts = before.attempts + 1 if before else 1
            due = now() + _RETRY_AFTER[min(attempts, len(_RETRY_AFTER)) - 1]
            with self._pipeline.database.transaction() as tx:
                tx.state.set_missing(MissingFile(self._event_id, name, attempts, due, reason))
        if self._patience is None or not (lasting or before):
            (self._report.unusable if unusable else self._report.failed).append(reason)
        elif not before:
            self._report.set_aside.append(reason)
