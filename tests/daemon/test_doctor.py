"""``lenspair doctor``, against real parts on loopback."""

import shutil
import socket
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from lenspair.archive.database import Database
from lenspair.common.times import now
from support.alerts import alert, encode, retraction
from support.kafka import TOPIC, free_port, kafka_flags
from support.processes import run_lenspair, wait_for
from support.sasl import USER, Guarded

FIRST_RELEASE = Path(__file__).parents[1] / "release" / "1.0" / "archive.sqlite"


@pytest.fixture
def doctor(cli, broker, gracedb, gwosc, monkeypatch):
    """Run it where all is well but for the flags. Return the checks, or the one that ``fails``."""
    gracedb.add_alerts(alert("S250101a"))
    monkeypatch.setenv("LENSPAIR_HTTP", "127.0.0.1:0")

    def run(*flags, fails=None):
        report = cli("doctor", *broker.flags, *flags, "--json", status=int(bool(fails)))
        checks = {check["name"]: check for check in report["checks"]}
        failed = [name for name, check in checks.items() if check["status"] == "failed"]
        assert (failed, report["healthy"]) == ([fails] if fails else [], not fails), checks
        assert all(c["cure"] for c in checks.values() if c["status"] in ("failed", "warning"))
        return checks[fails] if fails else checks

    return run


@pytest.fixture
def guarded(broker, cleanup, behind_tls, authority, monkeypatch):
    guarded = Guarded(broker, cleanup, behind_tls, authority)
    own = {"security.protocol": "sasl_ssl", "group.id": USER}
    guarded.flags = kafka_flags(guarded.options | own)
    monkeypatch.setenv("LENSPAIR_CLIENT_ID", "my-id")
    monkeypatch.setenv("LENSPAIR_CLIENT_SECRET", "my-secret")
    return guarded


def dump(path):
    with closing(sqlite3.connect(path)) as connection:
        return list(connection.iterdump())


def test_it_tries_everything_and_leaves_no_trace(doctor, broker, receiver, gwosc, monkeypatch):
    monkeypatch.setenv("LENSPAIR_WEBHOOK", receiver.url)
    monkeypatch.setenv("LENSPAIR_REACH", '{"Now": {"since": "2026-01-01", "H1": 160}}')
    broker.send(alert("A"), alert("B", 1), partition=2, timestamp=1)
    broker.send(alert("C", 2), partition=1, timestamp=2)
    checks = doctor("--kafka", "group.id=mine", "--kafka", "enable.auto.commit=true")
    assert len(checks) == 14
    assert {check["status"] for name, check in checks.items() if name != "disk"} == {"ok"}
    assert checks["newest alert"]["detail"].startswith("C, preliminary")
    assert (list(Path().iterdir()), broker.committed("mine"), receiver.attempts) == ([], 0, [])
    assert gwosc.pages == [1]


def test_it_prints_a_line_for_each(cli, monkeypatch):
    monkeypatch.setattr("lenspair.daemon.doctor.local.now", lambda: now().replace(2010, 1, 1))
    lines = cli("doctor", "--timeout", 0.5, "--no-gracedb", status=1).stdout.splitlines()
    assert len(lines) == 14
    assert lines[10].startswith("warning  table of runs: today lies in no known run")
    assert "FAILED   GWOSC" in lines[6]
    assert "Connection refused. Check gwosc_url" in lines[6]


def test_a_login_that_works(doctor, guarded):
    checks = doctor(*guarded.flags)
    assert "accepted" in checks["credentials"]["detail"]
    assert checks["newest alert"]["status"] == "ok"


def test_a_wrong_secret(doctor, guarded, monkeypatch):
    monkeypatch.setenv("LENSPAIR_CLIENT_SECRET", "hunter2")
    check = doctor(*guarded.flags, fails="credentials")
    assert "credentials were refused" in check["detail"]
    assert "LENSPAIR_CLIENT_SECRET" in check["cure"]
    assert "hunter2" not in str(check)


def test_a_group_that_is_not_allowed(doctor, guarded):
    check = doctor(*guarded.flags, "--kafka", "group.id=other", fails="newest alert")
    assert "set group.id" in check["detail"]


@pytest.mark.parametrize(
    ("server", "name"), [("broker", "broker"), ("token endpoint", "credentials")]
)
def test_an_untrusted_certificate(doctor, guarded, server, name):
    guarded.proxies[server].present("untrusted")
    check = doctor(*guarded.flags, fails=name)
    assert check["detail"].startswith(f"cannot trust the {server}")
    assert "ca.location" in check["cure"]


def test_a_closed_port(doctor):
    address = f"127.0.0.1:{free_port()}"
    check = doctor("--kafka", f"bootstrap.servers={address}", "--timeout", 2, fails="broker")
    assert address in check["detail"]
    assert "Connection refused" in check["detail"]


def test_a_missing_topic_is_not_created(doctor):
    flags = "--topic", "igwn.gwalerts", "--kafka", "allow.auto.create.topics=true"
    for _ in range(2):
        check = doctor(*flags, fails="topic igwn.gwalerts")
        assert check["detail"] == f"the broker lists no such topic, but it has {TOPIC}"


def test_a_topic_that_cannot_be_read(doctor, broker):
    broker.deny_fetches(1, count=20)
    assert "authorization failed" in doctor(fails="newest alert")["detail"]


def test_an_alert_that_cannot_be_parsed(doctor, broker):
    broker.send({"kind": "something else"})
    assert "no superevent_id" in doctor(fails="newest alert")["detail"]


@pytest.mark.parametrize(
    ("fault", "cause"), [(503, "HTTP 503"), (502, "HTTP 502"), ("hang", "timed out")]
)
def test_gracedb_is_asked_once(doctor, gracedb, fault, cause):
    gracedb.faults = [("", fault)]
    assert cause in doctor("--timeout", 3, fails="GraceDB")["detail"]
    assert len(gracedb.requests) == 1


