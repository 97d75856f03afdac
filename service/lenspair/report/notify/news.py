"""What is news to a channel: the difference between what it was told and the archive."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product

from lenspair.archive.database import Database, Transaction
from lenspair.archive.told import Heard
from lenspair.common.workers import batched
from lenspair.events.alert import is_mock
from lenspair.report.notify.messages import news_message
from lenspair.report.records import ArchiveSummary
from lenspair.scoring.changes import ChannelLimits, News, is_notable
from lenspair.scoring.index import EventIndex
from lenspair.scoring.pair import Pair

# About 7 MB of JSON. A rescoring can close a hundred times as many.
_CLOSINGS_PER_MESSAGE = 5000


class Announcer:
    """Owes some channels their messages, and records each in the same transaction."""

    def __init__(self, subscribers: Mapping[str, ChannelLimits]) -> None:
        self.subscribers = subscribers
        self._swept: int | None = None
        """The revision up to which every closing has been told."""

    def tell(
        self,
        tx: Transaction,
        event: str | None,
        changed: Iterable[str],
        open_pairs: Iterable[Pair],
        index: EventIndex | None = None,
    ) -> None:
        """Bring each channel level on the ``changed`` events, given all their open pairs."""
        tx.told.enrol(self.subscribers)
        pairs = {pair.pair_id: pair for pair in open_pairs if pair.pair_id}
        heard, summary = tx.told.heard(pairs), ArchiveSummary.of(tx, index)
        closed = tx.told.closed_with(self.subscribers, list(changed))
        rates = _false_alarm_rates(pairs, summary)
        for channel, limits in self.subscribers.items():
            entries: list[tuple[News, Pair]] = [
                (news, pair)
                for pair_id, pair in pairs.items()
                if (news := _news(pair, rates[pair_id], heard.get((channel, pair_id)), limits))
            ]
            entries += [
                ("withdrawn", pair)
                for holder, pair in closed
                if holder == channel and pair.pair_id not in pairs
            ]
            _owe(tx, channel, event, entries, summary)

    def has_told(self, revision: int) -> None:
        """Note a committed change that went through `tell`, which then needs no sweep."""
        if self._swept == revision - 1:
            self._swept = revision

    def sweep(self, database: Database) -> None:
        """Tell of the pairs that other writers have closed. What they opened can wait."""
        if not self.subscribers:
            return
        with database.transaction() as tx:
            revision = tx.state.revision()
            if self._swept is None:
                revision = tx.state.lock()
                tx.told.enrol(self.subscribers)
        if revision == self._swept:
            return
        with database.transaction() as tx:  # The long search holds no lock.
            suspects = tx.told.all_closed(self.subscribers)
        for pair_ids in batched(suspects, _CLOSINGS_PER_MESSAGE):
            with database.transaction() as tx:
                tx.state.lock()
                owe_closings(tx, self.subscribers, pair_ids)
        self._swept = revision


def owe_closings(tx: Transaction, channels: Collection[str], pair_ids: list[str]) -> None:
    """Withdraw those of some pairs that are closed. Real and mock pairs never share a message."""
    summary = ArchiveSummary.of(tx)
    for batch in batched(pair_ids, _CLOSINGS_PER_MESSAGE):
        closed = tx.told.closed_among(channels, batch)
        for channel, mock in product(channels, (False, True)):
            own = (p for holder, p in closed if holder == channel and is_mock(p.first) == mock)
            _owe(tx, channel, None, [("withdrawn", pair) for pair in own], summary)


def _news(pair: Pair, rate: float, heard: Heard | None, limits: ChannelLimits) -> News | None:
    """Once told of a pair, a channel hears what becomes of it however low it falls."""
    if heard is None:
        return "new" if limits.admit(pair.rank, rate, pair.lensing_probability) else None
    if heard.bayes_factor is None or not pair.ids == heard.ids == heard.names:
        return "updated"
    return "updated" if is_notable(heard.bayes_factor, pair.rank) else None


def _false_alarm_rates(pairs: Mapping[str, Pair], summary: ArchiveSummary) -> dict[str, float]:
    """A rate that is not known counts as 0, so that it keeps nothing from anybody."""
    rates = dict.fromkeys(pairs, 0.0)
    for population, chance in summary.chance.items():
        own = {
            key: p.rank for key, p in pairs.items() if (p.rule_id, is_mock(p.first)) == population
        }
        rates.update(zip(own, chance.false_alarm_rate(list(own.values())).tolist(), strict=True))
    return rates


def _owe(
    tx: Transaction,
    channel: str,
    event: str | None,
    entries: Sequence[tuple[News, Pair]],
    summary: ArchiveSummary,
) -> None:
    if body := news_message(event, entries, summary):
        tx.outbox.add(channel, body)
        held = body["new"] + body["updated"]
        tx.told.hold(
            channel, ((p["pair_id"], p["first"], p["second"], p["bayes_factor"]) for p in held)
        )
        tx.told.forget(channel, (pair["pair_id"] for pair in body["withdrawn"]))
