"""Owing each channel the difference between what it was told and the archive."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from lenspair.archive.database import Database, Transaction
from lenspair.common.workers import batched
from lenspair.events.alert import is_mock
from lenspair.report.notify.messages import news_messages
from lenspair.report.records import ArchiveSummary
from lenspair.scoring.index import EventIndex
from lenspair.scoring.news import NOTHING_NEW, ChannelLimits, Heard, News, news_of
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
            news = _news_for(tx, channel, limits, open_pairs, closed[channel], summary)
            _owe(tx, channel, event, news, summary)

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


def level_on(tx: Transaction, channels: Collection[str], pair_ids: list[str]) -> None:
    """Tell what has become of some pairs, to those channels that have heard of them."""
    summary, open_pairs = ArchiveSummary.of(tx), tx.candidates.open_among(pair_ids)
    closed = tx.told.closed_among(channels, pair_ids)
    for channel in channels:
        news = _news_for(tx, channel, NOTHING_NEW, open_pairs, closed[channel], summary)
        for mock in (False, True):  # Real and mock pairs never share a message.
            _owe(tx, channel, None, [n for n in news if is_mock(n[1].first) == mock], summary)


def _news_for(
    tx: Transaction,
    channel: str,
    limits: ChannelLimits,
    open_pairs: Sequence[Pair],
    closed: Sequence[Pair],
    summary: ArchiveSummary,
) -> list[tuple[News, Pair]]:
    rated = zip(open_pairs, summary.false_alarm_rates(open_pairs), strict=True)
    # A pair has two open rows while a `rescore` moves it from one to the other.
    states: dict[Any, tuple[Pair, Pair | None, float]] = {p.pair_id: (p, p, r) for p, r in rated}
    states |= {pair.pair_id: (pair, None, 0.0) for pair in closed}
    heard = tx.told.heard(channel, states)
    return [
        (news, pair)
        for key, (pair, if_open, rate) in states.items()
        if (news := news_of(if_open, heard.get(key), limits, rate))
    ]


def _owe(
    tx: Transaction,
    channel: str,
    event: str | None,
    entries: Sequence[tuple[News, Pair]],
    summary: ArchiveSummary,
) -> None:
    for body in news_messages(event, entries, summary):
        tx.outbox.add(channel, body)
    tx.told.hold(channel, {p.pair_id: Heard.of(p) for news, p in entries if news != "withdrawn"})
    tx.told.withdraw(channel, [pair.pair_id for news, pair in entries if news == "withdrawn"])
