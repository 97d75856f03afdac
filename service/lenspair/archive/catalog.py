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
# The table has no column for the catalogue, so an outside row is marked by a version below zero.
_OUTSIDE = -(2**30)


class CatalogStore(Store):
    """Each version of each published event."""

    def add(self, entries: Sequence[CatalogEntry]) -> None:
        """Store entries. The figures that one has replace those of the same name and version."""
        for entry in entries:
            row = vars(entry) | {"detectors": ",".join(entry.detectors) or None}
            del row["catalog"]
            if entry.is_outside:
                self._remove_unmarked(entry)
                row["version"] = entry.version + _OUTSIDE
            self._upsert(catalog, [{key: value for key, value in row.items() if value is not None}])

    def _remove_unmarked(self, entry: CatalogEntry) -> None:
        """Remove an outside row that was stored as the collaborations', known by its figures."""
        given = {
            catalog.c[name]: value
            for name in ("snr", "chirp_mass", "p_astro")
            if (value := getattr(entry, name)) is not None
        }
        self._connection.execute(
            catalog.delete().where(
                catalog.c.name == entry.name,
                catalog.c.version == entry.version,
                sa.or_(sa.false(), *(column == value for column, value in given.items())),
                *(column.is_(None) | (column == value) for column, value in given.items()),
            )
        )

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
    if row.version < 0:
        fields |= {"version": row.version - _OUTSIDE, "catalog": "outside"}
    return CatalogEntry(**fields)
