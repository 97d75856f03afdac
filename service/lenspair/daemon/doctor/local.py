"""Trials of the database, the disk and the table of runs."""

import os
import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from lenspair.archive import engine
from lenspair.archive.database import Database
from lenspair.archive.schema import REVISION, archive_state
from lenspair.common.times import now
from lenspair.daemon.doctor.check import Check
from lenspair.errors import ArchiveUnavailableError, LenspairError, NotFoundError
from lenspair.settings import Settings

_LOW_BYTES, _FULL_BYTES = 10**9, 10**8


def check_database(settings: Settings, timeout_s: float) -> Iterator[Check]:
    """Open the archive and try a write that is rolled back. Nothing is created or migrated."""
    try:
        yield _try_database(settings.db, timeout_s)
    except ArchiveUnavailableError as error:
        cure = (
            "Check db, and that this user may write there: to a SQLite file and its folder, or to "
            "a running PostgreSQL server that is no read-only replica."
        )
        yield Check("database", "failed", str(error), cure)
    except (LenspairError, OSError) as error:
        # These messages give the cause first, and then any cure.
        cause, *rest = re.split(r"[.;] ", str(error), maxsplit=1)
        text = rest[0] if rest else "check the setting db"
        yield Check("database", "failed", cause, f"{text[0].upper()}{text[1:]}.")


def _try_database(location: str, timeout_s: float) -> Check:
    url = engine.database_url(location)
    try:
        database = Database(location, create=False, checked=True)
    except NotFoundError as absent:
        engine.check_sqlite()
        folder = _nearest_existing(Path(str(url.database)))
        if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
            raise ArchiveUnavailableError(f"{absent}, and {folder} is no writable folder") from None
        return Check(
            "database", "ok", f"{absent} yet; SQLite {sqlite3.sqlite_version} can make one"
        )
    with database, database.connection() as connection:
        sqlite = connection.dialect.name == "sqlite"
        limit = "PRAGMA busy_timeout" if sqlite else "SET LOCAL statement_timeout"
        connection.exec_driver_sql(f"{limit} = {round(1000 * timeout_s)}")
        if sqlite:  # Its driver would not roll back a new table.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        if (stored := engine.stored_revision(connection)) is None:
            connection.exec_driver_sql("CREATE TABLE lenspair_doctor (nothing_kept INTEGER)")
        else:
            if stored != REVISION:
                engine.check_migration(connection)
            connection.execute(archive_state.update().where(sa.false()).values(revision=0))
        version = ".".join(map(str, connection.dialect.server_version_info or ()))
    found = f"{database.name} can be written ({'SQLite' if sqlite else 'PostgreSQL'} {version})"
    if stored not in (None, REVISION):
        cure = f"Back it up: the next command that opens it migrates it to {REVISION}."
        return Check("database", "warning", f"{found}, but its schema is {stored}", cure)
    return Check("database", "ok", f"{found}; {f'schema {stored}' if stored else 'no archive yet'}")


def check_disk(settings: Settings) -> Iterator[Check]:
    """Measure the room on the fullest disk that the daemon writes to."""
    places = [settings.follow_up_dir]
    with suppress(LenspairError):  # The check of the database reports it.
        places.append(engine.file_of(engine.database_url(settings.db)))
    folders = [_nearest_existing(place) for place in places if place]
    if not folders:
        yield Check("disk", "skipped", "db names no file on this machine")
        return
    free, folder = min((shutil.disk_usage(folder).free, folder) for folder in folders)
    detail = f"{free / 1e9:,.2f} GB free at {folder}"
    if free >= _LOW_BYTES:
        yield Check("disk", "ok", detail)
    else:
        cure = "Free some room, or move to another disk: the daemon pauses when this one is full."
        yield Check("disk", "warning" if free >= _FULL_BYTES else "failed", detail, cure)


def check_runs(settings: Settings) -> Iterator[Check]:
    """See whether the detectors' ranges are known for an event that came now."""
    today = now()
    if current := [run.name for run in settings.rule.runs if run.since <= today < run.until]:
        yield Check("table of runs", "ok", f"today lies in {', '.join(current)}")
    else:
        detail = "today lies in no known run, so a new event's mass from its map is less certain"
        cure = (
            "If the detectors are observing, upgrade lenspair or add the run to the setting reach."
        )
        yield Check("table of runs", "warning", detail, cure)


def _nearest_existing(path: Path) -> Path:
    path = path.absolute()
    return next(each for each in (path, *path.parents) if os.path.exists(each))  # noqa: PTH110
