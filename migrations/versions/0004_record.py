"""Add the marks of stale signals, joint-PE results, and more of what each channel was told."""

import json
import uuid
from datetime import timedelta

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_TIME = sa.DateTime(timezone=True)
_NEWS = "new", "updated", "withdrawn"
_PAIRS_PER_MESSAGE = 200
_LARGEST_MESSAGE = 500_000


def upgrade() -> None:
    _mark_unscored_events()
    _remember_more_of_what_was_told()
    _forget_what_was_never_told()
    _split_large_messages()
    _add_joint_pe_results()
    _index_more_filters()
    _add_samples()


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())


def _add_samples() -> None:
    op.create_table(
        "samples",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("time", _TIME, index=True),
        sa.Column("name", sa.Text(), index=True),
        sa.Column("posterior", sa.JSON(), nullable=False),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.Column("prior", sa.Text(), nullable=False),
        sa.Column("label", sa.Text()),
        sa.Column("origin", sa.Text()),
        sa.Column("chosen", _TIME),
    )
    op.add_column("events", sa.Column("posterior", sa.JSON()))
    op.add_column("catalog", sa.Column("chi_eff", sa.JSON()))
    op.add_column(
        "candidates",
        sa.Column("spin_bayes_factor", sa.Double(), nullable=False, server_default="1"),
    )


def _mark_unscored_events() -> None:
    name = sa.Column("event_id", sa.Text(), primary_key=True)
    op.create_table("stale", name, _flag("announce"), sa.Column("claim", sa.BigInteger()))
    op.add_column("archive_state", sa.Column("rescoring_at", _TIME))
    op.add_column("archive_state", sa.Column("rescoring_by", sa.Text()))
    op.execute("INSERT INTO stale (event_id) SELECT id FROM events WHERE rule_id IS NULL")


def _remember_more_of_what_was_told() -> None:
    op.add_column("told", sa.Column("lensing_probability", sa.Double()))
    op.add_column("told", _flag("withdrawn"))
    op.execute(
        "UPDATE told SET lensing_probability = (SELECT lensing_probability FROM candidates AS c "
        "WHERE c.first_id = told.first_id AND c.second_id = told.second_id)"
    )
    op.create_index("ix_candidates_pair_id", "candidates", ["pair_id"])
    op.add_column("outbox", _flag("may_have_arrived"))
    op.execute(
        "UPDATE outbox SET may_have_arrived = attempts > (CASE WHEN refused THEN 1 ELSE 0 END)"
    )


def _forget_what_was_never_told() -> None:
    """Releases before 1.2 kept no record of their messages, but some pairs were surely in none."""
    connection = op.get_bind()
    last_message = {
        "sqlite": "SELECT seq FROM sqlite_sequence WHERE name = 'outbox'",
        "postgresql": "SELECT pg_sequence_last_value(pg_get_serial_sequence('outbox', 'id'))",
    }[connection.dialect.name]
    if not any(connection.scalar(sa.text(q)) for q in (last_message, "SELECT max(id) FROM outbox")):
        op.execute("DELETE FROM told_before_upgrade")
        return
    # A daemon asks GraceDB for 30 days at most. What was fetched later came from `backfill`.
    alerts = sa.text("SELECT event_id, created, received FROM alerts")
    backfilled = set(connection.scalars(sa.text("SELECT event_id FROM fetched_files"))) - {
        name
        for name, created, received in connection.execute(
            alerts.columns(created=_TIME, received=_TIME)
        )
        if received - created < timedelta(days=31)
    }
    pairs = connection.execute(
        sa.text("SELECT first_id, second_id, pair_id FROM told_before_upgrade")
    )
    if untold := [{"id": key} for *ids, key in pairs if backfilled.issuperset(ids)]:
        connection.execute(sa.text("DELETE FROM told_before_upgrade WHERE pair_id = :id"), untold)


def _split_large_messages() -> None:
    """Queue again, in order, from the first message that a receiver could refuse for its size."""
    connection = op.get_bind()
    outbox = sa.Table("outbox", sa.MetaData(), autoload_with=connection)
    too_large = sa.func.length(outbox.c.body) > _LARGEST_MESSAGE
    if (first := connection.scalar(sa.select(sa.func.min(outbox.c.id)).where(too_large))) is None:
        return
    rows = connection.execute(outbox.select().where(outbox.c.id >= first).order_by(outbox.c.id))
    for row in map(dict, rows.mappings().all()):
        connection.execute(outbox.delete().where(outbox.c.id == row.pop("id")))
        for body in _parts(row["body"]):
            connection.execute(outbox.insert(), row | {"body": body})


def _parts(text: str) -> list[str]:
    if len(text) <= _LARGEST_MESSAGE:
        return [text]
    body = json.loads(text)
    empty = body | {news: [] for news in _NEWS}
    return [
        json.dumps(
            empty
            | {"delivery_id": str(uuid.uuid4()), news: body[news][at : at + _PAIRS_PER_MESSAGE]}
        )
        for news in _NEWS
        for at in range(0, len(body[news]), _PAIRS_PER_MESSAGE)
    ]


def _add_joint_pe_results() -> None:
    with op.batch_alter_table("verdicts") as table:
        table.alter_column("bayes_factor", nullable=True)
        table.add_column(sa.Column("ln_coherence_ratio_error", sa.Double()))
        table.add_column(sa.Column("method", sa.Text()))
        table.add_column(sa.Column("link", sa.Text()))
    for name in ("verdicts", "candidates", "told"):
        op.add_column(name, sa.Column("ln_coherence_ratio", sa.Double()))
    # Verdicts from before they were news are taken as heard.
    op.add_column("told", sa.Column("triage", sa.Text(), nullable=False, server_default="new"))
    op.execute(
        "UPDATE told SET triage = coalesce((SELECT triage FROM candidates AS c "
        "WHERE c.first_id = told.first_id AND c.second_id = told.second_id), 'new')"
    )


def _index_more_filters() -> None:
    orders: dict[str, list[str | sa.TextClause]] = {
        "rank": ["bayes_factor", "second_time"],
        "newest": ["second_time", "bayes_factor"],
        "chance": ["false_positive_probability", sa.text("bayes_factor DESC"), "second_time"],
    }
    for name, columns in orders.items():
        op.drop_index(f"ix_candidates_{name}", "candidates")
        filters = "withdrawn", "routes", "triage", "lensing_probability"
        op.create_index(f"ix_candidates_{name}", "candidates", [*columns, *filters])
