"""Stored sky maps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import sqlalchemy as sa

from lenspair.archive import schema
from lenspair.archive.store import Store
from lenspair.common.workers import batched
from lenspair.events.alert import MapSummary
from lenspair.sky.packing import pack, unpack
from lenspair.sky.screen import downsample
from lenspair.sky.skymap import SkyMap

_MAPS_PER_QUERY = 96
_PACKED = (
    sa.select(schema.skymap_cells)
    .where(schema.skymap_cells.c.id.in_(sa.bindparam("ids", expanding=True)))
    .execution_options(binary_rows=True)
)
_ROW = schema.skymaps.c.id == sa.bindparam("wanted")
_DOWNSAMPLED = sa.select(schema.skymaps.c.downsampled).where(_ROW)
_QUANTILES = sa.select(schema.skymaps.c.distance_quantiles_mpc).where(_ROW)
_INSERTS = schema.skymaps.insert(), schema.skymap_cells.insert()


@dataclass(frozen=True)
class StoredMap:
    """A map's two packed values."""

    packed: bytes
    downsampled: bytes

    @classmethod
    def of(cls, skymap: SkyMap) -> Self:
        """Pack a map. The bounds must hold for it as it is read back, rounding included."""
        packed = pack(skymap)
        return cls(packed, downsample(unpack(packed)))


class MapStore(Store):
    """Maps by the digest of their content, so that a repeated one is stored once."""

    def add(self, summary: MapSummary, stored: StoredMap) -> None:
        """Store a map unless it is there already."""
        wanted, quantiles = {"wanted": summary.id}, summary.distance_quantiles_mpc
        if (known := self._connection.execute(_QUANTILES, wanted).first()) is None:
            row = vars(summary) | {"downsampled": stored.downsampled}
            del row["kind"]  # That belongs to the file, so it is kept with the alert.
            self._connection.execute(_INSERTS[0], row)
            self._connection.execute(_INSERTS[1], {"id": summary.id, "packed": stored.packed})
        elif quantiles and not known[0]:
            update = schema.skymaps.update().where(_ROW).values(distance_quantiles_mpc=quantiles)
            self._connection.execute(update, wanted)

    def downsampled(self, map_id: str) -> bytes:
        """Return a map's coarse cells."""
        return bytes(self._connection.execute(_DOWNSAMPLED, {"wanted": map_id}).scalar_one())

    def packed(self, map_ids: Sequence[str]) -> Iterator[bytes]:
        """Yield packed maps in the order asked, a few at a time."""
        for ids in batched(map_ids, _MAPS_PER_QUERY):
            found: dict[str, bytes] = dict(self._connection.execute(_PACKED, {"ids": ids}).all())
            yield from (found[map_id] for map_id in ids)
