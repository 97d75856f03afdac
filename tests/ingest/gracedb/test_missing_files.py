"""Files that GraceDB lists and does not give must not hold up the daemon's checks."""

import threading
from datetime import timedelta

import pytest

from lenspair.archive.database import Database
from lenspair.daemon.reconciler import Reconciler
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import load_settings
from support.alerts import START, alert, events_of

BAD = "S250101a-preliminary.json,0"


class Daemon:
    """The reconciler, on a clock that the test moves."""

    def __init__(self, pipeline, gracedb, monkeypatch):
        self.time, self.status = START + timedelta(days=10), None
        for module in (
            "daemon.reconciler",
            "ingest.gracedb.backfill",
            "ingest.gracedb.downloads",
            "archive.state",
        ):
            monkeypatch.setattr(f"lenspair.{module}.now", lambda: self.time)
        monkeypatch.setattr("lenspair.common.retrying._PAUSES_S", ())
        self._gracedb, self._pipeline = gracedb, pipeline
        self.restart()

    def restart(self):
        def warn(text):
            self.status = text

        self._reconciler = Reconciler(load_settings(), self._pipeline, threading.Event(), warn)

    def check(self, **after):
        """Return the paths that one check asks for."""
        self.time += timedelta(**after)
        self._gracedb.requests.clear()
        self._reconciler.check()
        return " ".join(self._gracedb.requests)


@pytest.fixture
def daemon(pipeline, gracedb, monkeypatch):
    gracedb.add_alerts(alert("S250101a", 0.5), alert("S250102a", 1.5))
    return Daemon(pipeline, gracedb, monkeypatch)


def warnings(caplog):
    return [record.message for record in caplog.records if "set aside" in record.message]


@pytest.mark.parametrize(
    "fault", [(BAD, 404), (BAD, 403), ("S250101a/files/$", 404), (BAD, "empty body")], ids=str
)
def test_a_missing_file_is_warned_of_once_and_retried_slowly(
    daemon, gracedb, database, caplog, fault
):
    gracedb.faults = [fault] * 100
    assert "S250102a" in daemon.check()
    assert daemon.status is None
    assert "files" not in daemon.check(minutes=5)
    retries = ["S250101a/files" in daemon.check(minutes=minutes) for minutes in (6, 30, 31, 300)]
    assert retries == [True, False, True, False]
    daemon.restart()
    assert "S250101a-prel" not in daemon.check()
    (warning,) = warnings(caplog)
    assert "S250101a" in warning

    gracedb.faults = []
    daemon.check(days=60)
    assert list(events_of(database)) == ["S250101a", "S250102a"]
    assert "files" not in daemon.check(days=2)


def test_a_server_error_on_one_file_is_an_outage_only_at_first(daemon, gracedb, caplog):
    gracedb.faults = [(BAD, 500)] * 100
    for _ in range(2):
        assert "S250102a/files" in daemon.check(minutes=5)
        assert "HTTP 500" in daemon.status
    daemon.check(minutes=5)
    assert (daemon.status, len(warnings(caplog))) == (None, 1)
    assert "files" not in daemon.check(minutes=5)


@pytest.mark.parametrize("gone", ["file", "event"])
def test_what_is_no_longer_listed_is_forgotten(daemon, gracedb, database, gone):
    gracedb.faults = [(BAD, 404)]
    daemon.check()
    if gone == "file":
        gracedb.files["S250101a"].clear()
    else:
        del gracedb.records["S250101a"]
    daemon.check(days=1)
    with database.transaction() as tx:
        assert tx.state.missing("S250101a") == []


def test_the_command_asks_at_once_for_what_the_daemon_put_off(
    cli, gracedb, either_url, judge, monkeypatch
):
    gracedb.add_alerts(alert("S250101a", 0.5))
    gracedb.faults = [(BAD, 404)] * 2
    with Database(either_url) as database:
        Daemon(Pipeline(database, judge), gracedb, monkeypatch).check()
        assert "HTTP 404" in cli("backfill", "--db", either_url, status=1).stderr
        assert cli("backfill", "--db", either_url, "--json")["stored"] == 1
        with database.transaction() as tx:
            assert tx.state.missing("S250101a") == []
