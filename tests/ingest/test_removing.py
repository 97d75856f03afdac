"""Taking back a mistake leaves the archive as if it had not been made."""

import pytest

from support.alerts import ELSEWHERE, alert, encode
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
