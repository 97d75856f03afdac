"""Whose map a file is, of when, and of what kind."""

from pathlib import Path

import pytest

from lenspair.events.alert import MapKind
from lenspair.formats.alerts import parse_record
from lenspair.formats.names import dated_names
from lenspair.ingest.files.bare_maps import MapOptions
from lenspair.ingest.files.reading import read_files
from support.alerts import alert, at
from support.files import bare, ids
from support.maps import public

SAMPLES = "ligo-skymap-from-samples"


def read(path):
    return next(read_files([Path(path)], MapOptions()))[1].alert


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S250101abayestar.multiorder.fits", ["S250101a"]),
        ("S250101abbayestar.fits", ["S250101ab"]),
        ("S250101acwb.fits", ["S250101a"]),
        ("S250101cwBilby.fits", ["S250101cw"]),
        ("bayestarS250101ab2.fits", ["S250101ab"]),
        ("EVENTS250101a", ["S250101a"]),
        ("skymapMS250101a", ["MS250101a"]),
        ("TS250101abcd-update.json", ["TS250101abcd"]),
        ("s250101a_gw250101.fits", ["S250101a", "GW250101"]),
        ("GW150914skymap.fits", ["GW150914"]),
        ("GW191103A.fits", ["GW191103A"]),
        ("GW170817_20171016.fits", ["GW170817"]),
        ("IGWN-GWTC4p0-0f954158d_720-GW230529_181500-Mixed_Skymap.fits.gz", ["GW230529_181500"]),
        ("S250101afinal.fits", []),
        ("S251301a-GW999999-maps250101a-GWTC2p1", []),
    ],
)
def test_names_are_found_among_other_words(text, expected):
    assert [name.id for name in dated_names(text)] == expected


@pytest.mark.parametrize(
    ("name", "in_header", "expected"),
    [
        ("S250101h/bayestar.multiorder.fits,1", "G407378", "S250101h"),
        ("S250101h/20250101T000030_preliminary/bayestar.fits", "G407378", "S250101h"),
        ("S230518h/S250101ed.json", "G407378", "S250101ed"),
        ("GW250101_000000_PEDataRelease_cosmo_reweight_C01:Mixed.fits", None, "GW250101_000000"),
        ("GW250101_skymap", "S250101h", "GW250101"),
        ("S250111b_S250101a/G500001.fits", "G500001", "S250101a"),
        ("S250101a_S250101b/G500001.fits", "G500001", "G500001"),
        ("S250101a_S250101b/map.fits", "S250101b", "S250101b"),
        ("bayestar.fits", "G407378", "G407378"),
        ("G184098/LALInference_skymap.fits", "0", "G184098"),
        ("0.fits", 0, "UTC250101_000000"),
        ("1.fits", 1, "UTC250101_000000"),
        ("17_lalinference.fits", "coinc_event:coinc_event_id:17", "UTC250101_000000"),
        ("Bilby.multiorder.fits", None, "UTC250101_000000"),
    ],
)
def test_a_bare_maps_id(name, in_header, expected):
    assert read(bare(name, OBJECT=in_header)).event_id == expected


def test_maps_that_share_a_meaningless_name_stay_two_events(cli):
    cli("ingest", bare("a.fits", 0, OBJECT="0"), bare("b.fits", 10, OBJECT="0"))
    assert ids(cli) == ["UTC250101_000000", "UTC250111_000000"]


def test_a_name_may_be_of_the_day_before_or_after_near_midnight():
    assert read(bare("S241231z.fits", DATE_OBS=at(seconds=0.4))).event_id == "S241231z"
    assert read(bare("S250101a.fits", DATE_OBS=at(seconds=-0.4))).event_id == "S250101a"


@pytest.mark.parametrize(
    ("name", "in_header", "words"),
    [
        ("GW250101_010203.fits", None, "name says GW250101_010203 (2025-01-01 01:02:03), but"),
        ("S250111a.fits", None, "header's time is 2025-01-01 00:00:00; give --id"),
        ("S250111a/bayestar.fits", "G1", "folder says S250111a (2025-01-11)"),
        ("map.fits", "GW250111", "OBJECT header says GW250111"),
        ("S250101a/map.fits", "S250101b", "folder says S250101a, but its header says S250101b"),
    ],
)
def test_a_disagreement_is_refused_and_a_flag_settles_it(cli, name, in_header, words):
    assert words in cli("ingest", bare(name, OBJECT=in_header), status=1).stderr
    assert ids(cli) == []
    cli("ingest", name, "--id", "mine")
    assert ids(cli) == ["mine"]


