"""The one path of every alert: parse, store, score, record."""

import logging
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from lenspair.archive.catalog import UNNAMED
from lenspair.archive.database import Database, Transaction
from lenspair.archive.maps import StoredMap
from lenspair.errors import ArchiveUnavailableError, InputError
from lenspair.events.alert import Arrival, CatalogEntry, MassBins, is_mock
from lenspair.events.event import Event
from lenspair.events.history import CATALOG_WINDOW
from lenspair.formats.alerts import parse_message
from lenspair.ingest import event_state
from lenspair.ingest.recording import record
from lenspair.ingest.scorer import Scorer
from lenspair.report.notify.news import Announcer
from lenspair.scoring.changes import Change, ChannelLimits, News, changes_between
from lenspair.scoring.index import compile_kernels
from lenspair.scoring.judge import Judge

log = logging.getLogger(__name__)

Status = Literal["stored", "repeated", "dropped", "quarantined"]


@dataclass(frozen=True)
class Outcome:
    """What became of one alert."""

    status: Status
    event: Event | None = None
    changes: Sequence[Change] = field(default_factory=list)
    reason: str = ""

    @property
    def news(self) -> Counter[News]:
        """How many candidates are new, updated and withdrawn."""
        return Counter(news for change in self.changes if (news := change.news()))

    def describe(self) -> str:
        """Say what happened, for the log."""
        if self.event is None:
            return self.reason
        counts = ", ".join(f"{count} {news}" for news, count in sorted(self.news.items()))
        return f"{self.event.id} is at {self.event.alert_type}; candidates: {counts or 'no change'}"


