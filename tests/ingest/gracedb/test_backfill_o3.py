"""O3, for which GraceDB has VOEvents and bare maps, and no alert files."""

import pytest

from lenspair.errors import InputError
from lenspair.formats.voevents import parse_voevent
from lenspair.ingest.gracedb import choice
from support.alerts import ELSEWHERE, HERE, at, encode, events_of, open_pairs
from support.files import bare, dated_map
from support.servers import voevent

DAY = -2072
CLASSES = {"BNS": 0.99, "NSBH": 0.0, "BBH": 0.0, "MassGap": 0.0, "Terrestrial": 0.01}
UPDATED = "LALInference.offline.fits.gz"


@pytest.fixture
def event(gracedb):
    """Give S190501a a BAYESTAR map, and S190502a one elsewhere. Return a way to add files."""
    for day, name, where in ((DAY, "S190501a", ELSEWHERE), (DAY + 1, "S190502a", HERE)):
        gracedb.add_event(name, at(day), labels=["ADVOK"])
        gracedb.add_file(name, "bayestar.fits.gz", dated_map(day, where, CREATOR="BAYESTAR"))
    return lambda name, data: gracedb.add_file("S190501a", name, data)


def add_update(add):
    add("S190501a-9-Initial.xml", voevent("bayestar.fits.gz", BBH=1))
    add("S190501a-10-Update.xml", voevent(f"{UPDATED},0", BNS=0.5, Terrestrial=0.5))
    add("LALInference.unannounced.fits.gz", dated_map(DAY, (130, 0, 4), LOGBSN=None))
    add(UPDATED, dated_map(DAY, HERE, LOGBSN=None))


@pytest.mark.parametrize("filled_before", [False, True])
def test_the_updated_map_pairs_and_bayestars_gives_the_snr(
    cli, gracedb, database, event, filled_before
):
    if filled_before:
        assert cli("backfill", "--json")["candidates"] == 0
    add_update(event)
    event("p_astro.json", encode(CLASSES))
    cli("backfill")
    updated, other = events_of(database).values()
    assert open_pairs(database) == {("S190501a", "S190502a")}
    assert (updated["classification"], updated["properties"]) == (CLASSES, {"HasNS": 1.0})
    assert updated["snr"] == other["snr"]

    gracedb.requests.clear()
    assert cli("backfill", "--json")["stored"] == 0
    assert [path for path in gracedb.requests if "," in path] == []


def test_a_map_that_is_stored_without_a_record_of_its_download_gains_the_class(
    cli, database, event
):
    cli("ingest", bare("S190501a.fits", DAY, ELSEWHERE, CREATOR="BAYESTAR"))
    event("p_astro.json", encode(CLASSES))
    cli("backfill")
    assert events_of(database)["S190501a"]["classification"] == CLASSES


def test_without_p_astro_the_class_is_the_last_voevents(cli, database, event):
    add_update(event)
    cli("backfill")
    assert events_of(database)["S190501a"]["classification"] == {"BNS": 0.5, "Terrestrial": 0.5}


def test_an_updated_map_that_fails_is_fetched_by_the_next_run(cli, gracedb, database, event):
    add_update(event)
    gracedb.faults = [("offline", 404)]
    assert cli("backfill", "--json", status=1)["events"] == 2
    assert cli("backfill", "--json")["candidates"] == 1


@pytest.mark.parametrize(
    ("linked", "names", "expected"),
    [
        ("a.fits.gz", ["a.fits.gz,0", "a.fits.gz,1", "LALInference.fits,0"], "a.fits.gz,1"),
        ("a.fits.gz,0", ["a.fits.gz,0", "a.fits.gz,1", "a.multiorder.fits,1"], "a.fits.gz,0"),
        (
            "a.fits.gz,1",
            ["a.fits.gz,0", "a.fits.gz,1", "a.multiorder.fits,1"],
            "a.multiorder.fits,1",
        ),
        ("private.fits", ["bayestar.fits,0", "LALInference.v1.fits.gz"], "LALInference.v1.fits.gz"),
        ("combined-ext.fits.gz", ["combined-ext.fits.gz,0"], None),
        (None, ["bayestar.fits,0"], None),
    ],
)
def test_which_map_is_the_updated_one(linked, names, expected):
    assert choice.updated_map(linked, names) == expected


@pytest.mark.parametrize(
    "data",
    [b"<html></html>", voevent("a.fits")[:300], b'<!DOCTYPE a [<!ENTITY b "c">]><VOEvent/>'],
    ids=["a page", "cut off", "entities"],
)
def test_what_is_no_voevent_is_refused(data):
    with pytest.raises(InputError, match="VOEvent"):
        parse_voevent(data)


def test_the_class_of_an_o3_event_sets_its_mass(cli, database, event):
    event("p_astro.json", encode(CLASSES))
    cli("backfill")
    assert events_of(database)["S190501a"]["chirp_mass"] < 3


def test_a_retraction_that_is_only_a_label_withdraws_maps_under_other_names(cli, gracedb):
    maps = bare("G1.fits", DAY), bare("G2.fits", DAY + 1)
    assert cli("ingest", *maps, "--json")["candidates"] == 1
    gracedb.add_event("S190501a", at(DAY), labels=["ADVNO"])
    assert cli("backfill", "--json")["candidates"] == 0
    assert cli("backfill", "--json")["stored"] == 0
