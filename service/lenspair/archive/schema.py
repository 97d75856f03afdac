"""The tables. docs/database.md describes them for people who query in SQL."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter

from lenspair.events.masses.posterior import Interval, Posterior
from lenspair.scoring.factors import OPTIONAL_FACTORS

REVISION = "0004"
"""The newest migration."""

metadata = sa.MetaData(naming_convention={"ix": "ix_%(table_name)s_%(column_0_N_name)s"})


class UtcTime(sa.TypeDecorator[datetime]):
    """An aware time. SQLite has no time zones, so it holds UTC."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.replace(tzinfo=value.tzinfo or UTC).astimezone(UTC)


class Typed(sa.TypeDecorator[Any]):
    """A dataclass or a named tuple, as JSON."""

    impl = sa.JSON(none_as_null=True)
    cache_ok = True

    def __init__(self, kind: type) -> None:
        super().__init__()
        self.kind, self._adapter = kind, TypeAdapter[Any](kind)

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> Any:
        return value and self._adapter.dump_python(value, mode="json")

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> Any:
        return value and self._adapter.validate_python(value)


def _required(name: str, kind: Any, *constraints: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, *constraints, nullable=False, **options)


def _flag(name: str) -> sa.Column[bool]:
    return _required(name, sa.Boolean, server_default=sa.false())


def _statement_columns() -> list[sa.Column[Any]]:
    """What both an alert and the event made from it say."""
    return [
        _required("alert_type", sa.Text),
        _required("significant", sa.Boolean),
        _required("detectors", sa.Text),
        sa.Column("far_hz", sa.Double),
        sa.Column("search_group", sa.Text),
        sa.Column("pipeline", sa.Text),
        sa.Column("search", sa.Text),
        _required("classification", sa.JSON),
        _required("properties", sa.JSON),
        sa.Column("skymap_id", sa.Text, sa.ForeignKey("skymaps.id")),
        sa.Column("map_kind", sa.Text),
    ]


archive_state = sa.Table(
    "archive_state",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    _required("revision", sa.BigInteger),
    _required("consumer_group", sa.Text),
    sa.Column("reconciled_until", UtcTime),
    sa.Column("rescoring_at", UtcTime),
    sa.Column("rescoring_by", sa.Text),
)

stale = sa.Table(
    "stale",
    metadata,
    sa.Column("event_id", sa.Text, primary_key=True),
    _flag("announce"),
    sa.Column("claim", sa.BigInteger),
)

skymaps = sa.Table(
    "skymaps",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _required("area90_deg2", sa.Double),
    sa.Column("log_bsn", sa.Double),
    sa.Column("distance_mpc", sa.Double),
    sa.Column("distance_sd_mpc", sa.Double),
    _required("downsampled", sa.LargeBinary),
    sa.Column("distance_quantiles_mpc", sa.JSON(none_as_null=True)),
)

# Apart from skymaps, so that loading the screen does not page through the full maps.
skymap_cells = sa.Table(
    "skymap_cells",
    metadata,
    sa.Column("id", sa.Text, sa.ForeignKey("skymaps.id"), primary_key=True),
    _required("packed", sa.LargeBinary),
)

alerts = sa.Table(
    "alerts",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    _required("event_id", sa.Text, index=True),
    _required("created", UtcTime),
    _required("received", UtcTime),
    sa.Column("time", UtcTime),
    *_statement_columns(),
    sa.Column("map_name", sa.Text),
    sa.Column("origin", sa.Text),
)

mass_bins = sa.Table(
    "mass_bins",
    metadata,
    sa.Column("event_id", sa.Text, primary_key=True),
    sa.Column("digest", sa.Text, primary_key=True),
    _required("edges", sa.JSON),
    _required("probabilities", sa.JSON),
    _required("from_samples", sa.Boolean),
    _required("version", sa.Integer),
    sa.Column("alert_digest", sa.Text),
)

samples = sa.Table(
    "samples",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("time", UtcTime, index=True),
    sa.Column("name", sa.Text, index=True),
    _required("posterior", Typed(Posterior)),
    _required("count", sa.Integer),
    _required("prior", sa.Text),
    sa.Column("label", sa.Text),
    sa.Column("origin", sa.Text),
    sa.Column("chosen", UtcTime),
)

