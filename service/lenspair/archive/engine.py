"""Connecting to SQLite or PostgreSQL, and keeping the schema current."""

import logging
import sqlite3
import time
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from lenspair.archive.schema import REVISION, daemons
from lenspair.common.times import now
from lenspair.errors import InputError, LenspairError

if TYPE_CHECKING:
    from alembic.config import Config

log = logging.getLogger(__name__)

_OLDEST_SQLITE = (3, 35)  # The first with RETURNING.
# A daemon reports every few seconds. One that was killed could not say that it has stopped.
_DAEMON_GONE_AFTER = timedelta(seconds=45)
_BUSY_TIMEOUT_S = 30
_MIGRATION_LOCK = int.from_bytes(b"lenspair") >> 1
# A server that vanishes without closing the connection is noticed in about half a minute.
_POSTGRES_OPTIONS = {
    "connect_timeout": "10",
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}


def database_url(location: str) -> sa.URL:
    """Understand a SQLAlchemy URL or a file path."""
    if "://" not in location:
        return sa.URL.create("sqlite", database=str(Path(location).expanduser().absolute()))
    try:
        url = sa.make_url(location)
    except (sa.exc.ArgumentError, ValueError) as error:
        raise InputError("db is neither a SQLAlchemy URL nor a file path") from error
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() not in ("sqlite", "postgresql"):
        raise InputError(f"db must be SQLite or PostgreSQL, not {url.get_backend_name()}")
    return url


def file_of(url: sa.URL) -> Path | None:
    """Return the archive's file, if it is SQLite and named by a plain path."""
    if url.get_backend_name() != "sqlite" or not url.database:
        return None
    return None if url.database.startswith((":memory:", "file:")) else Path(url.database)


def check_sqlite() -> None:
    """Refuse a SQLite so old that every write would fail, and look like an outage."""
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise LenspairError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and lenspair needs 3.35 or later. "
            "Use a Python that brings its own, such as conda's, or lenspair's container image, "
            "or set db to a PostgreSQL URL"
        )


def create_engine(url: sa.URL) -> sa.Engine:
    """Make an engine; nothing is opened yet."""
    if url.get_backend_name() == "sqlite":
        check_sqlite()
        if file := file_of(url):
            file.parent.mkdir(parents=True, exist_ok=True)
        engine = sa.create_engine(url, connect_args={"timeout": _BUSY_TIMEOUT_S})
        sa.event.listen(engine, "connect", _configure_sqlite)
        return engine
    try:
        options = {key: value for key, value in _POSTGRES_OPTIONS.items() if key not in url.query}
        engine = sa.create_engine(url, pool_pre_ping=True, connect_args=options)
    except ImportError as error:
        raise LenspairError("PostgreSQL needs lenspair's 'postgres' extra installed") from error
    if engine.driver == "psycopg":
        sa.event.listen(engine, "before_cursor_execute", _choose_format, named=True)
    return engine


def migrate(engine: sa.Engine) -> None:
    """Create the schema or bring it up to date, refusing one from a later release."""
    with engine.connect() as connection:
        if stored_revision(connection) == REVISION:
            return
    from alembic import command

    with engine.begin() as connection:
        # Of several processes that start together, one migrates and the others find it done.
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        stored = stored_revision(connection)
        if outdated := stored is not None and stored != REVISION:
            check_migration(connection)
        command.upgrade(alembic_config(connection), "head")
    if outdated:
        log.warning(
            "Migrated the archive from schema %s to %s. Earlier releases can no longer open it",
            stored,
            REVISION,
        )


def check_migration(connection: sa.Connection) -> None:
    """Refuse to change a schema that is of a later release, or that a daemon is still using."""
    from alembic.script import ScriptDirectory

    stored = stored_revision(connection)
    scripts = ScriptDirectory.from_config(alembic_config(connection)).walk_revisions()
    if stored not in {script.revision for script in scripts}:
        raise LenspairError(
            f"the archive's schema ({stored}) is newer than this release knows ({REVISION}); "
            "upgrade lenspair. The archive was not changed"
        )
    reports = connection.execute(sa.select(daemons.c.name, daemons.c.updated, daemons.c.health))
    for name, updated, health in reports.all():
        if health.get("running") and abs(now() - updated) < _DAEMON_GONE_AFTER:
            raise LenspairError(
                f"a daemon of an older release ({name}) is using the archive, and migrating its "
                f"schema from {stored} to {REVISION} would break that daemon. Stop it first; if it "
                f"was killed, wait {_DAEMON_GONE_AFTER.seconds} s. The archive was not changed"
            )


def alembic_config(connection: sa.Connection) -> "Config":
    """Point Alembic at the migrations: inside the package in a wheel, beside it in a checkout."""
    from alembic.config import Config

    package = Path(__file__).parents[1]
    installed = package / "migrations"
    folder = installed if installed.is_dir() else package.parents[1] / "migrations"
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def stored_revision(connection: sa.Connection) -> str | None:
    """Return the version of the schema; None if the database holds no archive."""
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def _choose_format(cursor: Any, context: sa.engine.ExecutionContext, **_: object) -> None:
    """Honour the option ``binary_rows``. As text, PostgreSQL sends bytes in hexadecimal."""
    if context.execution_options.get("binary_rows"):
        from psycopg.pq import Format

        cursor.format = Format.BINARY


def _configure_sqlite(connection: Any, _: object) -> None:
    # Changing the journal mode ignores the busy timeout, so a race to create the file is retried.
    deadline = time.monotonic() + _BUSY_TIMEOUT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
    # The Kafka offset follows the commit, so the commit must survive a power cut.
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA cache_size = -65536")
    # One alert in a large archive changes thousands of pages. By default some would be written
    # twice, and each commit would wait for a checkpoint, which the daemon makes between alerts.
    connection.execute("PRAGMA cache_spill = 10000")
    connection.execute("PRAGMA wal_autocheckpoint = 10000")
