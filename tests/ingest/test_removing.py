"""Taking back a mistake leaves the archive as if it had not been made."""

import pytest

from lenspair.common.times import parse_time
from lenspair.events.alert import CatalogEntry
from support.alerts import ELSEWHERE, alert, at, encode
from support.files import bare, write

TABLE = "name,gps,network_matched_filter_snr,chirp_mass_detector\nGW1,1419724818,{},{}\n"


def state(cli):
    events = [event for event in cli("events", "--json") if event["time"]]
    return events, cli("candidates", "--json")


@pytest.fixture
def before(cli, either_url, monkeypatch):
    monkeypatch.setenv("LENSPAIR_DB", either_url)
    cli("ingest", write("a.json", encode(alert("S1"))), write("b.json", encode(alert("S2", 1))))
    cli("catalog", write("good.csv", TABLE.format(12, 30).encode()))
    return state(cli)


MISTAKES = {
    "map": (["ingest", "GW2_Mixed.fits"], ["GW2", "--map", "GW2_Mixed.fits"]),
    "override": (["ingest", "b.json", "--chirp-mass", 2], ["S2", "--override"]),
    "catalogue": (["catalog", "bad.csv"], ["--catalog", "bad.csv"]),
}


@pytest.mark.parametrize("kind", MISTAKES)
def test_a_removal_holds_through_a_repeat_and_a_rescore_until_it_is_undone(cli, before, kind):
    bare("GW2_Mixed.fits", where=ELSEWHERE, OBJECT="GW2")
    write("bad.csv", TABLE.format(50, 2).encode())
    mistake, removal = MISTAKES[kind]
    cli(*mistake)
    mistaken = state(cli)
    assert mistaken != before
    assert len(cli("remove", *removal, "--json")) == 1
    assert state(cli) == before
    assert "stays removed" in cli(*mistake).stderr
    cli("rescore")
    assert state(cli) == before
    assert cli("remove", *removal, "--restore", "--json") == []
    assert state(cli) == mistaken


@pytest.mark.parametrize("kind", ["map", "catalogue"])
def test_a_removal_may_come_before_the_mistake(cli, before, kind):
    bare("GW2_Mixed.fits", where=ELSEWHERE, OBJECT="GW2")
    write("bad.csv", TABLE.format(50, 2).encode())
    mistake, removal = MISTAKES[kind]
    cli("remove", *removal)
    cli(*mistake)
    assert state(cli) == before


def test_what_cannot_be_found_is_answered_with_what_there_is(cli, before):
    in_use = before[0][0]["skymap_id"]
    assert in_use in cli("remove", "S1", "--map", "other.fits", status=1).stderr
    assert "good.csv" in cli("remove", "--catalog", "other.csv", status=1).stderr
    assert "no override" in cli("remove", "S1", "--override", status=1).stderr
    assert "--map or --override" in cli("remove", "S1", status=2).stderr
    cli("remove", "S1", "--map", in_use)
    assert state(cli)[1] == []


def test_a_map_is_restored_under_any_name_of_its_signal(cli, before):
    cli("ingest", bare("GW2_Mixed.fits", where=ELSEWHERE, OBJECT="GW2"))
    mistaken = state(cli)
    cli("remove", "S1", "--map", "GW2_Mixed.fits")
    assert cli("remove", "S1", "--map", "GW2_Mixed.fits", "--restore", "--json") == []
    assert state(cli) == mistaken


def test_a_file_that_is_not_one_loaded_table_is_refused_with_the_ids(cli, pipeline):
    write("t.csv", b"name,gps,network_matched_filter_snr,redshift,Mc\nGW1,1419724818,12,0.5,30\n")
    for frame in ("source", "detector"):
        cli("catalog", "t.csv", "--column", f"chirp_mass_{frame}=Mc")
    assert cli("remove", "--catalog", "t.csv", status=1).stderr.count("(t.csv)") == 2
    pipeline.apply_catalog_entry(CatalogEntry("GW1", parse_time(at()), 12))
    old = write("old.csv", TABLE.format(13, 30).encode())
    assert "unnamed" in cli("remove", "--catalog", old, status=1).stderr
    assert cli("remove", "--json") == []