def test_a_map_with_another_events_time_does_not_displace_that_event(cli):
    wrong = bare("in/GW250101_000000_PE.fits", 10)
    bare("in/GW250111_000000_PE.fits", 10)
    assert "--time" in cli("ingest", "in", status=1).stderr
    cli("ingest", wrong, "--time", at(0))
    (pair,) = cli("candidates", "--json")
    assert (pair["first"], pair["second"]) == ("GW250101_000000", "GW250111_000000")


@pytest.mark.parametrize("in_header", ["1980-01-08T04:37:54", None])
def test_a_catalogues_name_dates_a_map_whose_header_cannot(cli, in_header):
    cli("ingest", bare("GW200105_162426.fits", DATE_OBS=in_header))
    assert cli("events", "--json")[0]["time"] == "2020-01-05T16:24:26.000Z"
    assert cli("compare", "GW200105_162426.fits", bare("b.fits"), "--json")["delay_s"] > 0


@pytest.mark.parametrize("name", ["bayestar.fits", "S250101a.fits"])
@pytest.mark.parametrize("in_header", ["M4321", "T99", "MS250101a"])
def test_a_mock_map_is_mock_whatever_its_file_is_called(cli, name, in_header):
    assert cli("ingest", bare(name, OBJECT=in_header), "--json")["dropped"] == 1
    cli("ingest", name, "--include-mock")
    assert [event["mock"] for event in cli("events", "--json")] == [True]


@pytest.mark.parametrize(
    ("in_header", "expected"),
    [("G1234", "G1234"), ("0", None), ("S250101a", None), ("GW170104", None)],
)
def test_a_headers_name_is_kept_if_it_can_be_the_events(in_header, expected):
    assert read(bare("S250101a.fits", OBJECT=in_header)).map_name == expected
    assert parse_record(alert("S250101a", cards={"OBJECT": in_header})).alert.map_name == expected


@pytest.mark.parametrize(
    ("name", "cards", "kind"),
    [
        ("x_PEDataRelease_cosmo_reweight_C01:Mixed.fits", {"CREATOR": SAMPLES}, MapKind.MIXED),
        ("x_PEDataRelease_cosmo_reweight_C01_SEOBNRv4PHM.fits", {}, MapKind.PE),
        ("x_PublicationSamples.fits", {"CREATOR": SAMPLES}, MapKind.MIXED),
        ("x.pe.fits", {"CREATOR": SAMPLES, "HISTORY": "x" * 66 + "C01:Mixed"}, MapKind.MIXED),
        ("x.fits", {"CREATOR": SAMPLES, "HISTORY": "/mixed/C01:SEOBNRv4PHM"}, MapKind.PE),
        ("LALInference_skymap.fits.gz", {}, MapKind.PE),
        ("x.fits", {"CREATOR": "run_sky_area.py"}, MapKind.PE),
        ("Bilby.offline0.multiorder.fits,0", {}, MapKind.PE),
        ("amplfi.multiorder.fits", {"CREATOR": SAMPLES}, MapKind.SEARCH),
        ("LIB_skymap.fits", {"CREATOR": "run_sky_area.py"}, MapKind.SEARCH),
        ("mixed-up.fits", {"CREATOR": "BAYESTAR"}, MapKind.BAYESTAR),
        ("bayestar.fits", {}, MapKind.BAYESTAR),
        ("calibrated-shape.fits", {}, None),
    ],
)
def test_a_bare_maps_kind(name, cards, kind):
    found = read(bare(name, **cards))
    assert (found.map.kind, found.origin) == (kind, name)


@pytest.mark.parametrize(
    ("kind", "event", "expected"),
    [
        ("UPDATE", {}, MapKind.PE),
        ("PRELIMINARY", {}, MapKind.SEARCH),
        ("INITIAL", {"pipeline": "aframe"}, MapKind.SEARCH),
        ("UPDATE", {"skymap_filename": "amplfi.multiorder.fits,0"}, MapKind.SEARCH),
    ],
)
def test_a_map_from_samples_in_an_alert(kind, event, expected):
    record = alert("S1", kind=kind, cards={"CREATOR": SAMPLES}, **event)
    assert parse_record(record).alert.map.kind == expected


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("odd-skymaps/GW150914.bayestar.fits.gz", MapKind.BAYESTAR),
        ("odd-skymaps/GW191103_012549.pe.multiorder.fits", MapKind.MIXED),
        ("odd-skymaps/GW200105_162426.dated-1980.multiorder.fits", MapKind.PE),
        ("odd-skymaps/S230527ch.cwb.multiorder.fits", MapKind.SEARCH),
        ("alerts/S230528ay-preliminary.json", MapKind.SEARCH),
        ("alerts/S241102br-update.json", MapKind.PE),
    ],
)
def test_the_kinds_of_real_maps(name, kind):
    assert read(public(name)).map.kind == kind
