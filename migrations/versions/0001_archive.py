"""Create the archive."""

import uuid

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    state = op.create_table(
        "archive_state",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("consumer_group", sa.Text(), nullable=False),
        sa.Column("reconciled_until", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "candidates",
        sa.Column("first_id", sa.Text(), nullable=False),
        sa.Column("second_id", sa.Text(), nullable=False),
        sa.Column("second_time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("delay_s", sa.Double(), nullable=False),
        sa.Column("posterior_overlap", sa.Double(), nullable=False),
        sa.Column("npo", sa.Double(), nullable=False),
        sa.Column("cr90", sa.Double(), nullable=False),
        sa.Column("cross_hpd", sa.Double(), nullable=False),
        sa.Column("sky_bayes_factor", sa.Double(), nullable=False),
        sa.Column("delay_bayes_factor", sa.Double(), nullable=False),
        sa.Column("bayes_factor", sa.Double(), nullable=False),
        sa.Column("npo_threshold", sa.Double(), nullable=False),
        sa.Column("cr90_threshold", sa.Double(), nullable=False),
        sa.Column("cross_hpd_threshold", sa.Double(), nullable=False),
        sa.Column("sky_bayes_factor_threshold", sa.Double(), nullable=False),
        sa.Column("bayes_factor_threshold", sa.Double(), nullable=True),
        sa.Column("false_positive_probability", sa.Double(), nullable=False),
        sa.Column("clamped", sa.Boolean(), nullable=False),
        sa.Column("routes", sa.Text(), nullable=False),
        sa.Column("rule_id", sa.Text(), nullable=False),
        sa.Column("withdrawn", sa.Boolean(), nullable=False),
        sa.Column("announced_bayes_factor", sa.Double(), nullable=False),
        sa.Column("best_bayes_factor", sa.Double(), nullable=False),
        sa.Column("triage", sa.Text(), server_default="new", nullable=False),
        sa.Column("triaged_bayes_factor", sa.Double(), nullable=True),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("first_id", "second_id"),
    )
    op.create_index("ix_candidates_second_id", "candidates", ["second_id"])
    flags = "withdrawn", "routes"
    op.create_index("ix_candidates_rank", "candidates", ["bayes_factor", "second_time", *flags])
    op.create_index("ix_candidates_newest", "candidates", ["second_time", "bayes_factor", *flags])
    op.create_index(
        "ix_candidates_chance",
        "candidates",
        ["false_positive_probability", sa.text("bayes_factor DESC"), "second_time", *flags],
    )
    op.create_index(
        "ix_candidates_triage_bayes_factor",
        "candidates",
        ["triage", "bayes_factor"],
        sqlite_where=sa.text("triage != 'new'"),
        postgresql_where=sa.text("triage != 'new'"),
    )
    op.create_table(
        "catalog",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("snr", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_index("ix_catalog_time", "catalog", ["time"])
    op.create_table(
        "daemons",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("updated", sa.DateTime(timezone=True), nullable=False),
        sa.Column("health", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "fetched_files",
        sa.Column("event_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("event_id", "name"),
    )
    op.create_table(
        "outbox",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("created", sa.DateTime(timezone=True), nullable=False),
        sa.Column("due", sa.DateTime(timezone=True), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("refused", sa.Boolean(), nullable=False),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_outbox_channel", "outbox", ["channel"])
    op.create_table(
        "quarantine",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("received", sa.DateTime(timezone=True), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("digest"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "rules",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("calibration", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "skymaps",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("area90_deg2", sa.Double(), nullable=False),
        sa.Column("log_bsn", sa.Double(), nullable=True),
        sa.Column("distance_mpc", sa.Double(), nullable=True),
        sa.Column("distance_sd_mpc", sa.Double(), nullable=True),
        sa.Column("downsampled", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "verdicts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("first_id", sa.Text(), nullable=False),
        sa.Column("second_id", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("bayes_factor", sa.Double(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_verdicts_first_id_second_id", "verdicts", ["first_id", "second_id"])
    op.create_table(
        "alerts",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("event_id", sa.Text(), nullable=False),
        sa.Column("created", sa.DateTime(timezone=True), nullable=False),
        sa.Column("received", sa.DateTime(timezone=True), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("alert_type", sa.Text(), nullable=False),
        sa.Column("significant", sa.Boolean(), nullable=False),
        sa.Column("detectors", sa.Text(), nullable=False),
        sa.Column("far_hz", sa.Double(), nullable=True),
        sa.Column("search_group", sa.Text(), nullable=True),
        sa.Column("pipeline", sa.Text(), nullable=True),
        sa.Column("search", sa.Text(), nullable=True),
        sa.Column("classification", sa.JSON(), nullable=False),
        sa.Column("properties", sa.JSON(), nullable=False),
        sa.Column("skymap_id", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["skymap_id"],
            ["skymaps.id"],
        ),
        sa.PrimaryKeyConstraint("digest"),
    )
    op.create_index("ix_alerts_event_id", "alerts", ["event_id"])
    op.create_table(
        "events",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("alert_type", sa.Text(), nullable=False),
        sa.Column("significant", sa.Boolean(), nullable=False),
        sa.Column("detectors", sa.Text(), nullable=False),
        sa.Column("far_hz", sa.Double(), nullable=True),
        sa.Column("search_group", sa.Text(), nullable=True),
        sa.Column("pipeline", sa.Text(), nullable=True),
        sa.Column("search", sa.Text(), nullable=True),
        sa.Column("classification", sa.JSON(), nullable=False),
        sa.Column("properties", sa.JSON(), nullable=False),
        sa.Column("skymap_id", sa.Text(), nullable=True),
        sa.Column("retracted", sa.Boolean(), nullable=False),
        sa.Column("mock", sa.Boolean(), nullable=False),
        sa.Column("pairable", sa.Boolean(), nullable=False),
        sa.Column("duplicate_of", sa.Text(), nullable=True),
        sa.Column("detector_count", sa.Integer(), nullable=False),
        sa.Column("snr", sa.Double(), nullable=True),
        sa.Column("snr_source", sa.Text(), nullable=True),
        sa.Column("mass_bins", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("rule_id", sa.Text(), nullable=True),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["skymap_id"],
            ["skymaps.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(
        "ix_events_pairable_mock_significant_rule_id",
        "events",
        ["pairable", "mock", "significant", "rule_id"],
    )
    op.create_index("ix_events_revision", "events", ["revision"])
    op.create_index("ix_events_time", "events", ["time"])
    op.create_table(
        "skymap_cells",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["id"],
            ["skymaps.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    # All public GCN users share one Kafka principal, so the group name must be unique.
    group = f"lenspair-{uuid.uuid4().hex}"
    op.bulk_insert(state, [{"id": 1, "revision": 0, "consumer_group": group}])
