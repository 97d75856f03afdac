import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from lenspair.archive.database import Database
from lenspair.ingest.pipeline import Pipeline
from support.alerts import (
    ELSEWHERE,
    HERE,
    alert,
    at,
    contents,
    crowd,
    encode,
    events_of,
    feed,
    open_pairs,
    retraction,
)
from support.maps import blob, flat_blob, multiorder_fits, public, table_fits
from support.tls import BAD_CERTIFICATES


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr("lenspair.common.retrying._PAUSES_S", (0, 0, 0))


def downloads(gracedb):
    return [path for path in gracedb.requests if "," in path]


def test_backfill_equals_the_stream_and_fetches_nothing_twice(
    cli, gracedb, database, judge, receiver
):
    # Eleven versions, because GraceDB sorts ",10" before ",2".
    versions = [alert("S250201a", 31, (3 * n, 0, 8), after_s=n) for n in range(11)]
    alerts = [*crowd(8), *versions, retraction("S250102a", 300)]
    gracedb.add_alerts(*alerts, alert("S250301a", 60, significant=False))
    Path("lenspair.toml").write_text(f'webhook = "{receiver.url}"')
    assert cli("backfill", "--json")["stored"] == len(alerts)
    with Database("stream.db") as stream:
        feed(Pipeline(stream, judge), *alerts)
        assert contents(database) == contents(stream)
    assert receiver.attempts == []

    gracedb.requests.clear()
    cli("backfill", "--low-significance", "--announce")
    assert downloads(gracedb) == ["/api/superevents/S250301a/files/S250301a-preliminary.json,0"]
    assert [body["event"] for body in receiver.bodies()] == ["S250301a"]


def test_an_event_promoted_by_hand_is_significant(cli, gracedb, database):
    gracedb.add_alerts(alert("S1", significant=False), alert("S2", 1, significant=False))
    gracedb.add_alerts(alert("S2", 1, kind="INITIAL", after_s=3600))
    gracedb.records["S2"]["labels"].append("ADVOK")
    cli("backfill")
    assert {name: e["significant"] for name, e in events_of(database).items()} == {"S2": True}


def test_by_run_or_by_dates(cli, gracedb, database):
    gracedb.add_alerts(alert("S1", -400), alert("S2", 0), alert("S3", 100))
    cli("backfill", "--run", "o4b")
    assert list(events_of(database)) == ["S2"]
    cli("backfill", "--since", "2025-02-01", "--until", "1447516818")
    assert list(events_of(database)) == ["S2", "S3"]
    assert "O4a" in cli("backfill", "--run", "O9", status=1).stderr


def test_o3_falls_back_to_bare_maps_and_to_labels(cli, gracedb, database):
    for day, name in enumerate(("S190501a", "S190502a", "S190503a")):
        gracedb.add_event(name, at(day - 2072), labels=["ADVNO" if day == 2 else "ADVOK"])
        gracedb.add_file(name, f"{name}-1-Preliminary.xml", b"<VOEvent/>")
        gracedb.add_file(name, "combined-ext.multiorder.fits", multiorder_fits(blob(*ELSEWHERE)))
    for where in (ELSEWHERE, HERE):
        gracedb.add_file("S190501a", "bayestar.multiorder.fits", multiorder_fits(blob(*where)))
    # Larger, once expanded, than the map in an alert may be.
    probability = np.repeat(flat_blob(*HERE) / 256, 256)
    layers = {"PROB": probability, "DISTMU": np.zeros((len(probability), 5))}
    flat = table_fits(layers, ORDERING="NESTED")
    gracedb.add_file("S190502a", "bayestar.fits.gz", gzip.compress(flat, 1))
    cli("backfill", "--run", "O3")
    assert open_pairs(database) == {("S190501a", "S190502a")}
    assert events_of(database)["S190502a"]["detectors"] == ["H1", "L1"]
    assert events_of(database)["S190503a"]["retracted"]


def test_a_retraction_label_withdraws_what_was_fetched_before(cli, gracedb, database):
    gracedb.add_alerts(alert("S1"), alert("S2", 1))
    cli("backfill")
    gracedb.records["S2"]["labels"].append("ADVNO")
    assert cli("backfill", "--json")["candidates"] == 0
    assert cli("backfill", "--json")["stored"] == 0


