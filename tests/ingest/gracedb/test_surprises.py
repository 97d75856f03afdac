"""When GraceDB or an alert stops making sense, the command and `status` both say so."""

import logging
import threading
from datetime import timedelta
from pathlib import Path

import pytest

from lenspair.common.times import format_time, now
from lenspair.daemon.reconciler import Reconciler
from lenspair.settings import load_settings
from support.alerts import alert, encode, events_of, feed, retraction
from support.files import bare, dated_map
from support.processes import QUIET

JULY = 200  # A day on which bins were public.
BINS = {"bin_edges": [11, 22, 44], "probabilities": [0.5, 0.5]}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("lenspair.common.retrying._PAUSES_S", ())


@pytest.fixture
def status(cli):
    """Give the warnings, but for the advice to fill an empty archive."""
    return lambda: " ".join(w for w in cli("status", "--json")["warnings"] if "is empty" not in w)


@pytest.fixture(params=["backfill", "the daemon's check"])
def fetch(request, cli, gracedb, pipeline, caplog, monkeypatch):
    """Give a way to fetch from GraceDB that returns what the user was told."""
    settings = load_settings(reconcile_days=10_000)
    # Each command replaces the root's handlers.
    monkeypatch.setattr(logging.getLogger("lenspair.daemon"), "handlers", [caplog.handler])

    def check(exit_status):
        caplog.clear()
        Reconciler(settings, pipeline, threading.Event(), print).check()
        return " ".join(each.message for each in caplog.records if each.levelname == "WARNING")

    def backfill(exit_status):
        return cli("backfill", status=exit_status).stderr

    return backfill if request.param == "backfill" else check


@pytest.mark.parametrize(
    ("name", "has_map", "exit_status"),
    [
        ("{id}_{type}_v{n}.json", True, 1),
        ("{id}-{n}.json.gz", True, 1),
        ("notice-{n}.avro", True, 1),
        ("{n}.msgpack", False, 1),
        ("{n}.msgpack", True, 0),
    ],
)
def test_alerts_under_names_that_are_neither_old_nor_new(
    fetch, gracedb, status, name, has_map, exit_status
):
    gracedb.alert_name = name
    gracedb.add_alerts(alert("S250101a"))
    if has_map:
        gracedb.add_file("S250101a", "bayestar.multiorder.fits", dated_map(0))
    file = name.format(id="S250101a", n=1, type="preliminary")
    assert file in fetch(exit_status)
    assert file in status()

    gracedb.files["S250101a"] = {"S250101a-1-preliminary.json": encode(alert("S250101a"))}
    assert (fetch(0), status()) == ("", "")


def test_one_unknown_name_among_known_ones(fetch, gracedb, status, database):
    gracedb.add_alerts(alert("S1"))
    for usual in ("S1-1-Preliminary.xml", "S1.p_astro.json", "vectors-S1.json", "initial.data"):
        gracedb.add_file("S1", usual, b"{}")
    assert (fetch(0), status()) == ("", "")
    gracedb.add_file("S1", "S1-2-revision.json", b"{}")
    assert "S1-2-revision.json" in fetch(1)
    assert "S1-2-revision.json" in status()
    assert list(events_of(database)) == ["S1"]


def test_many_such_events_hide_no_later_one(fetch, gracedb, status, database):
    gracedb.alert_name = "{id}.json"
    gracedb.add_alerts(*(alert(f"S{day}", day) for day in range(8)))
    gracedb.alert_name = "{id}-{type}.json"
    gracedb.add_alerts(alert("S9", 9))
    fetch(1)
    assert list(events_of(database)) == ["S9"]
    assert "3 more files" in status()


def test_the_daemon_logs_a_surprise_once(gracedb, pipeline, caplog):
    gracedb.add_event("S1", format_time(now() - timedelta(hours=1)))
    reconciler = Reconciler(load_settings(), pipeline, threading.Event(), print)
    for _ in range(2):
        reconciler.check()
    assert caplog.text.count("For S1, GraceDB lists no files") == 1


def test_no_files_are_expected_of_a_new_or_retracted_event(fetch, gracedb, status):
    gracedb.add_event("S1", format_time(now() - timedelta(minutes=1)))
    gracedb.add_event("S2", labels=["ADVNO"])
    assert "GraceDB lists" not in fetch(0) + status()