user_choices = sa.Table(
    "user_choices",
    metadata,
    sa.Column("event_id", sa.Text, primary_key=True),
    sa.Column("snr", sa.Double),
    sa.Column("chirp_mass", sa.Double),
    sa.Column("skymap_id", sa.Text),
)

removals = sa.Table(
    "removals",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("event_id", "kind", "key")),
    _required("time", UtcTime),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("time", UtcTime, index=True),
    *_statement_columns(),
    _required("retracted", sa.Boolean),
    _required("mock", sa.Boolean),
    _required("pairable", sa.Boolean),
    sa.Column("duplicate_of", sa.Text),
    _required("detector_count", sa.Integer),
    sa.Column("snr", sa.Double),
    sa.Column("snr_source", sa.Text),
    sa.Column("mass_bins", sa.JSON(none_as_null=True)),
    sa.Column("rule_id", sa.Text),
    _required("revision", sa.BigInteger, index=True),
    sa.Column("aliases", sa.Text),
    sa.Column("p_astro", sa.Double),
    sa.Column("chirp_mass", sa.Double),
    sa.Column("chirp_mass_low", sa.Double),
    sa.Column("chirp_mass_high", sa.Double),
    sa.Column("chirp_mass_from", sa.Text),
    sa.Column("mass_grade", sa.Integer),
    sa.Column("mass_likelihood", sa.LargeBinary),
    sa.Column("signal_key", sa.Text, index=True),
    sa.Column("omitted_by", sa.Text),
    sa.Column("reach_ratio", sa.Double),
    sa.Column("posterior", Typed(Posterior)),
    sa.Index(None, "pairable", "mock", "significant", "rule_id"),
)

rules = sa.Table(
    "rules",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _required("settings", sa.JSON),
    _required("calibration", sa.JSON),
)

candidates = sa.Table(
    "candidates",
    metadata,
    sa.Column("first_id", sa.Text, primary_key=True),
    sa.Column("second_id", sa.Text, primary_key=True, index=True),
    _required("second_time", UtcTime),
    _required("delay_s", sa.Double),
    _required("posterior_overlap", sa.Double),
    _required("npo", sa.Double),
    _required("cr90", sa.Double),
    _required("cross_hpd", sa.Double),
    _required("sky_bayes_factor", sa.Double),
    _required("delay_bayes_factor", sa.Double),
    _required("bayes_factor", sa.Double),
    _required("npo_threshold", sa.Double),
    _required("cr90_threshold", sa.Double),
    _required("cross_hpd_threshold", sa.Double),
    _required("sky_bayes_factor_threshold", sa.Double),
    sa.Column("bayes_factor_threshold", sa.Double),
    _required("false_positive_probability", sa.Double),
    _required("clamped", sa.Boolean),
    _required("routes", sa.Text),
    _required("rule_id", sa.Text),
    _required("withdrawn", sa.Boolean),
    _required("triage", sa.Text, server_default="new"),
    sa.Column("triaged_bayes_factor", sa.Double),
    sa.Column("ln_coherence_ratio", sa.Double),
    _required("revision", sa.BigInteger),
    sa.Column("lensing_probability", sa.Double),
    sa.Column("pair_id", sa.Text, index=True),
    # Nothing reads these three, which hold what earlier releases stored.
    _required("announced_bayes_factor", sa.Double, default=0),
    _required("best_bayes_factor", sa.Double, default=0),
    sa.Column("lowest_false_alarm_rate", sa.Double),
    *(_required(factor.column, sa.Double, server_default="1") for factor in OPTIONAL_FACTORS),
)

# One index for each order of listing. Each carries the columns that lists filter by, so that even
# a filter that matches nothing reads no rows.
_rank, _time = candidates.c.bayes_factor, candidates.c.second_time
_flags = [candidates.c[name] for name in ("withdrawn", "routes", "triage", "lensing_probability")]
sa.Index("ix_candidates_rank", _rank, _time, *_flags)
sa.Index("ix_candidates_newest", _time, _rank, *_flags)
sa.Index(
    "ix_candidates_chance", candidates.c.false_positive_probability, _rank.desc(), _time, *_flags
)

