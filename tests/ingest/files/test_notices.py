"""What is said of an event beside its map is used, or else named with the reason."""

import gzip
import math

import pytest

from lenspair.formats.alerts import parse_record
from lenspair.formats.notices import notice_record, parse_notice
from support.alerts import alert, at, encode, feed, retraction
from support.files import as_meta_yaml, as_voevent, bare, dated_map, ids, write, zipped
from support.masses import EDGES

NOISE = {"significant": False, "classification": {"BBH": 0.02, "Terrestrial": 0.98}}
FORMS = {"S250101a-1-Preliminary.xml": as_voevent, "meta.yaml": as_meta_yaml}
either_form = pytest.mark.parametrize(("name", "form"), FORMS.items())


def event(cli, *paths):
    cli("ingest", *paths)
    return cli("events", "--json")[0]


def one_bin(lower_edge):
    return {"bin_edges": EDGES, "probabilities": [float(e == lower_edge) for e in EDGES[:-1]]}


@pytest.mark.parametrize("form", FORMS.values())
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_notice_says_what_its_alert_does(form, encoding):
    record = alert("S250101a", where=None, **NOISE)
    data = form(record).decode().replace("\n", "\r\n").encode(encoding)
    assert parse_notice(notice_record(data)).alert == parse_record(record).alert


@either_form
@pytest.mark.parametrize("time", [at(), None])
def test_a_notice_beside_a_map_gives_its_class_and_significance(cli, name, form, time):
    write(f"in/{name}", form(alert("S250101a", time=time, **NOISE)))
    bare("in/z/S250101a.fits")
    found = event(cli, "in")
    assert (found["significant"], found["p_astro"]) == (False, pytest.approx(0.02))
    assert found["area90_deg2"] > 0


@either_form
@pytest.mark.parametrize("packed", [False, True])
def test_a_saved_retraction_withdraws_the_candidate(cli, name, form, packed):
    maps = bare("S250101a.fits"), bare("S250102a.fits", 1)
    assert cli("ingest", *maps, "--json")["candidates"] == 1
    data = form(retraction("S250101a"))
    write(*(("in/a.zip", zipped({name: data})) if packed else (f"in/{name}", data)))
    assert cli("ingest", "in", "--json")["candidates"] == 0


def test_flags_still_describe_a_map_that_has_a_notice_beside_it(cli):
    bare("in/S250101a.fits")
    write("in/meta.yaml", as_meta_yaml(alert("S250101a")))
    assert "meta.yaml: left out: the flags" in cli("ingest", "in", "--snr", 21).stderr
    assert cli("events", "--json")[0]["snr"] == 21


@pytest.mark.parametrize(
    ("name", "data", "reason"),
    [
        ("a.xml", as_voevent(retraction("S250101a"))[:-40], "cut off"),
        ("fermi.xml", b"<VOEvent><What/></VOEvent>", "no superevent_id"),
        ("a.xml", as_voevent(alert("S250109a", time=None)), "its event's time"),
        ("meta.yaml", b"ALERT:\n  a: &a [1]\n  b: [*a, *a]\n", "aliases"),
        ("meta.yaml", b"ALERT: " + b"[" * 100, "limit of 64"),
        ("meta.yaml", b"", "no section ALERT"),
        ("S250101a-2-Retraction.xml", b"", "seems to hold a notice"),
        ("mail.txt", b"TITLE: GCN/LVC NOTICE\nNOTICE_TYPE: LVC Retraction\n", "seems to hold"),
        ("events.csv", b"gps,chirp_mass\n", "`lenspair catalog`"),
        ("S250109a.json", encode(NOISE["classification"]), "no bare map takes its class"),
        ("mchirp_source.json", encode(one_bin(22) | {"probabilities": [math.nan] * 18}), "NaN"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_matter_and_is_not_used_is_named(cli, name, data, reason):
    bare("in/S250101a.fits")
    write(f"in/{name}", data)
    (line,) = cli("ingest", "in").stderr.splitlines()
    assert f"{name}: left out: " in line
    assert reason in line


@pytest.mark.parametrize(
    ("map_name", "name"),
    [
        ("S250101a.fits", "S250101a.json"),
        ("S250101a.fits", "S250101a.json.gz"),
        ("a.fits", "a.json"),
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_a_class_is_known_by_its_content_and_goes_to_its_namesake(cli, map_name, name, packed):
    data = encode(NOISE["classification"])
    files = {map_name: dated_map(), "b.fits": dated_map(1)}
    files[name] = gzip.compress(data) if name.endswith("gz") else data
    for each, content in ({"a.zip": zipped(files)} if packed else files).items():
        write(f"in/{each}", content)
    assert cli("ingest", "in").stderr == ""
    assert [each["p_astro"] for each in cli("events", "--json")] == pytest.approx([0.02, 1])


@pytest.mark.parametrize(
    "data",
    [
        encode(alert("S250101a", search="MDC")),
        encode(alert("S250101a", cards={"OBJECT": "MS250101a"})),
        as_voevent(alert("S250101a"), role="test"),
        as_meta_yaml(alert("S250101a", search="MDC")),
    ],
    ids=["MDC", "mock map", "VOEvent", "meta.yaml"],
)
def test_a_test_alert_is_never_stored_as_real(cli, data):
    assert cli("ingest", write("a", data), "--json")["dropped"] == 1
    cli("ingest", "a", "--include-mock")
    assert ids(cli) == ["TS250101a"]


def test_nor_is_it_from_the_stream(pipeline):
    assert feed(pipeline, alert("S250101a", search="MDC"))[0].status == "dropped"
