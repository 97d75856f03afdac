"""Add the probability of lensing, ids for pairs, catalogues' sources, removals and what was told.

No stored value changes.
"""

from datetime import UTC
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_TIME = sa.DateTime(timezone=True)
_OPTIONAL_COLUMNS: dict[str, dict[str, sa.types.TypeEngine[Any]]] = {
    "events": {"signal_key": sa.Text(), "omitted_by": sa.Text(), "reach_ratio": sa.Double()},
    "candidates": {"lensing_probability": sa.Double(), "pair_id": sa.Text()},
}


def upgrade() -> None:
    for table, columns in _OPTIONAL_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    op.add_column(
        "candidates",
        sa.Column("population_bayes_factor", sa.Double(), nullable=False, server_default="1"),
    )
    op.create_index("ix_events_signal_key", "events", ["signal_key"])
    _name_pairs()
    _keep_catalogs_apart()
    op.create_table("removals", *_keys("event_id", "kind", "key"), *_required(time=_TIME))
    _remember_what_was_told()


def _name_pairs() -> None:
    """Key each signal by its second, and each pair by its two signals."""
    events = sa.table("events", sa.column("id"), sa.column("time", _TIME), sa.column("signal_key"))
    connection, leads = op.get_bind(), sa.text("duplicate_of IS NULL")
    keys: dict[str, str] = {}
    query = sa.select(events.c.id, events.c.time).where(leads, events.c.time.is_not(None))
    for name, time in connection.execute(query.order_by(events.c.id)):
        key = f"{time.astimezone(UTC) if time.tzinfo else time:%y%m%d_%H%M%S}"
        while key in keys:  # A test alert can copy a real one.
            key += "b"
        keys[key] = name
    if keys:
        update = events.update().where(events.c.id == sa.bindparam("name"))
        rows = [{"name": name, "key": key} for key, name in keys.items()]
        connection.execute(update.values(signal_key=sa.bindparam("key")), rows)
    op.execute(
        "UPDATE candidates SET pair_id = (SELECT signal_key FROM events WHERE id = first_id) "
        "|| '-' || (SELECT signal_key FROM events WHERE id = second_id)"
    )


def _keep_catalogs_apart() -> None:
    """Widen the catalogue's key by where a row came from, which is not known of earlier rows."""
    as_postgresql_names_it = {"pk": "catalog_pkey"}
    with op.batch_alter_table("catalog", naming_convention=as_postgresql_names_it) as table:
        for name, value in {"catalog": "", "source": "unnamed"}.items():
            table.add_column(sa.Column(name, sa.Text(), nullable=False, server_default=value))
        table.drop_constraint("catalog_pkey")
        table.create_primary_key("catalog_pkey", ["name", "version", "catalog", "source"])
    op.create_table("catalog_sources", *_keys("id"), *_required(name=sa.Text(), loaded=_TIME))
    op.create_table(
        "catalog_coverage", *_keys("source", "catalog"), *_required(since=_TIME, until=_TIME)
    )


def _remember_what_was_told() -> None:
    """Keep what had been announced. The archive knows no channel yet, so each adopts it later."""
    op.create_table("channels", *_keys("name"), sa.Column("digest_until", _TIME))
    names = dict.fromkeys(("first_id", "second_id", "first_name", "second_name"), sa.Text())
    scores = (
        *_required(best_bayes_factor=sa.Double()),
        sa.Column("lowest_false_alarm_rate", sa.Double()),
    )
    for table, keys, more in (
        ("told", _keys("pair_id", "channel"), ()),
        ("told_before_upgrade", _keys("pair_id"), scores),
    ):
        op.create_table(
            table, *keys, *_required(**names), sa.Column("bayes_factor", sa.Double()), *more
        )
        op.create_index(f"ix_{table}_second_id_first_id", table, ["second_id", "first_id"])
    op.execute(
        "INSERT INTO told_before_upgrade SELECT pair_id, first_id, second_id, first_id, second_id, "
        "announced_bayes_factor, best_bayes_factor, lowest_false_alarm_rate FROM candidates "
        "WHERE NOT withdrawn AND pair_id IS NOT NULL"
    )


def _keys(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text(), primary_key=True) for name in names]


def _required(**kinds: sa.types.TypeEngine[Any]) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in kinds.items()]