# Nearly every candidate is new, so indexing only the others costs the alert path nothing.
IS_TRIAGED = sa.text("triage != 'new'")
sa.Index(
    None,
    candidates.c.triage,
    candidates.c.bayes_factor,
    sqlite_where=IS_TRIAGED,
    postgresql_where=IS_TRIAGED,
)

verdicts = sa.Table(
    "verdicts",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _required("first_id", sa.Text),
    _required("second_id", sa.Text),
    _required("status", sa.Text),
    _required("note", sa.Text),
    _required("author", sa.Text),
    sa.Column("bayes_factor", sa.Double),
    _required("time", UtcTime),
    sa.Column("ln_coherence_ratio", sa.Double),
    sa.Column("ln_coherence_ratio_error", sa.Double),
    sa.Column("method", sa.Text),
    sa.Column("link", sa.Text),
    sa.Index(None, "first_id", "second_id"),
)

outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _required("channel", sa.Text, index=True),
    _required("created", UtcTime),
    _required("due", UtcTime),
    _required("attempts", sa.Integer),
    _required("refused", sa.Boolean),
    sa.Column("last_error", sa.Text),
    _required("body", sa.Text),
    _flag("may_have_arrived"),
    sqlite_autoincrement=True,
)

channels = sa.Table(
    "channels",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("digest_until", UtcTime),
)


def _told_columns() -> list[sa.schema.SchemaItem]:
    """The ids lead to the pair's row in candidates. The names are the ids as they were told."""
    names = "first_id", "second_id", "first_name", "second_name"
    return [
        *(_required(name, sa.Text) for name in names),
        sa.Column("bayes_factor", sa.Double),
        sa.Index(None, "second_id", "first_id"),
    ]


told = sa.Table(
    "told",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("pair_id", "channel")),
    *_told_columns(),
    sa.Column("lensing_probability", sa.Double),
    _flag("withdrawn"),
    _required("triage", sa.Text, server_default="new"),
    sa.Column("ln_coherence_ratio", sa.Double),
)

told_before_upgrade = sa.Table(
    "told_before_upgrade",
    metadata,
    sa.Column("pair_id", sa.Text, primary_key=True),
    *_told_columns(),
    _required("best_bayes_factor", sa.Double),
    sa.Column("lowest_false_alarm_rate", sa.Double),
)

quarantine = sa.Table(
    "quarantine",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _required("digest", sa.Text, unique=True),
    _required("received", UtcTime),
    _required("source", sa.Text),
    _required("reason", sa.Text),
    _required("payload", sa.LargeBinary),
    sqlite_autoincrement=True,
)

catalog = sa.Table(
    "catalog",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    _required("time", UtcTime, index=True),
    sa.Column("snr", sa.Double),
    sa.Column("version", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("chirp_mass", sa.Double),
    sa.Column("chirp_mass_sd", sa.Double),
    sa.Column("p_astro", sa.Double),
    sa.Column("detectors", sa.Text),
    sa.Column("gracedb_id", sa.Text),
    sa.Column("catalog", sa.Text, primary_key=True, server_default=""),
    sa.Column("source", sa.Text, primary_key=True, server_default="unnamed"),
    sa.Column("chi_eff", Typed(Interval)),
)

catalog_sources = sa.Table(
    "catalog_sources",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _required("name", sa.Text),
    _required("loaded", UtcTime),
)

catalog_coverage = sa.Table(
    "catalog_coverage",
    metadata,
    sa.Column("source", sa.Text, primary_key=True),
    sa.Column("catalog", sa.Text, primary_key=True),
    _required("since", UtcTime),
    _required("until", UtcTime),
)

chance = sa.Table(
    "chance",
    metadata,
    sa.Column("rule_id", sa.Text, primary_key=True),
    sa.Column("mock", sa.Boolean, primary_key=True),
    _required("revision", sa.BigInteger),
    _required("curves", sa.JSON),
)

fetched_files = sa.Table(
    "fetched_files",
    metadata,
    sa.Column("event_id", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
)

missing_files = sa.Table(
    "missing_files",
    metadata,
    sa.Column("event_id", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    _required("attempts", sa.Integer),
    _required("due", UtcTime),
    _required("reason", sa.Text),
)

daemons = sa.Table(
    "daemons",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    _required("updated", UtcTime),
    _required("health", sa.JSON),
)
