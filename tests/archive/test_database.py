import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from lenspair.archive import schema
from lenspair.archive.database import Database
from lenspair.archive.engine import alembic_config, stored_revision
from lenspair.common.times import now
from lenspair.errors import LenspairError
from lenspair.ingest.pipeline import Pipeline
from support.alerts import alert, feed, open_pairs


def test_the_migrations_build_the_schema(either_url):
    with Database(either_url) as database, database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        head = ScriptDirectory.from_config(alembic_config(connection)).get_current_head()
    assert head == schema.REVISION


def test_a_newer_schema_is_refused(either_url):
    with Database(either_url) as database, database.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(LenspairError, match=r"newer.*upgrade lenspair"):
        Database(either_url)


def test_the_consumer_group_is_stable_and_unique(either_url):
    def group(url):
        with Database(url) as database, database.transaction() as tx:
            return tx.state.consumer_group()

    assert group(either_url) == group(either_url) != group("other.db")


def test_events_that_arrive_together_still_meet(either_url, judge, cleanup):
    pipelines = [Pipeline(cleanup.enter_context(Database(either_url)), judge) for _ in range(3)]
    together = threading.Barrier(3)

    def write(writer):
        for turn in range(5):
            record = alert(f"S{turn}w{writer}", 3 * turn + writer)
            together.wait(60)
            assert feed(pipelines[writer], record)[0].status == "stored"

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, range(3)))
    assert len(open_pairs(pipelines[0].database)) == 15 * 14 // 2


@pytest.mark.parametrize("name", ["odd #name?%20.db", "new/folder/é.db"])
def test_any_file_path_will_do(name):
    Database(name).close()
    assert Path(name).is_file()


def test_an_unusable_database_is_one_line_without_its_password(cli):
    Path("notes.db").write_text("not a database, but long enough to be taken for one" * 20)
    assert "not a database" in cli("events", "--db", "notes.db", status=1).stderr
    error = cli("events", "--db", "postgresql://me:hunter2@127.0.0.1:9/x", status=1).stderr
    assert len(error.splitlines()) == 1
    assert "hunter2" not in error


def test_an_old_sqlite_is_refused_before_anything_is_made(cli, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    error = cli("rescore", status=1).stderr
    assert all(words in error for words in ("SQLite 3.34.1", "3.35 or later", "PostgreSQL"))
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    "name", ["status", "events", "candidates", "multiplets", "overview", "quarantine"]
)
def test_reading_makes_no_archive(cli, name):
    missing = cli(name, "--db", "folder/typo.db")
    assert f"no archive at {Path('folder/typo.db').absolute()}" in missing.stderr
    assert list(Path().iterdir()) == []
    Database("lenspair.db").close()
    empty = cli(name)
    assert empty.stdout == missing.stdout
    assert "no archive" not in empty.stderr


def test_reading_adds_no_tables_to_another_database(cli, either_url):
    with Database(either_url, checked=True) as other:
        with other.engine.begin() as connection:
            connection.exec_driver_sql("CREATE TABLE notes (line TEXT)")
        assert "no archive" in cli("events", "--db", either_url).stderr
        assert sa.inspect(other.engine).get_table_names() == ["notes"]


@pytest.mark.parametrize(("running", "age_s"), [(False, 0), (True, 60)], ids=["stopped", "killed"])
def test_a_migration_waits_for_an_older_daemon_and_is_announced(cli, either_url, running, age_s):
    with Database(either_url, checked=True) as old:
        with old.engine.begin() as connection:
            command.upgrade(alembic_config(connection), "0001")
            report = {"name": "host:7", "updated": now(), "health": {"running": True}}
            connection.execute(schema.daemons.insert(), report)
        assert "older release (host:7)" in cli("events", "--db", either_url, status=1).stderr
        with old.engine.begin() as connection:
            assert stored_revision(connection) == "0001"
            gone = {"updated": now() - timedelta(seconds=age_s), "health": {"running": running}}
            connection.execute(schema.daemons.update().values(gone))
    assert f"from schema 0001 to {schema.REVISION}" in cli("events", "--db", either_url).stderr
    assert "Migrated" not in cli("events", "--db", either_url).stderr
