"""Scoring events against an archive, with an index that follows it."""

from collections.abc import Iterable

from lenspair.archive.chance import StoredChance
from lenspair.archive.database import Transaction
from lenspair.events.event import Event
from lenspair.scoring.chance import Chance
from lenspair.scoring.changes import Change, changes_between
from lenspair.scoring.index import EventIndex
from lenspair.scoring.judge import Judge


class Scorer:
    """One judge's view of an archive, for one thread at a time."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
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

    def rescore(self, tx: Transaction, events: Iterable[Event]) -> list[Change]:
        """Replace some events' candidates. Call `catch_up` first."""
        changes = []
        for event in events:
            targets = tx.events.for_scoring([event.id])
            found = self.index.candidates(targets[0], tx.maps.packed) if targets else []
            chance = self.chance(tx, mock=event.mock, may_lag=True)
            own = changes_between(tx.candidates.open_with(event.id), found, chance)
            tx.candidates.save([change.after for change in own if change.after], self.revision)
            tx.candidates.withdraw([change.pair for change in own if not change.after])
            changes += own
        return changes

    def chance(self, tx: Transaction, *, mock: bool, may_lag: bool = False) -> Chance | None:
        """Return the stored figures, first renewing them if too much has changed since."""
        judge = self._judge
        stored = tx.chance.all().get((judge.id, mock))
        if stored:
            changed = tx.events.count_changed_since(stored.revision)
            if not changed or (may_lag and stored.chance.serves_after(changed)):
                return stored.chance
        everyone, rows = self.index.population(mock=mock)
        if not stored and not len(rows):
            return None
        stored = StoredChance(self.revision, Chance.of(judge, everyone, rows))
        tx.candidates.save_rule(judge.id, judge.description, judge.table.provenance)
        tx.chance.save(judge.id, mock, stored)
        return stored.chance
