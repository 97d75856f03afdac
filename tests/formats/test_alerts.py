import gzip
import json
from importlib.metadata import distribution

import pytest

from lenspair.errors import InputError
from lenspair.formats.alerts import parse_message
from support.alerts import alert, avro, encode, retraction
from support.maps import public

GOOD = alert("S250101a")


def parse(record):
    (arrival,) = parse_message(encode(record))
    return arrival.alert


@pytest.mark.parametrize(
    "encoded",
    [
        lambda: avro(GOOD),
        lambda: avro(GOOD, "deflate"),
        lambda: gzip.compress(encode(GOOD)),
        lambda: encode([GOOD]),
        lambda: json.dumps(GOOD).encode("utf-8-sig"),
        lambda: json.dumps(GOOD).encode("utf-16"),
        lambda: json.dumps(GOOD).encode("utf-16-be"),
        lambda: json.dumps(GOOD, indent=2).replace("\n", "\r\n").encode(),
        lambda: encode(GOOD | {"future": {"x": 1}, "external_coinc": {"combined_skymap": "junk"}}),
    ],
)
def test_every_encoding_gives_the_same_alert(encoded):
    (arrival,) = parse_message(encoded())
    assert arrival.alert == parse(GOOD)


@pytest.mark.parametrize(
    "spelling", ["EARLYWARNING", "EARLY_WARNING", "EarlyWarning", "early_warning"]
)
def test_spellings_of_early_warning(spelling):
    assert parse(alert("S1", kind=spelling)).type == "EARLYWARNING"


@pytest.mark.parametrize(
    "junk", [{}, None, "n/a", [], {"BBH": "https://example.invalid/plot.png"}, {"BBH": None}]
)
def test_unusable_classifications_are_dropped(junk):
    details = parse(alert("S1", classification=junk, properties=junk, pipeline="aframe2")).details
    assert (details.classification, details.properties, details.pipeline) == ({}, {}, "aframe2")


@pytest.mark.parametrize("typed", [str.lower, str.upper, " {} ".format])
def test_the_words_that_are_acted_on_are_known_however_they_are_typed(typed):
    def record(spell):
        classes = {spell("BBH"): 0.1, spell("Terrestrial"): 0.9}
        words = {"group": spell("Burst"), "search": spell("EarlyWarning")}
        return alert("S250101a", classification=classes, **words)

    assert parse(record(typed)) == parse(record(str))


def test_an_alert_may_lack_its_map_and_its_significance():
    record = alert("S1", where=None)
    del record["event"]["significant"]
    assert (parse(record).map, parse(record).significant) == (None, True)


def test_detectors_come_from_the_map_if_the_alert_names_none():
    assert parse(alert("S1", instruments=[], cards={"INSTRUME": "L1 V1"})).detectors == ("L1", "V1")


def test_a_retraction_needs_no_event():
    assert parse(retraction("S1")).time is None


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: b"", "empty"),
        (lambda: b"<html><body>Sign in</body></html>", "HTML"),
        (lambda: b"<?xml version='1.0'?><voe:VOEvent ivorn='x'/>", "VOEvent.*backfill"),
        (lambda: encode(GOOD)[:500], "cut off"),
        (lambda: avro(GOOD)[:-500], "cut off"),
        (lambda: b"```json\n" + encode(GOOD) + b"\n```", "code fence"),
        (lambda: b"// saved by hand\r\n" + encode(GOOD), "comment"),
        (lambda: b'{"a": 1}', "superevent_id"),
        (lambda: b"[]", "no alert"),
        (lambda: encode(GOOD | {"alert_type": "GUESS"}), "alert_type"),
        (lambda: encode(GOOD | {"time_created": "soon"}), "time_created"),
        (lambda: encode(GOOD | {"event": None}), "no event"),
        (lambda: encode(GOOD | {"superevent_id": "../../etc"}), "event id"),
        (lambda: encode(alert("S1", time="1980-01-06T00:00:00Z")), "impossible date"),
        (lambda: encode(alert("S1", skymap="AAA")), "base64"),
        (lambda: encode(alert("S1", where=b"not a map")), "event.skymap"),
    ],
)
def test_a_bad_alert_is_refused_by_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        parse_message(data())


def test_every_real_alert_is_read():
    for path in public("alerts").iterdir():
        (arrival,) = parse_message(path.read_bytes())
        assert f"{arrival.alert.event_id}-{arrival.alert.type.lower()}" == path.stem
        assert (arrival.skymap is None) == ("retraction" in path.name)


@pytest.mark.parametrize(
    ("file", "kind"),
    [("Bilby.multiorder.fits,0", "pe"), ("cwb.multiorder.fits%2C1?download=1", "search")],
)
def test_a_map_that_is_named_only_by_its_link_has_a_kind(file, kind):
    record = alert("S1", kind="UPDATE", cards={"LOGBSN": None})
    assert parse(record).map.kind is None
    link = f"https://gracedb.invalid/api/superevents/S1/files/{file}"
    assert parse(record | {"urls": {"skymap": link}}).map.kind == kind


@pytest.mark.parametrize("urls", [None, [], "text", {"skymap": 1, "gracedb": None}])
def test_unusable_links_are_dropped(urls):
    assert parse(GOOD | {"urls": urls}) == parse(GOOD)


# Each file's map, and the lower edge of its most probable bin.
ADVOCATES_ALERTS = {
    "S1234-1-earlywarning": ("bayestar.multiorder.fits,0", "bayestar", None),
    "S1234-2-initial": ("bayestar.multiorder.fits,1", "bayestar", 3),
    "S1235-1-earlywarning": ("bayestar.multiorder.fits,0", "bayestar", None),
    "S1235-2-initial": ("bayestar.multiorder.fits,1", "bayestar", 1.1),
    "S2376-1-preliminary": ("amplfi.multiorder.fits,0", "search", 44),
    "S2468-1-initial": ("cwb.multiorder.fits", "search", None),
    "S2469-1-initial": ("cwb.multiorder.fits", "search", 3),
    "S3456-1-initial": ("bayestar.multiorder.fits,0", "bayestar", None),
    "S5678-1-initial": ("bayestar.multiorder.fits,0", "bayestar", 3),
    "S5678-2-update": ("Bilby.multiorder.fits,0", "pe", 2.3),
    "S5679-1-initial": ("bayestar.multiorder.fits,0", "bayestar", 3),
    "S5679-2-update": ("Bilby.multiorder.fits,0", "pe", 2.3),
    "S6789-1-initial": ("bayestar.multiorder.fits,0", "bayestar", 0.1),
}


def test_the_alerts_from_which_the_collaborations_test_their_circulars(cli):
    data = distribution("ligo-followup-advocate").locate_file("ligo/followup_advocate/test/data")
    paths, read = sorted(data.glob("S*/files/S*.json")), {}
    for path in paths:
        (arrival,) = parse_message(path.read_bytes())
        bins = arrival.mass_bins
        edge = bins and bins.edges[bins.probabilities.index(max(bins.probabilities))]
        read[path.stem] = arrival.alert.origin, arrival.alert.map.kind, edge
    assert read == ADVOCATES_ALERTS
    assert cli("ingest", *paths, "--include-mock", "--json")["stored"] == 13
    # Its superevent_id is null, and it alone is no mock.
    (real,) = (event for event in cli("events", "--json") if not event["mock"])
    assert (real["id"], real["chirp_mass_from"]) == ("S2376", "bins")