@pytest.mark.parametrize(
    "fault",
    [
        ("start=3", 429),
        ("start=3", 502),
        ("start=3", "empty page"),
        ("start=3", "empty body"),
        ("/api/$", 500),
        ("S250103a/files/$", 409),
        ("S250103a-prel", 429),
        ("S250103a-prel", "cut off"),
        ("S250103a-prel", "cut off silently"),
        ("S250103a-prel", "hang"),
    ],
    ids=str,
)
def test_a_passing_fault_loses_nothing(cli, gracedb, database, fault, monkeypatch):
    monkeypatch.setenv("LENSPAIR_GRACEDB_TIMEOUT_S", "1")
    gracedb.add_alerts(*crowd(7))
    gracedb.faults = [fault] * 2
    cli("backfill")
    assert (len(events_of(database)), gracedb.faults) == (7, [])
    assert cli("quarantine", "--json") == []


@pytest.mark.parametrize(
    "fault",
    [
        ("start=3", "empty page"),
        ("start=3", 503),
        ("S250103a-prel", "cut off"),
        ("S250103a-prel", "cut off silently"),
    ],
    ids=str,
)
def test_a_lasting_fault_is_reported_and_the_next_run_mends_it(cli, gracedb, database, fault):
    gracedb.add_alerts(*crowd(7))
    gracedb.faults = [fault] * 100
    assert "error" in cli("backfill", status=1).stderr
    assert 3 <= len(events_of(database)) < 7
    gracedb.faults = []
    cli("backfill")
    assert len(events_of(database)) == 7


def test_mass_bins_come_with_the_event(cli, gracedb):
    gracedb.add_alerts(
        *(alert(name, day, cards={"DISTMEAN": 2000.0}) for day, name in enumerate(("S1", "S2")))
    )
    for name in ("S1", "S2"):
        gracedb.add_file(
            name, "mchirp_source.json", encode({"bin_edges": [11, 22, 44], "probabilities": [0, 1]})
        )
    cli("backfill")
    assert cli("compare", "S1", "S2", "--json")["context"]["chirp_mass_agreement"] == pytest.approx(
        1
    )


@pytest.mark.parametrize(("probability", "broken"), [(float("nan"), False), ("text", True)])
def test_empty_bins_are_fetched_once_and_broken_ones_again(cli, gracedb, probability, broken):
    gracedb.add_alerts(alert("S1"))
    bins = {"bin_edges": [11, 22], "probabilities": [probability]}
    gracedb.add_file("S1", "mchirp_source.json", encode(bins))
    for _ in range(2):
        gracedb.requests.clear()
        cli("backfill", status=int(broken))
    assert any("mchirp_source" in path for path in gracedb.requests) == broken


def test_both_files_of_mass_bins_are_fetched_at_their_newest(cli, gracedb, database):
    gracedb.add_alerts(alert("S1"))
    for name in ("mchirp_source.json", "mchirp_source.json", "mchirp_source_PE.json"):
        gracedb.add_file("S1", name, encode({"bin_edges": [11, 22], "probabilities": [1]}))
    cli("backfill")
    with database.transaction() as tx:
        fetched = {(bins.from_samples, bins.version) for bins in tx.statements.bins("S1")}
    assert fetched == {(False, 1), (True, 0)}


def test_over_tls_no_link_leads_back_to_plain_http(cli, gracedb, behind_tls):
    gracedb.add_alerts(*crowd(4))
    proxy = behind_tls(gracedb.url)
    assert cli("backfill", "--gracedb-url", f"{proxy.url}/api/", "--json")["stored"] == 4
    assert gracedb.hosts == {proxy.address}


@pytest.mark.parametrize("certificate", BAD_CERTIFICATES)
def test_a_bad_certificate_is_refused_with_the_cause(cli, gracedb, behind_tls, certificate):
    proxy = behind_tls(gracedb.url, certificate)
    result = cli("backfill", "--gracedb-url", f"{proxy.url}/api/", status=1)
    assert BAD_CERTIFICATES[certificate] in result.stderr
    assert gracedb.requests == []


def test_a_real_listing(cli, gracedb):
    records = json.loads((public("gracedb/superevents.json")).read_text())["superevents"]
    for record in records:
        gracedb.records[record["superevent_id"]], gracedb.files[record["superevent_id"]] = (
            record,
            {},
        )
    assert cli("backfill", "--json")["checked"] == 0
    real = sum(record["category"] == "Production" for record in records)
    assert cli("backfill", "--low-significance", "--json")["checked"] == real > 0
