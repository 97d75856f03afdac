"""What each channel last heard of each pair, counting the messages that are still on their way."""

import math
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from lenspair.archive.candidates import PAIRS, as_pair
from lenspair.archive.chance import ChanceStore
from lenspair.archive.schema import candidates, channels, told, told_before_upgrade
from lenspair.archive.store import Store
from lenspair.common.workers import batched
from lenspair.scoring.news import NOTABLE_RATIO, ChannelLimits, Heard
from lenspair.scoring.pair import Pair

_IDS_PER_QUERY = 5000
_IDS: sa.BindParameter[str] = sa.bindparam("ids", expanding=True)


def _points_at_candidate(table: sa.Table) -> sa.ColumnElement[bool]:
    return (table.c.first_id == candidates.c.first_id) & (
        table.c.second_id == candidates.c.second_id
    )


def _is_notable(then: sa.ColumnElement[float], now: sa.ColumnElement[float]) -> Any:
    return (now > then * NOTABLE_RATIO) | (then > now * NOTABLE_RATIO)


_TOLD_TO = told.c.channel.in_(sa.bindparam("channels", expanding=True))
# A pair moves to another row if its events change places, so it is sought by its pair_id.
_row = candidates.alias()
_ITS_OPEN_ROW = (_row.c.pair_id == told.c.pair_id) & ~_row.c.withdrawn
_IS_CLOSED = (
    ~told.c.withdrawn & told.c.bayes_factor.is_not(None) & ~sa.exists().where(_ITS_OPEN_ROW)
)
_HAS_MOVED = sa.exists().where(
    _ITS_OPEN_ROW,
    told.c.withdrawn
    | told.c.bayes_factor.is_(None)
    | (told.c.first_name != _row.c.first_id)
    | (told.c.second_name != _row.c.second_id)
    | (told.c.triage != _row.c.triage)
    | told.c.ln_coherence_ratio.is_distinct_from(_row.c.ln_coherence_ratio)
    | _is_notable(told.c.bayes_factor, _row.c.bayes_factor)
    | _is_notable(told.c.lensing_probability, _row.c.lensing_probability),
)
_CLOSED = (
    PAIRS.add_columns(told.c.channel, told.c.pair_id, told.c.first_name, told.c.second_name)
    .join_from(candidates, told, _points_at_candidate(told))
    .where(_TOLD_TO, _IS_CLOSED)
)
_CLOSED_WITH = _CLOSED.where(candidates.c.first_id.in_(_IDS) | candidates.c.second_id.in_(_IDS))
_HEARD_COLUMNS = "first_name", "second_name", *Heard._fields[2:]
_THEIRS = (told.c.channel == sa.bindparam("name")) & told.c.pair_id.in_(_IDS)
_HEARD = sa.select(told.c.pair_id, *(told.c[name] for name in _HEARD_COLUMNS)).where(_THEIRS)
_WITHDRAW = told.update().where(_THEIRS).values(withdrawn=True)
_CHANNELS = sa.select(channels)


class ToldStore(Store):
    """Every pair that each channel has heard of. Write only under the archive's lock."""

    def heard(self, channel: str, pair_ids: Iterable[str]) -> dict[str, Heard]:
        """Return what a channel last heard of some pairs, by ``pair_id``."""
        return {
            key: Heard(*values)
            for ids in batched(pair_ids, _IDS_PER_QUERY)
            for key, *values in self._connection.execute(_HEARD, {"name": channel, "ids": ids})
        }

    def closed_with(self, names: Collection[str], events: list[str]) -> dict[str, list[Pair]]:
        """Return by channel some events' closed pairs that it holds, each as it knows them."""
        return self._closed(_CLOSED_WITH, names, ids=events)

    def closed_among(self, names: Collection[str], pair_ids: list[str]) -> dict[str, list[Pair]]:
        """Return the same among some pairs."""
        return self._closed(_CLOSED.where(told.c.pair_id.in_(pair_ids)), names)

    def perhaps_not_level(self, names: Collection[str]) -> list[str]:
        """Narrow all that some channels have heard to the pairs worth asking `news_of` about."""
        query = sa.select(told.c.pair_id).where(_TOLD_TO, _IS_CLOSED | _HAS_MOVED)
        best_first = query.order_by(told.c.bayes_factor.desc())
        return list(dict.fromkeys(self._connection.scalars(best_first, {"channels": list(names)})))

    def hold(self, channel: str, pairs: Mapping[Any, Heard]) -> None:
        """Record pairs as told, by ``pair_id``."""
        rows = [
            dict(zip(_HEARD_COLUMNS, heard, strict=True))
            | {"pair_id": key, "channel": channel, "first_id": heard[0], "second_id": heard[1]}
            for key, heard in pairs.items()
        ]
        self._upsert(told, rows)

    def withdraw(self, channel: str, pair_ids: Iterable[Any]) -> None:
        """Record that a channel was told of some pairs' closing."""
        for ids in batched(pair_ids, _IDS_PER_QUERY):
            self._connection.execute(_WITHDRAW, {"name": channel, "ids": ids})

    def take_back(self, channel: str, *, new: list[str], withdrawn: list[str]) -> None:
        """Record that a channel will never hear some news."""
        self._connection.execute(told.delete().where(_THEIRS), {"name": channel, "ids": new})
        still_held = told.update().where(_THEIRS).values(withdrawn=False, bayes_factor=None)
        self._connection.execute(still_held, {"name": channel, "ids": withdrawn})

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
            .add_columns(candidates.c.lensing_probability, candidates.c.triage)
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
        columns = "pair_id", "channel", "first_id", "second_id", *_HEARD_COLUMNS[:5]
        self._connection.execute(told.insert().from_select(columns, query))

    def _closed(
        self, query: sa.Executable, names: Collection[str], **values: Any
    ) -> dict[str, list[Pair]]:
        found: dict[str, list[Pair]] = {name: [] for name in names}
        for row in self._connection.execute(query, {"channels": list(names), **values}):
            channel, pair_id, first, second = row[-4:]
            found[channel].append(
                as_pair(row)._replace(pair_id=pair_id, first=first, second=second)
            )
        return found
