"""What is said of an event outside its alerts: mass bins, and the user's choices and removals."""

import hashlib
from dataclasses import astuple

import sqlalchemy as sa

from lenspair.archive.schema import mass_bins, removals, user_choices
from lenspair.archive.store import Store
from lenspair.common.times import now
from lenspair.events.alert import MassBins
from lenspair.events.history import Choices, Removal

_BINS = sa.select(mass_bins).where(mass_bins.c.event_id == sa.bindparam("id"))
_CHOICES = sa.select(*(user_choices.c[name] for name in Choices._fields)).where(
    user_choices.c.event_id == sa.bindparam("id")
)
_REMOVALS = sa.select(*(removals.c[name] for name in Removal._fields)).order_by(removals.c.time)
_REMOVALS_OF = _REMOVALS.where(removals.c.event_id == sa.bindparam("id"))


class StatementStore(Store):
    """Statements by the name under which they were made. They may come before its alerts."""

    def bins(self, event_id: str) -> list[MassBins]:
        """Return every set of bins."""
        return [
            MassBins(
                tuple(r.edges), tuple(r.probabilities), r.from_samples, r.version, r.alert_digest
            )
            for r in self._connection.execute(_BINS, {"id": event_id})
        ]

    def add_bins(self, event_id: str, bins: MassBins) -> None:
        """Keep a set of bins, once."""
        digest = hashlib.sha256(repr(astuple(bins)).encode()).hexdigest()[:32]
        self._upsert(mass_bins, [vars(bins) | {"event_id": event_id, "digest": digest}])

    def choices(self, event_id: str) -> Choices:
        """Return what the user has said."""
        return Choices(*self._connection.execute(_CHOICES, {"id": event_id}).first() or ())

    def choose(self, event_id: str, choices: Choices, instead_of: tuple[str, ...] = ()) -> None:
        """Record the choices that are not None, in place of those under a signal's other names."""
        if given := {name: value for name, value in choices._asdict().items() if value is not None}:
            others = user_choices.update().where(user_choices.c.event_id.in_(instead_of))
            self._connection.execute(others.values(dict.fromkeys(given)))
            self._upsert(user_choices, [given | {"event_id": event_id}])

    def removals(self, event_id: str | None = None) -> list[Removal]:
        """Return what the user has taken back under a name, or else everything."""
        query = _REMOVALS if event_id is None else _REMOVALS_OF
        return [Removal(*row) for row in self._connection.execute(query, {"id": event_id})]

    def set_removed(self, removal: Removal, *, removed: bool) -> None:
        """Record a removal, or undo it."""
        self._connection.execute(removals.delete().filter_by(**removal._asdict()))
        if removed:
            self._upsert(removals, [removal._asdict() | {"time": now()}])
