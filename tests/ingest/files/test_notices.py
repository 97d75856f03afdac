"""What is said of an event beside its map is used, or else named with the reason."""

import gzip
import io
import json
import math

import numpy as np
import pytest
from astropy.io import fits

from lenspair.formats.alerts import parse_record
from lenspair.formats.notices import notice_record, parse_notice
from support.alerts import alert, at, encode, feed, retraction
from support.files import as_meta_yaml, as_voevent, bare, dated_map, ids, write, zipped
from support.maps import table_fits
from support.masses import EDGES

NOISE = {"significant": False, "classification": {"BBH": 0.02, "Terrestrial": 0.98}}
FORMS = {"S250101a-1-Preliminary.xml": as_voevent, "meta.yaml": as_meta_yaml}
either_form = pytest.mark.parametrize(("name", "form"), FORMS.items())


def event(cli, *paths):
    cli("ingest", *paths)
    return cli("events", "--json")[0]


def image():
    fits.PrimaryHDU(np.ones((4, 4))).writeto(buffer := io.BytesIO())
    return buffer.getvalue()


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
        ("fermi.xml", b"<VOEvent><What/></VOEvent>", "another observatory's"),
        ("meta.yaml", b"", "seems to hold a notice"),
        ("90.moc", table_fits({"UNIQ": np.arange(4, 8)}, ORDERING="NUNIQ"), "no sky map"),
        ("moc.fits", table_fits({"RANGE": np.arange(4)}, ORDERING="RANGE"), "no sky map"),
        ("galaxies.fits", table_fits({"RA": np.ones(3), "DEC": np.ones(3)}), "no sky map"),
        ("field.fits", image(), "a FITS image"),
        ("events.csv", b"gps,chirp_mass\n", "`lenspair catalog`"),
        ("S250109a.json", encode(NOISE["classification"]), "no map takes its class"),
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


RETRACTION = retraction("S250101a")
PRINTED = repr(encode(RETRACTION)).encode()
PARAMETERS = [
    {"@name": "GraceID", "@value": "S250101a"},
    {"@name": "AlertType", "@value": "Update"},
]


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.xml", as_voevent(RETRACTION)[:-40], "cut off"),
        ("a.xml", as_voevent(alert("S250109a", time=None)), "its event's time"),
        ("meta.yaml", b"ALERT:\n  a: &a [1]\n  b: [*a, *a]\n", "aliases"),
        ("meta.yaml", b"ALERT: " + b"[" * 100, "limit of 64"),
        ("meta.yaml", b"ALERT:\n  alert_type: UPDATE\n  superevent_id: S250101a", "time_created"),
        ("S250101a-2-Retraction.xml,0", b"", "it is empty"),
        ("S250101a-1-Initial.xml", b"<html>", "an HTML page"),
        ("mail", b"NOTICE_TYPE:     LVC Retraction\nTRIGGER_NUM:     S250101a", "looks like"),
        ("circular.txt", b"SUBJECT: LIGO/Virgo S250101a: Retraction of GW candidate", "looks like"),
        ("notice.json", json.dumps({"Param": PARAMETERS}, indent=4).encode(), "looks like"),
        ("notice.json", encode({"ivorn": "ivo://gwnet/LVC#S250101a-3-Retraction"}), "looks like"),
        ("alerts.log", PRINTED, "looks like"),
        ("alerts.log", (b"waiting\n" * 1000 + PRINTED).decode().encode("utf-16"), "looks like"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("packed", [False, True])
def test_an_alert_that_cannot_be_read_is_a_failure(cli, name, data, cause, packed):
    bare("in/S250101a.fits")
    write(*(("in/a.zip", zipped({name: data})) if packed else (f"in/{name}", data)))
    (line,) = cli("ingest", "in", status=1).stderr.splitlines()
    assert f"{name}: " in line
    assert cause in line
    assert ids(cli) == ["S250101a"]


@either_form
def test_a_notice_whose_name_contradicts_its_time_is_refused(cli, name, form):
    write(f"in/{name}", form(alert("S250101a", **NOISE)))
    write(f"in/edited/{name}", form(alert("S241212c")))
    error = cli("ingest", "in", status=1).stderr
    assert "named S241212c (2024-12-12), but its event's time is 2025-01-01 00:00:00" in error
    assert [(each["id"], each["significant"]) for each in cli("events", "--json")] == [
        ("S250101a", False)
    ]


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