@pytest.mark.parametrize(
    ("path", "answer"),
    [
        ("files/$", {"results": [{"name": "S1-initial.json"}], "links": {}}),
        ("files/$", {"files": [{"path": "S1-initial.json"}]}),
        ("files/$", [1, 2]),
        ("query", {"results": []}),
        ("query", {"superevents": {"S1": {}}}),
        ("query", []),
    ],
    ids=str,
)
def test_a_list_of_an_unknown_shape(cli, fetch, gracedb, status, path, answer):
    gracedb.add_alerts(alert("S250101a"))
    gracedb.faults = [(path, answer)]
    assert "a shape that lenspair does not know" in fetch(1)
    assert "a shape that lenspair does not know" in status()
    cli("backfill")
    assert status() == ""


@pytest.mark.parametrize("change", [{"labels": [{"name": "ADVNO"}]}, {"superevent_id": None}])
def test_a_record_of_an_unknown_shape(fetch, gracedb, status, database, change):
    gracedb.add_alerts(alert("S1"), alert("S2", 1))
    record = gracedb.records["S1"]
    gracedb.records["S1"] = record | change
    assert "in a form that lenspair cannot read" in fetch(1)
    assert "in a form that lenspair cannot read" in status()
    assert list(events_of(database)) == ["S2"]
    gracedb.records["S1"] = record
    assert (fetch(0), status()) == ("", "")


def test_a_file_that_is_set_aside(fetch, gracedb, status):
    gracedb.add_alerts(alert("S250101a"))
    gracedb.faults = [("preliminary", 404)]
    assert "HTTP 404" in fetch(1)
    assert "S250101a-preliminary.json,0 (HTTP 404)" in status()


LINKED = {"urls": {"skymap": "https://gracedb.invalid/files/bayestar.multiorder.fits,0"}}
MAPLESS_UPDATE = alert("S1", where=None, kind="UPDATE", after_s=900)
NO_MAP, NO_BINS, BAD_BINS = "without its sky map for S1", "bins have come for S1", "no usable"


@pytest.mark.parametrize(
    ("alerts", "warning"),
    [
        ([alert("S1", where=None)], NO_MAP),
        ([alert("S1"), MAPLESS_UPDATE], NO_MAP),
        ([alert("S1"), alert("S1", where=None, after_s=300) | LINKED], NO_MAP),
        ([alert("S1", where=None, kind="EARLYWARNING") | LINKED], NO_MAP),
        ([alert("S1", where=None, kind="EARLYWARNING")], None),
        ([alert("S1", where=None), alert("S1", after_s=300)], None),
        ([MAPLESS_UPDATE, retraction("S1")], None),
        ([alert("S1", JULY, kind="INITIAL")], NO_BINS),
        ([alert("S1", JULY, kind="INITIAL", mchirp_source=BINS)], None),
        ([alert("S1", JULY, kind="INITIAL", group="Burst")], None),
        ([alert("S1", 0, kind="INITIAL")], None),
        ([alert("S1", JULY, mchirp_source={"bin_edges": [], "probabilities": []})], None),
        ([alert("S1", mchirp_source=BINS | {"probabilities": [1]})], BAD_BINS),
        ([alert("S1", mchirp_source={"edges": [11, 22], "shares": [1]})], BAD_BINS),
        ([alert("S1", mchirp_source="11 to 22")], BAD_BINS),
    ],
)
@pytest.mark.parametrize("command", ["ingest", "backfill"])
def test_an_alert_that_lacks_its_map_or_its_bins(cli, gracedb, status, command, alerts, warning):
    gracedb.add_alerts(*alerts)
    Path("alerts.json").write_bytes(encode(alerts))
    result = cli("ingest", "alerts.json") if command == "ingest" else cli("backfill")
    assert f"stored {len(alerts)}" in result.stdout.lower()
    for said in (result.stderr, status()):
        assert warning in said if warning else said == ""


def test_a_gap_shows_until_it_is_filled_or_a_month_old(cli, either_url, gracedb, monkeypatch):
    def warnings():
        return cli("status", "--json")["warnings"]

    monkeypatch.setenv("LENSPAIR_DB", either_url)
    gracedb.add_alerts(alert("S1", JULY, None, "INITIAL", mchirp_source=[1]))
    cli("backfill")
    assert len(warnings()) == 3
    with monkeypatch.context() as later:
        later.setattr("lenspair.archive.gaps.now", lambda: now() + timedelta(days=31))
        assert warnings() == []
    mended = encode(alert("S1", JULY, None, "INITIAL", mchirp_source=BINS))
    gracedb.files["S1"]["S1-initial.json,0"] = mended
    cli("backfill")
    assert len(warnings()) == 1
    cli("ingest", bare("map.fits", JULY), "--id", "S1")
    assert warnings() == []


def test_the_daemon_logs_an_alert_without_its_map(pipeline, broker, start):
    feed(pipeline, alert("S1", where=None))
    start("run", *broker.flags, *QUIET).wait_for_log(NO_MAP)
