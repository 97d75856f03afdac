"""Earlier releases' archives, through migration and rescoring."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command

from lenspair.archive.database import Database
from lenspair.archive.engine import alembic_config, create_engine, database_url
from lenspair.ingest.pipeline import Pipeline

FIRST = Path(__file__).with_name("1.0")
CORRECTED = {"expected_by_chance", "expected_chance_candidates"}
KILLED_AT = """
import os, sys, sqlalchemy as sa
from lenspair.archive.database import Database
kill = lambda _, cursor, sql, *rest: sys.argv[1] in sql and os.kill(os.getpid(), 9)
sa.event.listen(sa.Engine, "after_cursor_execute", kill)
Database("lenspair.db")
"""


def rows_of(path, columns=None):
    with closing(sqlite3.connect(path)) as connection:
        tables = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        columns = columns or {
            table: [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
            for (table,) in tables.fetchall()
            if table != "alembic_version"
        }
        return columns, {
            table: set(connection.execute(f"SELECT {', '.join(names)} FROM {table}"))
            for table, names in columns.items()
        }


@pytest.fixture(autouse=True)
def first_archive():
    shutil.copyfile(FIRST / "archive.sqlite", "lenspair.db")


def test_migration_changes_no_row_and_status_advises_a_rescore(cli):
    columns, before = rows_of("lenspair.db")
    assert any("lenspair rescore" in line for line in cli("status", "--json")["warnings"])
    assert rows_of("lenspair.db", columns)[1] == before
    assert "rescore" in cli("candidates", "--max-false-alarms-per-year", 1, status=1).stderr


def test_rescoring_derives_masses_and_keeps_what_users_said(cli):
    before = cli("events", "--json"), cli("candidates", "--all", "--json")
    cli("rescore")
    assert not any("rescore" in line for line in cli("status", "--json")["warnings"])
    events, candidates = cli("events", "--json"), cli("candidates", "--all", "--json")
    assert {event["chirp_mass_from"] for event in events} >= {"bins", "map"}
    (lone,) = (e for e in before[0] if len(e["detectors"]) == 1)
    lone["snr"] = pytest.approx(lone["snr"] - 1.1)
    for key in ("id", "snr", "snr_source", "skymap_id"):
        assert [e[key] for e in events if not e["duplicate_of"]] == [
            e[key] for e in before[0] if not e["duplicate_of"]
        ]
    triage = [
        {(c["first"], c["second"], c["triage"]) for c in each} for each in (before[1], candidates)
    ]
    assert triage[0] <= triage[1]


def test_without_evidence_the_numbers_are_the_first_releases(cli):
    recorded = [
        c
        for c in json.loads((FIRST / "archive.json").read_text())["candidates"]
        if not c["withdrawn"]
    ]
    cli("rescore")
    cli("rescore", "--evidence", "none")
    for now, then in zip(cli("candidates", "--json"), recorded, strict=True):
        for key in then.keys() - CORRECTED:
            inexact = isinstance(then[key], float)
            assert now[key] == (pytest.approx(then[key], rel=1e-6) if inexact else then[key]), key


def test_without_the_population_the_numbers_and_triage_are_the_second_releases(cli):
    second = FIRST.with_name("1.1")
    shutil.copyfile(second / "archive.sqlite", "lenspair.db")
    recorded = json.loads((second / "archive.json").read_text())["candidates"]
    cli("rescore")
    cli("rescore", "--evidence", "mass,signal")
    recorded = [each for each in recorded if not each["withdrawn"]]
    assert {each["triage"] for each in recorded} != {"new"}
    for now, then in zip(cli("candidates", "--json"), recorded, strict=True):
        assert all(now[key] == then[key] for key in ("first", "second", "triage"))
        for key in (k for k in then if then[k] and k.endswith(("_factor", "_threshold"))):
            assert now[key] == pytest.approx(then[key], rel=0.005), key


@pytest.mark.parametrize(
    "statement", ["DROP TABLE catalog", "INSERT INTO mass_bins", "UPDATE alembic"]
)
def test_a_kill_during_the_migration_loses_nothing(cli, statement):
    columns, before = rows_of("lenspair.db")
    killed = subprocess.run([sys.executable, "-c", KILLED_AT, statement])
    assert killed.returncode == -signal.SIGKILL
    assert rows_of("lenspair.db") == (columns, before)
    cli("events")
    assert rows_of("lenspair.db", columns)[1] == before


def test_postgresql_migrates_its_rows_too(postgres):
    url, source = postgres.new_database(), sa.create_engine("sqlite:///lenspair.db")
    target, old = create_engine(database_url(url)), sa.MetaData()
    with source.connect() as reader, target.begin() as writer:
        command.upgrade(alembic_config(writer), "0001")
        old.reflect(reader)
        for table in old.sorted_tables:
            if table.name not in ("alembic_version", "archive_state"):
                for row in reader.execute(table.select()):
                    writer.execute(
                        table.insert(), {k: v for k, v in row._asdict().items() if v is not None}
                    )
    source.dispose()
    target.dispose()
    found = []
    for location in (url, "lenspair.db"):
        with Database(location) as database, database.transaction() as tx:
            found.append(
                [
                    (tx.statements.bins(name), tx.statements.choices(name), tx.events.get(name).snr)
                    for name in tx.events.ids()
                ]
            )
    assert found[0] == found[1]
    assert any(bins for bins, *_ in found[0])


def second_release(*statements):
    shutil.copyfile(FIRST.with_name("1.1") / "archive.sqlite", "lenspair.db")
    with closing(sqlite3.connect("lenspair.db")) as connection, connection:
        for statement in statements:
            connection.execute(*statement if isinstance(statement, tuple) else [statement])


@pytest.mark.parametrize(
    ("statements", "is_held"),
    [
        ([], True),
        (["DELETE FROM outbox"], True),
        (["DELETE FROM outbox", "DELETE FROM sqlite_sequence"], False),
        (["INSERT INTO fetched_files SELECT id, 'a.json' FROM events"], False),
        (
            [
                "INSERT INTO fetched_files SELECT id, 'a.json' FROM events",
                "UPDATE alerts SET received = created",
            ],
            True,
        ),
    ],
)
def test_no_channel_holds_what_an_earlier_release_cannot_have_told_it(judge, statements, is_held):
    second_release(*statements)
    with Database("lenspair.db") as database:
        Pipeline(database, judge, subscribers={"hook": 0}).level_channels()
    assert bool(rows_of("lenspair.db")[1]["told"]) == is_held


def test_a_waiting_message_that_is_too_large_is_split_in_its_place(cli):
    pairs = [{"first": f"A{n}", "second": "B", "filler": "x" * 1500} for n in range(450)]
    body = {
        "delivery_id": "",
        "kind": "candidates",
        "new": pairs[:1],
        "updated": [],
        "withdrawn": pairs[1:],
    }
    second_release(("UPDATE outbox SET body = ? WHERE id = 1", [json.dumps(body)]))
    with Database("lenspair.db") as database, database.transaction() as tx:
        bodies = [each.body for each in tx.outbox.each(tx.outbox.ids())]
    assert [pair for each in bodies[:4] for pair in each["new"] + each["withdrawn"]] == pairs
    assert len({each["delivery_id"] for each in bodies}) == len(bodies) == 4 + 3


@pytest.mark.parametrize("release", ["1.0", "1.1", "1.2"])
def test_an_upgrade_keeps_waiting_messages_and_tells_of_no_other_pair(cli, judge, release):
    def waiting():
        with closing(sqlite3.connect("lenspair.db")) as connection:
            rows = connection.execute("SELECT channel, body FROM outbox ORDER BY id").fetchall()
        return [(channel, json.loads(body)) for channel, body in rows]

    def pairs_in(messages, *kinds):
        return {
            (p["first"], p["second"])
            for _, body in messages
            for k in kinds
            for p in body.get(k, [])
        }

    shutil.copyfile(FIRST.with_name(release) / "archive.sqlite", "lenspair.db")
    before = waiting()
    channel = before[0][0]
    cli("rescore", "--fpr", 0.2)  # This opens pairs that no channel has heard of.
    with Database("lenspair.db") as database:
        Pipeline(database, judge, subscribers={channel: 0, "another": 1e9}).level_channels()
    kept, added = waiting()[: len(before)], waiting()[len(before) :]
    assert kept == before
    assert {name for name, _ in added} <= {channel}
    known = json.loads((FIRST.with_name(release) / "archive.json").read_text())["candidates"]
    known = {(each["first"], each["second"]) for each in known}
    assert {(each["first"], each["second"]) for each in cli("candidates", "--json")} - known
    assert pairs_in(added, "new", "updated", "withdrawn") <= known
