"""What each channel last heard of each pair, counting the messages that are still on their way."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from lenspair.archive.candidates import PAIRS, as_pair
from lenspair.archive.chance import ChanceStore
from lenspair.archive.schema import candidates, channels, told, told_before_upgrade
from lenspair.archive.store import Store
from lenspair.common.workers import batched
from lenspair.scoring.changes import ChannelLimits
from lenspair.scoring.pair import Pair

_IDS_PER_QUERY = 5000
_IDS: sa.BindParameter[str] = sa.bindparam("ids", expanding=True)


def _points_at_candidate(table: sa.Table) -> sa.ColumnElement[bool]:
    return (table.c.first_id == candidates.c.first_id) & (
        table.c.second_id == candidates.c.second_id
    )


# An update can put two events in the other order, and so their pair in another row.
_swapped = candidates.alias()
_CLOSED = (
    PAIRS.add_columns(told.c.channel, told.c.pair_id, told.c.first_name, told.c.second_name)
    .join_from(candidates, told, _points_at_candidate(told))
    .where(
        told.c.channel.in_(sa.bindparam("channels", expanding=True)),
        told.c.bayes_factor.is_not(None),
        candidates.c.withdrawn | (candidates.c.pair_id != told.c.pair_id),
        ~sa.exists().where(
            _swapped.c.first_id == told.c.second_id,
            _swapped.c.second_id == told.c.first_id,
            _swapped.c.pair_id == told.c.pair_id,
            ~_swapped.c.withdrawn,
        ),
    )
)
_CLOSED_WITH = _CLOSED.where(candidates.c.first_id.in_(_IDS) | candidates.c.second_id.in_(_IDS))
_HEARD = sa.select(told).where(told.c.pair_id.in_(_IDS))
_FORGET = told.delete().filter_by(channel=sa.bindparam("name"), pair_id=sa.bindparam("id"))
_CHANNELS = sa.select(channels)


class Heard(NamedTuple):
    """A pair that a channel holds open: where it is stored, and how the channel knows it."""

    ids: tuple[str, str]
    names: tuple[str, str]
    bayes_factor: float | None
    """None if the user discarded its withdrawal, which is then owed no longer."""


class ToldStore(Store):
    """The pairs that each channel holds open. Write only under the archive's lock."""

    def heard(self, pair_ids: Iterable[str]) -> dict[tuple[str, str], Heard]:
        """Return what was said of some pairs, by channel and ``pair_id``."""
        batches = batched(pair_ids, _IDS_PER_QUERY)
        return {
            (row[1], row[0]): Heard(row[2:4], row[4:6], row[6])
            for ids in batches
            for row in self._connection.execute(_HEARD, {"ids": ids})
        }

    def closed_with(self, names: Collection[str], events: list[str]) -> list[tuple[str, Pair]]:
        """List some events' closed pairs that channels hold, each as its channel knows it."""
        return list(self._closed(_CLOSED_WITH, names, ids=events))

    def closed_among(self, names: Collection[str], pair_ids: list[str]) -> list[tuple[str, Pair]]:
        """List the same among some pairs."""
        return list(self._closed(_CLOSED.where(told.c.pair_id.in_(pair_ids)), names))

    def all_closed(self, names: Collection[str]) -> list[str]:
        """Name every closed pair that one of some channels holds, best first. This reads all."""
        query = _CLOSED.with_only_columns(told.c.pair_id, told.c.bayes_factor)
        found = dict(self._connection.execute(query, {"channels": list(names)}).all())
        return sorted(found, key=found.__getitem__, reverse=True)

    def hold(self, channel: str, pairs: Iterable[tuple[str, str, str, float | None]]) -> None:
        """Record pairs as told, each as its ``pair_id``, its two ids and its Bayes factor."""
        keys = told.c.keys()
        rows = ((pair_id, channel, a, b, a, b, rank) for pair_id, a, b, rank in pairs)
        self._upsert(told, [dict(zip(keys, row, strict=True)) for row in rows])

    def forget(self, channel: str, pair_ids: Iterable[str]) -> None:
        """Record that a channel no longer holds some pairs."""
        if rows := [{"name": channel, "id": pair_id} for pair_id in pair_ids]:
            self._connection.execute(_FORGET, rows)

    def last_digests(self) -> dict[str, datetime | None]:
        """Return every known channel, with the end of the period of its last digest."""
        return dict(self._connection.execute(_CHANNELS).all())

    def set_last_digest(self, channel: str, until: datetime) -> None:
        """Record that a digest is on its way."""
        self._upsert(channels, [{"name": channel, "digest_until": until}])

    def enrol(self, subscribers: Mapping[str, ChannelLimits]) -> None:
        """Let each channel seen for the first time hold what an earlier release had told it."""
        for name in subscribers.keys() - self.last_digests().keys():
            self._upsert(channels, [{"name": name}])
            self._adopt(name, subscribers[name])

    def end_upgrade(self) -> None:
        """Take it that any channel that comes from now on has heard nothing."""
        self._connection.execute(told_before_upgrade.delete())

    def _adopt(self, channel: str, limits: ChannelLimits) -> None:
        old, most = told_before_upgrade.c, limits.max_false_alarms_per_year
        query = (
            sa.select(old.pair_id, sa.literal(channel), old.first_id, old.second_id)
            .add_columns(old.first_name, old.second_name, old.bayes_factor)
            .join_from(told_before_upgrade, candidates, _points_at_candidate(told_before_upgrade))
            .where(
                old.best_bayes_factor >= limits.min_bayes_factor,
                sa.func.coalesce(candidates.c.lensing_probability, 1)
                >= limits.min_lensing_probability,
            )
        )
        if math.isfinite(most):
            # What `rescore` had opened has no rate, so today's figures must give one.
            figures = ChanceStore(self._connection).all().values()
            rank = max((each.chance.lowest_rank(most) for each in figures), default=0)
            within = old.lowest_false_alarm_rate <= most, old.best_bayes_factor >= rank
            query = query.where(sa.func.coalesce(*within))
        self._connection.execute(told.insert().from_select(told.c.keys(), query))

    def _closed(
        self, query: sa.Executable, names: Collection[str], **values: Any
    ) -> Iterator[tuple[str, Pair]]:
        for row in self._connection.execute(query, {"channels": list(names), **values}):
            channel, pair_id, first, second = row[-4:]
            yield channel, as_pair(row)._replace(pair_id=pair_id, first=first, second=second)
