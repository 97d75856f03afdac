"""Add the population, the probability of lensing, ids for pairs and the catalogues' coverage.

No stored value changes.
"""

from datetime import UTC

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_TIME = sa.DateTime(timezone=True)
_OPTIONAL_COLUMNS: dict[str, dict[str, sa.types.TypeEngine]] = {  # type: ignore[type-arg]
    "events": {"signal_key": sa.Text(), "omitted_by": sa.Text(), "reach_ratio": sa.Double()},
    "candidates": {"lensing_probability": sa.Double(), "pair_id": sa.Text()},
    "catalog": {"catalog": sa.Text()},
}


def upgrade() -> None:
    for table, columns in _OPTIONAL_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    op.add_column(
        "candidates",
        sa.Column("population_bayes_factor", sa.Double(), nullable=False, server_default="1"),
    )
    op.create_table(
        "catalog_coverage",
        sa.Column("catalog", sa.Text(), primary_key=True),
        sa.Column("since", _TIME, nullable=False),
        sa.Column("until", _TIME, nullable=False),
    )
    op.create_index("ix_events_signal_key", "events", ["signal_key"])
    _name_pairs()


def _name_pairs() -> None:
    """Key each signal by its second, and each pair by its two signals."""
    events = sa.table("events", sa.column("id"), sa.column("time", _TIME), sa.column("signal_key"))
    connection, leads = op.get_bind(), sa.text("duplicate_of IS NULL")
    keys = [
        {"name": name, "key": f"{time.astimezone(UTC) if time.tzinfo else time:%y%m%d_%H%M%S}"}
        for name, time in connection.execute(sa.select(events.c.id, events.c.time).where(leads))
        if time
    ]
    if keys:
        update = events.update().where(events.c.id == sa.bindparam("name"))
        connection.execute(update.values(signal_key=sa.bindparam("key")), keys)
    op.execute(
        "UPDATE candidates SET pair_id = (SELECT signal_key FROM events WHERE id = first_id) "
        "|| '-' || (SELECT signal_key FROM events WHERE id = second_id)"
    )