def test_it_reads_an_alert_of_the_newest_event_that_stands(doctor, gracedb):
    gracedb.alert_name, gracedb.file_list = (
        "{id}-{n}-{type}.json",
        gracedb.FILE_LISTS["wrapped names"],
    )
    gracedb.add_alerts(*(alert(f"S{day}", day) for day in range(1, 20)), retraction("S19", 19))
    assert doctor()["GraceDB"]["detail"].startswith("S18, preliminary, sent 2025-01-19")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"S2_1_initial.json": b"{}"}, "names that lenspair does not know: S2_1_initial.json"),
        ({"bayestar.fits": b""}, "no alert that lenspair recognizes"),
        ({"S2-1-initial.json": b'{"id": "S2"}'}, "S2-1-initial.json is unusable: it has no super"),
    ],
)
def test_an_event_whose_alerts_cannot_be_had(doctor, gracedb, files, cause):
    gracedb.add_alerts(alert("S2", 1))
    gracedb.files["S2"] = files
    check = doctor(fails="GraceDB")
    assert (cause in check["detail"], "upgrade lenspair" in check["cure"]) == (True, True)


@pytest.mark.parametrize(
    "fault",
    [("/api/$", {}), ("query", {}), ("query", {"superevents": [{}]}), ("files/$", {"a": {}})],
    ids=str,
)
def test_an_answer_of_an_unknown_shape(doctor, gracedb, fault):
    gracedb.faults = [fault]
    assert "upgrade lenspair" in doctor(fails="GraceDB")["cure"]


@pytest.mark.parametrize(
    ("fields", "lack"), [({"where": None}, "no sky map"), ({"mchirp_source": [1]}, "bins")]
)
def test_an_alert_that_lacks_something(doctor, gracedb, broker, fields, lack):
    broker.send(lacking := alert("S250101a", **fields))
    gracedb.files["S250101a"] = {"S250101a-preliminary.json": encode(lacking)}
    checks = doctor()
    for check in (checks["GraceDB"], checks["newest alert"]):
        assert (check["status"], lack in check["detail"]) == ("warning", True)


def test_a_gracedb_without_events_proves_nothing(doctor, gracedb):
    gracedb.records.clear()
    assert doctor()["GraceDB"]["status"] == "warning"


@pytest.mark.parametrize(
    ("flag", "value", "name"),
    [
        ("--calibration", "typo.npz", "thresholds"),
        ("--calibration", __file__, "thresholds"),
        ("--notify", "slak://typo", "channels"),
        ("--http", "127.0.0.1:{busy}", "pages"),
    ],
)
def test_it_fails_for_the_reason_that_run_does(doctor, broker, monkeypatch, flag, value, name):
    monkeypatch.setattr("lenspair.web.server._PORT_PATIENCE_S", 0)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        flags = flag, value.format(busy=busy.getsockname()[1])
        refusal = run_lenspair("run", *broker.flags, *flags).stderr
        assert doctor(*flags, fails=name)["detail"] in refusal


def test_the_running_daemon_may_hold_its_own_port(doctor, cli, broker, start):
    flags = "--http", f"127.0.0.1:{free_port()}"
    start("run", *broker.flags, "--no-gracedb", *flags).wait_for_log("Listening")
    wait_for(lambda: cli("status", "--json")["running"])
    assert "running daemon" in doctor(*flags)["pages"]["detail"]


@pytest.mark.parametrize("name", ["GraceDB", "GWOSC"])
def test_a_site_with_an_untrusted_certificate(doctor, gwosc, behind_tls, name):
    check = doctor(f"--{name.lower()}-url", behind_tls(gwosc.url, "untrusted").url, fails=name)
    assert "not signed by a trusted authority" in check["detail"]
    assert "REQUESTS_CA_BUNDLE" in check["cure"]


@pytest.mark.parametrize("has_archive", [False, True])
def test_a_read_only_database(doctor, either_url, has_archive):
    with Database(either_url, checked=not has_archive) as database, database.connection():
        pass
    for _ in range(2):  # A table that the first trial kept would fail the second.
        assert "can be written" in doctor("--db", either_url)["database"]["detail"]
    if "://" in either_url:
        read_only = f"{either_url}?options=-c%20default_transaction_read_only%3Don"
    else:
        read_only = f"sqlite:///file:{either_url}?mode=ro&uri=true"
    assert "readonly" in doctor("--db", read_only, fails="database")["detail"].replace("-", "")


def test_an_archive_that_cannot_be_made(doctor):
    Path("file").touch()
    assert "no writable folder" in doctor("--db", "file/new.db", fails="database")["detail"]


def test_an_old_schema_is_not_migrated(doctor):
    before = dump(shutil.copyfile(FIRST_RELEASE, "lenspair.db"))
    check = doctor()["database"]
    assert (check["status"], dump("lenspair.db")) == ("warning", before)
    assert "0001" in check["detail"]


@pytest.mark.parametrize("has_archive", [False, True])
def test_an_old_sqlite(doctor, monkeypatch, has_archive):
    if has_archive:
        Database("lenspair.db").close()
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.26.0")
    check = doctor(fails="database")
    assert "SQLite 3.26.0" in check["detail"]
    assert "PostgreSQL" in check["cure"]


def test_a_full_disk(doctor, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=20_000_000))
    assert "0.02 GB free" in doctor(fails="disk")["detail"]


def test_a_clock_that_is_wrong(doctor, monkeypatch):
    monkeypatch.setattr("lenspair.daemon.doctor.sites.now", lambda: now() - timedelta(hours=3))
    assert "behind" in doctor(fails="clock")["detail"]
