"""The one way in which an archive changes: record a statement, derive, score, tell.

An alert takes all four steps in one transaction. A statement that bears on many signals marks them
as stale instead, and whoever scores next takes the other three.
"""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from lenspair.archive.catalog import UNNAMED
from lenspair.archive.database import Database, Transaction
from lenspair.archive.maps import StoredMap
from lenspair.common.workers import Progress, no_progress
from lenspair.errors import ArchiveUnavailableError, InputError
from lenspair.events.alert import Arrival, CatalogEntry, MassBins, is_mock
from lenspair.events.event import Event
from lenspair.events.history import CATALOG_WINDOW
from lenspair.formats.alerts import parse_message
from lenspair.ingest import event_state
from lenspair.ingest.recording import record
from lenspair.ingest.scorer import Scorer
from lenspair.report.notify.announcer import Announcer
from lenspair.scoring.index import compile_kernels
from lenspair.scoring.judge import Judge
from lenspair.scoring.news import Change, ChannelLimits, News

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
        If false, events are stored and marked as stale.
    in_bulk
        If true, the chance figures wait for `catch_up`, unless a subscriber's limits need them.
    """

    def __init__(
        self,
        database: Database,
        judge: Judge,
        *,
        include_mock: bool = False,
        subscribers: Mapping[str, ChannelLimits | float] | None = None,
        score: bool = True,
        in_bulk: bool = False,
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
        self._new_scorer = partial(Scorer, judge, in_bulk=in_bulk and not subscribers)
        self._scorer = self._new_scorer()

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
            event, changes = self._catch_up_with(tx, revision, alert.event_id, is_new=is_new)
        return Outcome("stored" if is_new else "repeated", event, changes)

    def set_mass_bins(self, event_id: str, bins: MassBins) -> None:
        """Store chirp-mass bins, even before the event's alerts, and rescore it."""
        with self._writing() as (tx, revision):
            tx.statements.add_bins(event_id, bins)
            named = [] if tx.events.find(event_id) else tx.events.also_called(event_id)
            for name in [event.id for event in named] or [event_id]:
                self._catch_up_with(tx, revision, name)

    def apply_catalog_entry(self, entry: CatalogEntry, source: str = UNNAMED) -> list[Event]:
        """Store a catalogue's row, and rescore the signals that it matches or has left."""
        self.state(lambda tx: tx.stale.within(tx.catalog.add([entry], source)))
        self.finish_marks()
        with self.database.transaction() as tx:
            matches = {event.signal_id for event in tx.events.around(entry.time, CATALOG_WINDOW)}
            return list(tx.events.by_id(sorted(matches)).values())

    def reconsider(self, event_id: str) -> None:
        """Derive an event again from what is stored, and rescore it if that changes it."""
        with self._writing() as (tx, revision):
            self._catch_up_with(tx, revision, event_id)

    def state(self, write: Callable[[Transaction], Iterable[str]]) -> None:
        """Record statements, and mark as stale the names that ``write`` says they bear on."""
        with self.database.transaction() as tx:
            tx.state.lock()
            tx.stale.mark(write(tx), announce=bool(self._announcer.subscribers))

    def catch_up(self, progress: Progress = no_progress, limit: int | None = None) -> bool:
        """Finish what any writer has left, and tell the channels. True if there may be more."""
        finished = self.finish_marks(progress, limit)
        self.refresh_chance()
        self.level_channels()
        return finished == limit

    def finish_marks(self, progress: Progress = no_progress, limit: int | None = None) -> int:
        """Derive and score the signals that are marked as stale, and count the marks."""
        with self.database.transaction() as tx:
            names = tx.stale.waiting(limit) if self._score else []
        for done, name in enumerate(self.database.in_turns(names), 1):
            with self._writing() as (tx, revision):
                # Another writer may have finished it since, or a `rescore` claimed it.
                if tx.stale.waiting(among=[name]):
                    self._catch_up_with(tx, revision, name, is_own=False)
            progress(done, len(names))
        return len(names)

    def level_channels(self) -> None:
        """Owe each subscriber what has become of the pairs that it has ever held."""
        self._announcer.level(self.database)

    tell_closings = level_channels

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
                        self._scorer = self._new_scorer()
                    yield tx, revision
            except BaseException:
                if self._scorer.revision != loaded:  # It holds events that were rolled back.
                    self._scorer = self._new_scorer()
                raise

    def _catch_up_with(
        self,
        tx: Transaction,
        revision: int,
        name: str,
        *,
        is_new: bool = False,
        is_own: bool = True,
    ) -> tuple[Event | None, list[Change]]:
        """Derive a name's signal, score what that changed, and tell. Every write ends here.

        A change that is not this pipeline's own is announced only if its mark asks for that.
        """
        found = event_state.derive(tx, name, self._judge.rule.runs)
        mark = tx.stale.take(name) if self._score else None
        # An interrupted `rescore` may have left pairs under its own rule, whatever the event says.
        stored = found.stored.get(name)
        if mark and stored and (mark.claim or stored.rule_id != self._judge.id):
            found.stored[name] = replace(stored, rule_id=None)
        changed = event_state.save(tx, revision, found, self._judge.id if self._score else None)
        changes = (
            self._rescore(tx, revision, changed) if self._score else self._put_off(tx, changed)
        )
        event = found.derived.get(name)
        if event and (changed or is_new) and (is_own or (mark and mark.announce)):
            self._announce(tx, event.signal_id, {each.id for each in changed}, changes)
        return event, changes

    def _rescore(self, tx: Transaction, revision: int, events: list[Event]) -> list[Change]:
        if not events:
            return []
        self._scorer.catch_up(tx, revision)
        tx.stale.end_claims([event.id for event in events])
        return [change for event in events for change in self._scorer.rescore(tx, event)]

    def _put_off(self, tx: Transaction, events: list[Event]) -> list[Change]:
        """Leave the scoring to others. A retracted event needs none to lose its pairs."""
        tx.stale.mark((event.id for event in events), announce=bool(self._announcer.subscribers))
        closed = [
            p for each in events if not each.pairable for p in tx.candidates.open_with(each.id)
        ]
        tx.candidates.withdraw(closed)
        return [Change(pair, pair, None) for pair in closed]

    def _announce(
        self, tx: Transaction, signal_id: str, changed: set[str], changes: list[Change]
    ) -> None:
        if not self._announcer.subscribers:
            return
        pairs = [change.after for change in changes if change.after]
        if self._score and signal_id not in changed:
            # The scores stand, but a quiet command may have kept them from the channels.
            pairs += tx.candidates.open_with(signal_id)
        index = self._scorer.index if self._score and changed else None
        self._announcer.announce(tx, signal_id, changed | {signal_id}, pairs, index)
