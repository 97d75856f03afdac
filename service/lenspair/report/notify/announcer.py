"""Owing each channel the difference between what it was told and the archive."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

from lenspair.archive.database import Database, Transaction
from lenspair.common.workers import batched
from lenspair.events.alert import is_mock
from lenspair.report.notify.messages import news_messages
from lenspair.report.records import ArchiveSummary
from lenspair.scoring.candidate import UNTRIAGED
from lenspair.scoring.index import EventIndex
from lenspair.scoring.news import ChannelLimits, Heard, News, news_of
from lenspair.scoring.pair import Pair

_PAIRS_PER_TRANSACTION = 2000


class Announcer:
    """Owes some channels their messages, and records each in the same transaction."""

    def __init__(self, subscribers: Mapping[str, ChannelLimits]) -> None:
        self.subscribers = subscribers
        self._level_at: int | None = None
        """The revision at which `level` last began."""

    def announce(
        self,
        tx: Transaction,
        event: str,
        changed: Iterable[str],
        open_pairs: Sequence[Pair],
        index: EventIndex | None = None,
    ) -> None:
        """Tell each channel of the ``changed`` events, given all their open pairs."""
        tx.told.enrol(self.subscribers)
        summary = ArchiveSummary.of(tx, index)
        closed = tx.told.closed_with(self.subscribers, list(changed))
        for channel, limits in self.subscribers.items():
            _tell(tx, channel, limits, event, open_pairs, closed[channel], summary)

    def level(self, database: Database) -> None:
        """Bring each channel level on every pair that it has ever held, whoever changed it."""
        if not self.subscribers:
            return
        with database.transaction() as tx:
            if self._level_at is None:
                tx.state.lock()
                tx.told.enrol(self.subscribers)
            revision = tx.state.revision()
        if revision == self._level_at:
            return
        with database.transaction() as tx:  # The long search holds no lock.
            suspects = tx.told.perhaps_not_level(self.subscribers)
        for pair_ids in database.in_turns(batched(suspects, _PAIRS_PER_TRANSACTION)):
            with database.transaction() as tx:
                tx.state.lock()
                level_on(tx, self.subscribers, pair_ids)
        self._level_at = revision


def level_on(tx: Transaction, channels: Mapping[str, ChannelLimits], pair_ids: list[str]) -> None:
    """Tell what has become of some pairs, to those channels that have heard of them."""
    summary, open_pairs = ArchiveSummary.of(tx), tx.candidates.open_among(pair_ids)
    closed = tx.told.closed_among(channels, pair_ids)
    for (channel, limits), mock in product(channels.items(), (False, True)):
        # Real and mock pairs never share a message.
        own = [
            [p for p in pairs if is_mock(p.first) == mock]
            for pairs in (open_pairs, closed[channel])
        ]
        nothing_new = limits._replace(min_bayes_factor=math.inf)
        _tell(tx, channel, nothing_new, None, own[0], own[1], summary)


def _tell(
    tx: Transaction,
    channel: str,
    limits: ChannelLimits,
    event: str | None,
    open_pairs: Sequence[Pair],
    closed: Sequence[Pair],
    summary: ArchiveSummary,
) -> None:
    """Owe a channel its news of some pairs, and record that it has heard."""
    # By id, because a pair has two open rows while a `rescore` moves it from one to the other.
    pairs = {pair.pair_id: pair for pair in (*open_pairs, *closed) if pair.pair_id}
    rates = dict(zip(pairs, summary.false_alarm_rates(list(pairs.values())), strict=True))
    heard, triaged = tx.told.heard(channel, pairs), summary.triage([p.ids for p in pairs.values()])
    is_closed = {pair.pair_id for pair in closed}
    entries: list[tuple[News, Pair]] = []
    held = {}
    for key, pair in pairs.items():
        if_open, triage = None if key in is_closed else pair, triaged.get(pair.ids, UNTRIAGED)
        if news := news_of(if_open, heard.get(key), limits, rates[key], triage):
            entries.append((news, pair))
            if if_open:
                held[key] = Heard.of(pair, triage)
    for body in news_messages(event, entries, summary):
        tx.outbox.add(channel, body)
    tx.told.hold(channel, held)
    tx.told.withdraw(channel, [pair.pair_id for news, pair in entries if news == "withdrawn"])
