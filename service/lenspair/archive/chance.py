"""Chance figures, kept by whoever scores so that readers need neither the table nor every event."""

from dataclasses import asdict
from typing import NamedTuple

import sqlalchemy as sa

from lenspair.archive.schema import chance, events
from lenspair.archive.store import Store
from lenspair.scoring.chance import Chance

_ALL = sa.select(chance)


class StoredChance(NamedTuple):
    """The figures as of a revision."""

    revision: int
    chance: Chance


class ChanceStore(Store):
    """One set of figures for each rule; real and mock events have their own."""

    def all(self) -> dict[tuple[str, bool], StoredChance]:
        """Return the figures by rule id and by whether they are of mock events."""
        return {
            (row.rule_id, row.mock): StoredChance(row.revision, Chance(**row.curves))
            for row in self._connection.execute(_ALL)
        }

    def save(self, rule_id: str, mock: bool, stored: StoredChance) -> None:
        """Replace a set of figures."""
        row = {"rule_id": rule_id, "mock": mock, "revision": stored.revision}
        self._upsert(chance, [row | {"curves": asdict(stored.chance)}])

    def forget_unused(self) -> None:
        """Forget the figures of rules under which no event is scored any longer."""
        in_use = sa.select(events.c.rule_id).where(events.c.pairable, events.c.rule_id.is_not(None))
        self._connection.execute(chance.delete().where(chance.c.rule_id.not_in(in_use)))
