"""Summaries of posterior samples, kept so that they also reach signals that arrive later."""

from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from lenspair.archive.schema import removals, samples
from lenspair.archive.store import Store
from lenspair.events.event import SAME_SIGNAL_S
from lenspair.events.masses.posterior import Samples

WINDOW = timedelta(seconds=SAME_SIGNAL_S / 2)
"""So narrow that any two signals within it know of each other, and only the nearer takes them."""

_ALL = sa.select(*(column for column in samples.c if column.name != "id")).order_by(samples.c.id)
_NEAR_OR_NAMED = _ALL.where(
    (
        samples.c.name.is_(None)
        & samples.c.time.between(sa.bindparam("since"), sa.bindparam("until"))
    )
    | samples.c.name.in_(sa.bindparam("names", expanding=True)),
    samples.c.id.not_in(sa.select(removals.c.key).where(removals.c.kind == "samples")),
)


class SampleStore(Store):
    """A signal finds each by its name, or by its time if it has no name."""

    def add(self, found: Samples) -> None:
        """Keep a summary. A second copy does not undo the user's choice of it."""
        row = {name: value for name, value in vars(found).items() if value is not None}
        self._upsert(samples, [row | {"id": found.id}])

    def has(self, found: Samples) -> bool:
        """Tell whether a summary is kept."""
        return bool(self._count(samples, samples.c.id == found.id))

    def all(self) -> list[Samples]:
        """Return every summary, removed or not."""
        return self._read(_ALL)

    def near(self, earliest: datetime, latest: datetime, names: Collection[str]) -> list[Samples]:
        """Return those near a period, or under one of some names, unless removed."""
        return self._read(
            _NEAR_OR_NAMED, since=earliest - WINDOW, until=latest + WINDOW, names=list(names)
        )

    def _read(self, query: sa.Select[Any], **values: Any) -> list[Samples]:
        return [Samples(**row) for row in self._connection.execute(query, values).mappings()]
