"""Whatever comes in, the outcome is an event or a named refusal, at a bounded cost."""

import base64
import copy
import gzip
import json
import re
import resource
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.alerts import alert, avro, contents, encode
from support.files import avro_long, avro_of
from support.maps import blob, flat_blob, multiorder_fits, table_fits
from support.processes import run_lenspair

MAPS = [
    multiorder_fits(blob(40, 20, 30, cells=40), DATE_OBS="2025-01-01T00:00:00", DISTMEAN=900.0),
    table_fits({"PROB": flat_blob(40, 20, 30, 4).reshape(-1, 8)}, ORDERING="RING", MJD_OBS=60000.5),
    table_fits({"PIXEL": np.arange(4), "T": np.full(4, 0.25)}, ORDERING="RING", NSIDE=8),
]
GOOD = alert("S250101a", where=MAPS[0], mchirp_source={"bin_edges": [5, 11], "probabilities": [1]})
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)
card_values = st.sampled_from(
    [
        "0",
        "-1",
        "1",
        "7",
        "T",
        "1E400",
        "1E25",
        "9" * 19,
        "''",
        "'K'",
        "'3A'",
        "'PJ(4)'",
        "'0D'",
        "'9X'",
        "'",
        "(1,2)",
        "",
    ]
)


def assert_event_or_refusal(pipeline, payload):
    for outcome in pipeline.process_message(payload, "test"):
        assert outcome.status != "quarantined" or not outcome.reason.startswith("internal")
        assert outcome.event or outcome.reason
    json.dumps(contents(pipeline.database), allow_nan=False)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.sampled_from([*GOOD, *GOOD["event"]]), json_values, st.booleans())
def test_mutated_fields(pipeline, key, value, delete):
    record = copy.deepcopy(GOOD)
    holder = record if key in record else record["event"]
    holder[key] = value
    if delete:
        del holder[key]
    assert_event_or_refusal(pipeline, encode(record))


@pytest.mark.slow
@settings(max_examples=600)
@given(st.sampled_from(MAPS), st.data())
def test_mutated_header_cards(pipeline, data, draws):
    starts = [at for at in range(0, 5760, 80) if data[at + 8 : at + 10] == b"= "]
    at = draws.draw(st.sampled_from(starts))
    data = data[: at + 10] + draws.draw(card_values).ljust(70).encode() + data[at + 80 :]
    assert_event_or_refusal(pipeline, encode(alert("S250101a", where=data)))


@pytest.mark.slow
@settings(max_examples=800)
@given(st.sampled_from(["map", "gzip", "json", "avro"]), st.integers(0, 10**9))
def test_mutated_bytes(pipeline, layer, seed):
    rng = np.random.default_rng(seed)
    skymap = MAPS[seed % len(MAPS)]
    layers = {
        "map": skymap,
        "gzip": gzip.compress(skymap, mtime=0),
        "json": encode(GOOD),
        "avro": avro(GOOD),
    }
    data = bytearray(layers[layer])
    for _ in range(rng.integers(1, 5)):
        data[int(len(data) * rng.random() ** rng.choice([1, 4]))] = rng.integers(256)
    data = bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)
    assert_event_or_refusal(
        pipeline, data if layer in ("json", "avro") else encode(alert("S2", where=data))
    )


def gzip_bomb(start):
    megabytes = gzip.compress(b" " * 2**24)
    return gzip.compress(start) + megabytes * 300


def claiming(rows, data):
    return re.sub(rb"(NAXIS2  = ).{20}", rb"\g<1>" + b"%20d" % rows, data)


def avro_bomb():
    small = avro(GOOD, "deflate")
    header = small[: small.index(small[-16:]) + 16]
    compressor = zlib.compressobj(wbits=-15)
    block = (compressor.compress(bytes(2**24)) + compressor.flush(zlib.Z_FULL_FLUSH)) * 300
    size, length = 2 * len(block), b""
    while size:
        length += bytes([size & 127 | 128 * (size > 127)])
        size >>= 7
    return header + b"\x02" + length + block + small[-16:]


def test_input_past_the_limits_is_refused_within_caps_on_memory_and_time(monkeypatch):
    files = {
        "deep.json": b"[" * 500_000,
        "nested.json": b'{"a":' * 100 + b"1" + b"}" * 100,
        "wide.json": b"[" + b"[]," * 5_000_000 + b"[]]",
        "long.json": b'{"a": "' + b"x" * 40_000_000 + b'"}',
        "bomb.json.gz": gzip_bomb(b'{"a":'),
        "blank.json.gz": gzip_bomb(encode(alert("S3")) + b"\n"),
        "bomb.fits.gz": gzip_bomb(MAPS[0][:80]),
        "bomb.avro": avro_bomb(),
        "nulls.avro": avro_of({"type": "array", "items": "null"}, avro_long(2**40) + b"\0"),
        "records.avro": avro_of("null", b"", records=2**40),
        "endless.avro": avro_of(
            {"type": "record", "name": "a", "fields": [{"name": "b", "type": "a"}]}, b""
        ),
        "inner-bomb.json": encode(
            GOOD
            | {
                "event": GOOD["event"]
                | {"skymap": base64.b64encode(gzip_bomb(claiming(11_000_000, MAPS[0]))).decode()}
            }
        ),
        "rows.fits": claiming(100_000_000, MAPS[0]),
        "pixels.fits": claiming(12 * 4096**2 // 8, MAPS[1]),
        "bytes.fits": claiming(10**15, MAPS[0]),
    }
    for name, data in files.items():
        Path(name).write_bytes(data)
    finest = 4 * 4**29 + np.arange(1000) * 10**15
    Path("S250301z.fits").write_bytes(
        multiorder_fits(
            (finest, np.full(1000, 3 * 4.0**29 / np.pi / 1000)), DATE_OBS="2025-03-01T00:00:00"
        )
    )

    # Each BLAS thread reserves memory that counts against the cap.
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1500 * 2**20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (90, 90))

    result = run_lenspair("ingest", *files, "S250301z.fits", preexec_fn=cap)
    assert result.returncode == 1
    errors = [line for line in result.stderr.splitlines() if not line.startswith("Ingesting")]
    for line, name in zip(errors, files, strict=True):
        assert re.search(f"{name}: .*limit", line), line
    assert "S250301z" in run_lenspair("events").stdout


@pytest.mark.parametrize("text", ["\0", "\ud800", "a\r\nb"])
def test_text_that_a_database_cannot_hold_is_stored_all_the_same(either_url, cli, text):
    Path("a.json").write_bytes(encode(alert("S1", pipeline=text, classification={text: 0.5})))
    cli("ingest", "a.json", "--db", either_url)
    assert cli("events", "--json", "--db", either_url)[0]["pipeline"].isprintable()


def test_a_file_of_nothing_but_bad_alerts_is_given_up(cli):
    Path("a.jsonl").write_bytes(b"{}\n" * 5000)
    errors = cli("ingest", "a.jsonl", status=1).stderr.splitlines()
    assert len(errors) == 1002
    assert "the rest is not read" in errors[-1]


def test_a_short_seeded_fuzzing_finds_nothing(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=":")
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), "--cases", "400"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "400 cases" in result.stdout