class Pipeline:
    """Takes alerts into an archive, one transaction each. Threads may share it.

    Parameters
    ----------
    subscribers
        The channels that are owed notifications, each with its `ChannelLimits` or only its lowest
        ``bayes_factor``.
    score
        If false, events are stored and left for ``rescore``.
    """

    def __init__(
        self,
        database: Database,
        judge: Judge,
        *,
        include_mock: bool = False,
        subscribers: Mapping[str, ChannelLimits | float] | None = None,
        score: bool = True,
    ) -> None:
        self.database = database
        self.include_mock = include_mock
        self._judge = judge
        self._announcer = Announcer(
            {
                channel: each if isinstance(each, ChannelLimits) else ChannelLimits(each)
                for channel, each in (subscribers or {}).items()
            }
        )
        self._score = score
        self._turn = threading.Lock()
        self._scorer = Scorer(judge)

    def warm_up(self) -> None:
        """Compile the kernels and load the screen, so that the first alert waits for neither."""
        compile_kernels()
        for limits in self._judge.limits.values():
            limits.work_out_all()
        with self._turn, self.database.transaction() as tx:
            self._scorer.catch_up(tx, tx.state.revision())

    def process_message(self, payload: bytes, source: str) -> list[Outcome]:
        """Take in a JSON or Avro message, or else quarantine it.

        Raises
        ------
        ArchiveUnavailableError
            The one failure that is not the message's fault: offer it again later.
        """
        try:
            return [self.process(arrival) for arrival in parse_message(payload)]
        except ArchiveUnavailableError:
            raise
        except InputError as error:
            reason = str(error)
        except Exception as error:  # One alert must never stop the stream.
            log.exception("Unexpected failure on %s", source)
            reason = f"internal error: {error!r:.300}"
        return [self.quarantine(payload, source, reason)]

    def quarantine(self, payload: bytes, source: str, reason: str) -> Outcome:
        """Keep something unusable, with the reason."""
        with self.database.transaction() as tx:
            tx.state.lock()
            tx.quarantine.add(payload, source, reason)
        log.warning("Quarantined %s: %s", source, reason)
        return Outcome("quarantined", reason=reason)

    def retry_quarantined(self) -> int:
        """Offer every kept message again, and count those that were released."""
        with self.database.transaction() as tx:
            entries = tx.quarantine.all()
        released = 0
        for entry in entries:
            with self.database.transaction() as tx:
                payload = tx.quarantine.payload(entry.id)
            if self.process_message(payload, entry.source)[0].status != "quarantined":
                with self.database.transaction() as tx:
                    tx.quarantine.remove(entry.id)
                released += 1
        return released

    def process(self, arrival: Arrival) -> Outcome:
        """Store an alert, rescore what it changed and owe the notifications.

        Raises
        ------
        InputError
            If it is a bare map whose name belongs to a signal at another time.
        """
        alert = arrival.alert
        if is_mock(alert.event_id) and not self.include_mock:
            return Outcome("dropped", reason=f"{alert.event_id} is a mock or test event")
        stored_map = StoredMap.of(arrival.skymap) if arrival.skymap else None
        with self._writing() as (tx, revision):
            is_new = record(tx, arrival, stored_map)
            event, changes = self._settle(tx, revision, alert.event_id, is_new=is_new)
        return Outcome("stored" if is_new else "repeated", event, changes)

    def set_mass_bins(self, event_id: str, bins: MassBins) -> None:
        """Store chirp-mass bins, even before the event's alerts, and rescore it."""
        with self._writing() as (tx, revision):
            tx.statements.add_bins(event_id, bins)
            named = [] if tx.events.find(event_id) else tx.events.also_called(event_id)
            for name in [event.id for event in named] or [event_id]:
                self._settle(tx, revision, name)

    def apply_catalog_entry(self, entry: CatalogEntry, source: str = UNNAMED) -> list[Event]:
        """Store a catalogue's row, and rescore the signals that it matches or has left."""
        with self._writing() as (tx, revision):
            times = {entry.time, *tx.catalog.times_of(entry.name)}
            tx.catalog.add([entry], source)
            touched = {
                e.signal_id for time in times for e in tx.events.around(time, CATALOG_WINDOW)
            }
            for event_id in sorted(touched):
                self._settle(tx, revision, event_id)
            matches = {event.signal_id for event in tx.events.around(entry.time, CATALOG_WINDOW)}
            return list(tx.events.by_id(sorted(matches)).values())

    def reconsider(self, event_id: str) -> None:
        """Derive an event again from what is stored, and rescore it if that changes it."""
        with self._writing() as (tx, revision):
            self._settle(tx, revision, event_id)

    def tell_closings(self) -> None:
        """Owe the subscribers word of every pair of theirs that another writer has closed."""
        self._announcer.sweep(self.database)

    def refresh_chance(self) -> None:
        """Bring the chance figures level with the archive, if any event has changed."""
        if not self._score:
            return
        with self.database.transaction() as tx:
            own = (
                each.revision
                for (rule, _), each in tx.chance.all().items()
                if rule == self._judge.id
            )
            # An archive that this rule has never scored is left to `rescore`.
            if (revision := min(own, default=None)) is None or not tx.events.count_changed_since(
                revision
            ):
                return
        with self._writing() as (tx, revision):
            self._scorer.catch_up(tx, revision)
            for mock in (False, True):
                self._scorer.chance(tx, mock=mock)

    @contextmanager
    def _writing(self) -> Iterator[tuple[Transaction, int]]:
        with self._turn:
            loaded = self._scorer.revision
            try:
                with self.database.transaction() as tx:
                    revision = tx.state.lock()
                    if revision <= loaded:  # The database was restored from a backup.
                        self._scorer = Scorer(self._judge)
                    yield tx, revision
                self._announcer.has_told(revision)
            except BaseException:
                if self._scorer.revision != loaded:  # It holds events that were rolled back.
                    self._scorer = Scorer(self._judge)
                raise

    def _settle(
        self, tx: Transaction, revision: int, event_id: str, *, is_new: bool = False
    ) -> tuple[Event | None, list[Change]]:
        """Derive a name's signal again, rescore whatever that changed, and owe the news."""
        found = event_state.derive(tx, event_id, self._judge.rule.runs)
        unscored = event_state.save(tx, revision, found, self._judge.id if self._score else None)
        changes: list[Change] = []
        if not self._score:
            for gone in (event for event in unscored if not event.pairable):
                changes += changes_between(tx.candidates.open_with(gone.id), [])
            tx.candidates.withdraw([change.pair for change in changes])
        elif unscored:
            self._scorer.catch_up(tx, revision)
            changes = self._scorer.rescore(tx, unscored)
        event, changed = found.derived.get(event_id), {each.id for each in unscored}
        if event and self._announcer.subscribers and (changed or is_new):
            pairs = [change.pair for change in changes if change.after]
            if self._score and event.signal_id not in changed:
                # The scores stand, but a quiet command may have kept them from the channels.
                pairs += [each.pair for each in tx.candidates.open_with(event.signal_id).values()]
            index = self._scorer.index if self._score and unscored else None
            self._announcer.tell(tx, event.signal_id, changed | {event.signal_id}, pairs, index)
        return event, changes
