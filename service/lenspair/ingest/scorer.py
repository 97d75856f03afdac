"""Scoring events against an archive, with an index that follows it."""

from lenspair.archive.chance import StoredChance
from lenspair.archive.database import Transaction
from lenspair.events.event import Event
from lenspair.scoring.chance import Chance
from lenspair.scoring.index import EventIndex
from lenspair.scoring.judge import Judge
from lenspair.scoring.news import Change


class Scorer:
    """One judge's view of an archive, for one thread at a time."""

    def __init__(self, judge: Judge, *, in_bulk: bool = False) -> None:
        self._judge, self._in_bulk = judge, in_bulk
        self.index = EventIndex(judge)
        self.revision = 0
        """Up to which the index has read."""

    def catch_up(self, tx: Transaction, revision: int) -> None:
        """Read the events that have changed, up to the transaction's own."""
        # One transaction can settle several events, so its own revision is always read again.
        since, self.revision = min(self.revision, revision - 1), revision
        for batch in tx.events.for_scoring_since(since):
            self.index.update(batch)
        # Another writer may have deleted the mock events, which leaves no row to read.
        if since < revision - 1 and (mock_ids := self.index.mock_ids()):
            self.index.update(dict.fromkeys(mock_ids - tx.mocks.ids()))

    def rescore(self, tx: Transaction, event: Event) -> list[Change]:
        """Score an event's pairs again, those that were withdrawn too. Call `catch_up` first."""
        stored = {each.pair.ids: each for each in tx.candidates.involving(event.id)}
        scored = [
            pair
            for target in tx.events.for_scoring([event.id])
            for pair in self.index.candidates(target, tx.maps.packed, former=stored)
        ]
        tx.candidates.save(scored, self.revision)
        was_open = [each.pair for each in stored.values() if not each.withdrawn]
        saved = {pair.ids for pair in scored}
        tx.candidates.withdraw([pair for pair in was_open if pair.ids not in saved])
        self.chance(tx, mock=event.mock, may_lag=True)

        before = {pair.pair_id: pair for pair in was_open}
        changes = [Change(p, before.pop(p.pair_id, None), p) for p in scored if p.routes]
        return changes + [Change(pair, pair, None) for pair in before.values()]

    def chance(self, tx: Transaction, *, mock: bool, may_lag: bool = False) -> Chance | None:
        """Return the stored figures, first renewing them if too much has changed since."""
        judge = self._judge
        stored = tx.chance.all().get((judge.id, mock))
        if stored and may_lag and self._in_bulk:
            return stored.chance
        if stored:
            changed = tx.events.count_changed_since(stored.revision)
            if not changed or (may_lag and stored.chance.serves_after(changed)):
                return stored.chance
        everyone, rows = self.index.population(mock=mock)
        if not stored and not len(rows):
            return None
        stored = StoredChance(self.revision, Chance.of(judge, everyone, rows))
        tx.candidates.save_rule(judge.id, judge.stored, judge.table.provenance)
        tx.chance.save(judge.id, mock, stored)
        return stored.chance
