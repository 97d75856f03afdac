"""The same archive in PostgreSQL, and as the first release stored it."""

import hashlib
import shutil
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
from alembic import command

from lenspair.archive.database import Database
from lenspair.archive.engine import alembic_config, create_engine, database_url
from lenspair.archive.schema import metadata
from support.postgres import Postgres

_ORIGINAL = "SELECT digest, event_id, created, skymap_id FROM alerts", "SELECT * FROM skymap_cells"
OPEN_CANDIDATES = "SELECT first_id, second_id, bayes_factor FROM candidates WHERE NOT withdrawn"


@contextmanager
def in_postgresql(archive: Path) -> Iterator[str]:
    """Copy an archive into a new server with default settings, and yield its URL on loopback."""
    with closing(Postgres(fsync=True)) as server:
        url = server.new_database()
        with (
            Database(str(archive)) as source,
            Database(url) as target,
            source.engine.connect() as reader,
            target.engine.begin() as writer,
        ):
            for table in metadata.sorted_tables:
                writer.execute(table.delete())
                for rows in reader.execute(table.select()).mappings().partitions(500):
                    writer.execute(table.insert(), rows)
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("VACUUM ANALYZE")
            connection.execute("CHECKPOINT")
        yield url


def as_first_release(archive: Path, copy: Path) -> None:
    """Copy what schema 0001 has columns for."""
    engine = create_engine(database_url(str(copy)))
    with engine.begin() as connection:
        command.upgrade(alembic_config(connection), "0001")
    engine.dispose()
    with closing(sqlite3.connect(copy)) as connection, connection:
        connection.execute("ATTACH ? AS new", [str(archive)])
        for table in metadata.tables:
            if columns := ", ".join(
                row[1] for row in connection.execute(f"PRAGMA main.table_info({table})")
            ):
                connection.execute(
                    f"REPLACE INTO main.{table} ({columns}) SELECT {columns} FROM new.{table}"
                )


def digest(archive: Path, *queries: str) -> str:
    total = hashlib.sha256()
    with closing(sqlite3.connect(archive)) as connection:
        for query in queries:
            for row in connection.execute(f"{query} ORDER BY 1, 2"):
                total.update(b"".join(v if isinstance(v, bytes) else repr(v).encode() for v in row))
    return total.hexdigest()


def upgrade(archive: Path) -> dict[str, object]:
    """Time migration and rescoring; then do both again, killed twice on the way, and compare."""
    whole, killed = archive.with_name("whole.db"), archive.with_name("killed.db")
    as_first_release(archive, whole)
    shutil.copy(whole, killed)
    original, rescore = (
        digest(whole, *_ORIGINAL),
        [sys.executable, "-m", "lenspair", "rescore", "--db"],
    )
    began = time.perf_counter()
    Database(str(whole)).close()
    migrated = time.perf_counter()
    subprocess.run([*rescore, whole], check=True, capture_output=True)
    rescore_s = time.perf_counter() - migrated
    for share in (0.1, 0.4):
        with subprocess.Popen([*rescore, killed], stderr=subprocess.DEVNULL) as process:
            time.sleep(share * rescore_s)
            assert process.poll() is None
            process.kill()
    subprocess.run([*rescore, killed], check=True, capture_output=True)
    same = digest(killed, *_ORIGINAL) == original and digest(killed, OPEN_CANDIDATES) == digest(
        whole, OPEN_CANDIDATES
    )
    whole.unlink()
    killed.unlink()
    return {"migrate_s": migrated - began, "rescore_s": rescore_s, "same_after_kills": same}
