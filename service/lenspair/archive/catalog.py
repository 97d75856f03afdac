"""Published events, kept so that they also reach signals that arrive later."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from lenspair.archive.schema import catalog
from lenspair.archive.store import Store
from lenspair.events.alert import CatalogEntry, detector_names
from lenspair.events.history import CATALOG_WINDOW

_BETWEEN = sa.select(catalog).where(
    catalog.c.time.between(sa.bindparam("since"), sa.bindparam("until"))
)


class CatalogStore(Store):
    """Each version of each published event."""

    def add(self, entries: Sequence[CatalogEntry]) -> None:
        """Store entries. The figures that one has replace those of the same name and version."""
        for entry in entries:
            row = vars(entry) | {"detectors": ",".join(entry.detectors) or None}
            self._upsert(catalog, [{key: value for key, value in row.items() if value is not None}])

    def times_of(self, name: str) -> list[datetime]:
        """Return the times that the stored versions give to a name."""
        return list(
            self._connection.execute(
                sa.select(catalog.c.time).where(catalog.c.name == name)
            ).scalars()
        )

    def near(self, earliest: datetime, latest: datetime) -> list[CatalogEntry]:
        """Return the rows within a second of a period."""
        period = {"since": earliest - CATALOG_WINDOW, "until": latest + CATALOG_WINDOW}
        return list(map(_entry, self._connection.execute(_BETWEEN, period)))


def _entry(row: sa.Row[Any]) -> CatalogEntry:
    fields = row._asdict()
    fields["detectors"] = detector_names(row.detectors or "")
    return CatalogEntry(**fields)
