"""Published events, kept so that they also reach signals that arrive later."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from lenspair.archive.schema import catalog, catalog_coverage, catalog_sources, removals
from lenspair.archive.store import Store
from lenspair.common.times import now
from lenspair.events.alert import CatalogEntry, detector_names
from lenspair.events.coverage import Coverage
from lenspair.events.history import CATALOG_WINDOW

Period = tuple[datetime, datetime]

UNNAMED = "unnamed"
"""The source of rows that came one by one, or before release 1.2."""

_REMOVED = sa.select(removals.c.key).where(removals.c.event_id == "", removals.c.kind == "catalog")
_NAMES_BETWEEN = sa.select(catalog.c.name).where(
    catalog.c.time.between(sa.bindparam("since"), sa.bindparam("until"))
)
_ROWS_OF_NAMES_BETWEEN = (
    sa.select(catalog)
    .outerjoin(catalog_sources, catalog.c.source == catalog_sources.c.id)
    .where(catalog.c.name.in_(_NAMES_BETWEEN.correlate(None)), catalog.c.source.not_in(_REMOVED))
    .order_by(catalog_sources.c.loaded.nulls_first(), catalog.c.catalog)
)
_COVERING = sa.select(sa.func.max(catalog_coverage.c.catalog)).where(
    catalog_coverage.c.since <= sa.bindparam("time"),
    catalog_coverage.c.until >= sa.bindparam("time"),
    catalog_coverage.c.source.not_in(_REMOVED),
)


class CatalogStore(Store):
    """Each version of each published event, apart for each table that gave it."""

    def add(self, entries: Sequence[CatalogEntry], source: str = UNNAMED) -> list[Period]:
        """Store entries, and return the periods in which events may be affected.

        The figures that an entry has replace those of the same name and version.
        """
        names = [entry.name for entry in entries]
        before = self.periods_around(names)
        for entry in entries:
            if entry.is_outside:
                self._remove_unmarked(entry)
            row = vars(entry) | {"detectors": ",".join(entry.detectors) or None}
            row |= {"catalog": entry.catalog or "", "source": source}
            self._upsert(catalog, [{key: value for key, value in row.items() if value is not None}])
        return before + self.periods_around(names)

    def add_source(self, source: str, name: str) -> None:
        """Record that a table is being loaded, which makes it the newest."""
        self._upsert(catalog_sources, [{"id": source, "name": name, "loaded": now()}])

    def add_coverage(self, source: str, periods: Iterable[Coverage]) -> None:
        """Record the periods for which a table lists every event."""
        self._upsert(catalog_coverage, [each._asdict() | {"source": source} for each in periods])

    def sources(self) -> dict[str, str]:
        """Return the names of the tables that gave rows, by their ids."""
        query = sa.select(catalog.c.source, catalog_sources.c.name).outerjoin(
            catalog_sources, catalog.c.source == catalog_sources.c.id
        )
        return {each: name or each for each, name in self._connection.execute(query.distinct())}

    def periods_of(self, source: str) -> list[Period]:
        """Return the periods within which a table may bear on an event."""
        names = sa.select(catalog.c.name).where(catalog.c.source == source).correlate(None)
        covered = self._connection.execute(sa.select(catalog_coverage).filter_by(source=source))
        return self.periods_around(names) + [(row.since, row.until) for row in covered]

    def covering(self, time: datetime) -> str | None:
        """Name the newest catalogue that lists every event of a time."""
        name: str | None = self._connection.execute(_COVERING, {"time": time}).scalar()
        return name

    def periods_around(self, names: Any) -> list[Period]:
        """Return the periods within which rows under some names, or a query's, may match."""
        times = self._connection.scalars(sa.select(catalog.c.time).where(catalog.c.name.in_(names)))
        return [(time - CATALOG_WINDOW, time + CATALOG_WINDOW) for time in set(times)]

    def near(self, earliest: datetime, latest: datetime) -> list[CatalogEntry]:
        """Return the rows within a second of a period. A later table's figures go first."""
        since, until = earliest - CATALOG_WINDOW, latest + CATALOG_WINDOW
        merged: dict[tuple[str, int, bool], dict[str, Any]] = {}
        for row in self._connection.execute(
            _ROWS_OF_NAMES_BETWEEN, {"since": since, "until": until}
        ):
            entry = _entry(row)
            given = {key: value for key, value in vars(entry).items() if value not in (None, ())}
            key = entry.name, entry.version, entry.is_outside
            merged.setdefault(key, {"snr": None}).update(given)
        entries = (CatalogEntry(**fields) for fields in merged.values())
        return [entry for entry in entries if since <= entry.time <= until]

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
                catalog.c.catalog == "",
                sa.or_(sa.false(), *(column == value for column, value in given.items())),
                *(column.is_(None) | (column == value) for column, value in given.items()),
            )
        )


def _entry(row: sa.Row[Any]) -> CatalogEntry:
    fields = {name: value for name, value in row._asdict().items() if name != "source"}
    fields.update(detectors=detector_names(row.detectors or ""), catalog=row.catalog or None)
    return CatalogEntry(**fields)
