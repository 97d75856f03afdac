"""``ingest``: files and folders as users have them."""

import gzip
import json
from pathlib import Path

import pytest

from lenspair.formats import limits
from support.alerts import alert, at, avro, encode
from support.files import bare, dated_map, ids, write


def test_a_map_without_name_or_possible_date_names_the_flags_that_mend_it(cli):
    path = bare("map.fits", DATE_OBS="1980-01-08T04:37:54")
    assert "--id" in (error := cli("ingest", path, status=1).stderr)
    assert "impossible date" in error
    assert "--time" in error
    cli("ingest", path, "--id", "A", "--time", "1368449966.167", "--snr", "21")
    (event,) = cli("events", "--json")
    assert (event["time"], event["snr"], event["snr_source"]) == (
        "2023-05-18T12:59:08.167Z",
        21,
        "user",
    )


def test_ingesting_a_map_again_corrects_its_time_and_keeps_the_users_snr(cli):
    cli("ingest", bare("S250101a.fits"), "--snr", "21")
    cli("ingest", "S250101a.fits", "--time", "2024-06-01 10:00+02:00")
    (event,) = cli("events", "--json")
    assert (event["time"], event["snr"]) == ("2024-06-01T08:00:00.000Z", 21)


def test_map_flags_are_refused_for_anything_but_one_map(cli):
    assert "several" in cli("ingest", bare("a"), bare("b"), "--id", "A", status=1).stderr
    assert "bare map" in cli("ingest", write("c", encode(alert("S1"))), "--snr", 9, status=1).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("layout", ["lines", "array", "gzip lines"])
def test_several_alerts_in_one_file(cli, encoding, layout):
    records = [alert("S1", 0), alert("S2", 1)]
    text = (
        json.dumps(records, indent=1)
        if layout == "array"
        else "\n\n".join(map(json.dumps, records))
    )
    data = text.replace("\n", "\r\n").encode(encoding)
    cli("ingest", write("alerts", gzip.compress(data) if "gzip" in layout else data))
    assert ids(cli) == ["S1", "S2"]


def test_a_bad_line_is_named_and_the_others_go_in(cli):
    lines = [b'{"superevent_id": ', encode(alert("S1")), b"{}", encode(alert("S2", 1))]
    errors = cli("ingest", write("a.jsonl", b"\n".join(lines)), status=1).stderr.splitlines()
    assert len(errors) == 2
    assert "a.jsonl: line 3" in errors[1]
    assert ids(cli) == ["S1", "S2"]


def test_in_a_folder_each_bad_file_gets_one_line_and_the_rest_go_in(cli):
    bare("in/S250101a.fits")
    write("in/deeper/z.json", encode(alert("S250102a", 1)))
    write("in/README.txt", b"notes")
    write("in/.DS_Store", b"\0")
    bad = {
        "cut.fits": Path("in/S250101a.fits").read_bytes()[:7000],
        "empty.json": b"",
        "login.fits": b"<html>",
    }
    for name, data in bad.items():
        write(f"in/{name}", data)
    errors = cli("ingest", "in", "missing.fits", status=1).stderr.splitlines()
    for line, name in zip(errors, [*bad, "missing.fits"], strict=True):
        assert name in line
    assert ids(cli) == ["S250101a", "S250102a"]


def test_one_signal_under_two_names_neither_pairs_nor_doubles(cli):
    cli("ingest", bare("GW250101_000000.fits"), bare("S250109a.fits", 8))
    cli("ingest", write("a.json", encode(alert("S250101a", time=at(seconds=0.4)))))
    assert [(p["first"], p["second"]) for p in cli("candidates", "--json")] == [
        ("S250101a", "S250109a")
    ]
    assert cli("events", "--json")[0]["duplicate_of"] == "S250101a"


@pytest.mark.parametrize("content", [dated_map(), encode(alert("S250101a"))], ids=["map", "alert"])
def test_a_file_that_was_gzipped_twice(cli, content):
    write("S250101a.gz", gzip.compress(gzip.compress(content)))
    cli("ingest", "S250101a.gz", bare("S250102a.fits", 1))
    assert ids(cli) == ["S250101a", "S250102a"]
    assert cli("compare", "S250101a.gz", "S250102a.fits", "--json")["npo"] == pytest.approx(1)


def test_gzip_has_a_limit_on_its_layers(cli):
    content = dated_map()
    for _ in range(4):
        content = gzip.compress(content)
    assert "limit of 3" in cli("ingest", write("S250101a.gz", content), status=1).stderr


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (b'{"detail": "No such file."}', "No such file."),
        (b'{\n  "status": 404,\n  "message": "Gone for good"\n}\n', "Gone for good"),
        (b'"File not found"', "File not found"),
        (b"404: Not Found", "404: Not Found"),
        (b"<?xml version='1.0'?><Error><Message>Access Denied</Message></Error>", "Access Denied"),
    ],
)
def test_a_saved_error_reply_is_named_for_what_it_is(cli, reply, said):
    write("in/S250101a.fits.gz", reply)
    error = cli("ingest", "in", status=1).stderr
    assert f"it is an error reply ({said})" in error
    assert "download it again" in error


@pytest.mark.parametrize("after", [b"\n", b"\r\n", b""])
@pytest.mark.parametrize("count", [1, 3])
def test_avro_as_hop_subscribe_saves_it(cli, count, after):
    names = [f"S{day}" for day in range(count)]
    messages = [avro(alert(name, day)) + after for day, name in enumerate(names)]
    cli("ingest", write("saved.avro", b"".join(messages)))
    assert ids(cli) == names


def test_saved_avro_may_be_longer_than_one_alert_may_and_survives_a_cut(cli, monkeypatch):
    messages = [avro(alert(f"S{day}", day)) for day in range(6)]
    monkeypatch.setattr(limits, "ALERT_BYTES", 2 * len(messages[0]))
    messages[1] = messages[1][:5000]
    (error,) = cli("ingest", write("a", b"\n".join(messages)), status=1).stderr.splitlines()
    assert "message 2: the Avro data is cut off" in error
    assert ids(cli) == ["S0", "S2", "S3", "S4", "S5"]
