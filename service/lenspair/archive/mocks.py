"""Mock events, the only ones that are ever deleted."""

import sqlalchemy as sa

from lenspair.archive import schema
from lenspair.archive.schema import alerts, candidates, events, samples, skymaps, told
from lenspair.archive.store import Store
from lenspair.common.workers import batched
from lenspair.events.alert import is_mock

_IDS_PER_QUERY = 2000
_IDS = sa.select(events.c.id).where(events.c.mock)


class MockStore(Store):
    """Write only under the archive's lock."""

    def ids(self) -> set[str]:
        """Name the mock events."""
        return set(self._connection.scalars(_IDS))

    def close_pairs(self) -> list[str]:
        """Withdraw their candidates, and return each ``pair_id`` that a channel holds."""
        theirs = candidates.update().where(candidates.c.first_id.in_(_IDS))
        self._connection.execute(theirs.values(withdrawn=True))
        held = sa.select(told.c.pair_id).where(told.c.first_id.in_(_IDS), ~told.c.withdrawn)
        return list(self._connection.scalars(held.distinct()))

    def delete(self) -> int:
        """Delete them with all that is stored of them, and count them."""
        execute = self._connection.execute
        for table in (candidates, schema.verdicts, told, schema.told_before_upgrade):
            execute(table.delete().where(table.c.first_id.in_(_IDS)))
        execute(schema.verdicts.delete().where(schema.verdicts.c.second_id.in_(_IDS)))
        for table in (alerts, schema.mass_bins, schema.user_choices, schema.removals, schema.stale):
            # Bins and removals may be stored under a name that has no event yet.
            names = self._connection.scalars(sa.select(table.c.event_id).distinct()).all()
            for batch in batched(filter(is_mock, names), _IDS_PER_QUERY):
                execute(table.delete().where(table.c.event_id.in_(batch)))
        named = filter(is_mock, filter(None, self._connection.scalars(sa.select(samples.c.name))))
        execute(samples.delete().where(samples.c.name.in_(list(named))))
        execute(schema.chance.delete().where(schema.chance.c.mock))
        count = execute(events.delete().where(events.c.mock)).rowcount
        # A real event may have the very same map.
        in_use = (sa.select(table.c.skymap_id) for table in (alerts, events))
        unused = sa.select(skymaps.c.id).except_(*in_use)
        for table in (schema.skymap_cells, skymaps):
            execute(table.delete().where(table.c.id.in_(unused)))
        return count
