"""What lies among the maps in real folders."""

import gzip
import os
from pathlib import Path

import pytest

from lenspair.errors import ArchiveUnavailableError
from lenspair.ingest.files import contents
from lenspair.ingest.files.bare_maps import MapOptions
from lenspair.ingest.files.folders import find_files, list_files
from lenspair.ingest.files.reading import EventBins, read_files
from lenspair.ingest.pipeline import Pipeline
from support.alerts import ELSEWHERE, alert, encode
from support.files import bare, ids, write

CLASSES = {"BNS": 0.1, "NSBH": 0.2, "BBH": 0.0, "MassGap": 0.6, "Terrestrial": 0.1}
BINS = {"bin_edges": [11, 22, 44], "probabilities": [0.25, 0.75]}
COMPANIONS = {
    "meta.yaml": b"package:\n  name: a recipe\n",
    "gstlal.p_astro.json,0": encode(CLASSES),
    "em_bright.json": encode({"HasNS": 0.0}),
    "fermi.xml": b"<?xml version='1.0'?><VOEvent/>",
    "md5sums.txt": b"0123  S250101a-1-Preliminary.xml\n4567  S250101a-retraction.json",
    "listener.py": b"if alert['alert_type'] == 'RETRACTION' and name == 'S250101a':",
    "listener.yaml": b"alert_type: initial",
    "S250101a.json": encode({"superevent_id": "S250101a", "t_0": 1419724818.0}),
    "bayestar.html": b"<html>",
    "bayestar.fits.png": b"\x89PNG",
    "bayestar_header": b"SIMPLE  =                    T\nBITPIX  = 8\n",
    "coinc.xml.gz": gzip.compress(b"<LIGO_LW/>"),
    "samples.hdf5": b"\x89HDF\r\n",
    "plots.ipynb": b'{"cells": [{"source": "{\\"alert_type\\": 1}"}]}',
    "download.log": b"[12:00] S250101a is at RETRACTION",
    "Makefile": b"all:",
}


def read(*paths):
    return [item for _, item in read_files(find_files(map(Path, paths)), MapOptions())]


def test_companions_are_no_failure_and_nor_is_the_archive_itself(cli):
    bare("S250101a/bayestar.multiorder.fits")
    for name, data in COMPANIONS.items():
        write(f"S250101a/{name}", data)
    os.mkfifo("S250101a/pipe.fits")
    Path("S250101a/loop").symlink_to(".")
    assert cli("ingest", ".", "--json")["stored"] == 1
    assert cli("ingest", ".", "--json")["repeated"] == 1
    assert cli("events", "--json")[0]["classification"] == CLASSES


def test_well_known_companions_may_come_by_the_shells_star(cli):
    notes = [write(name, COMPANIONS[name]) for name in ("meta.yaml", "em_bright.json")]
    cli("ingest", bare("S250101a.fits"), *notes)
    assert "SQLite database" in cli("ingest", "lenspair.db", status=1).stderr


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("bayestar.fits,1", b"<html>"),
        ("S250102a", b"<html>"),
        ("S250102a.gz,0", b"\x1f\x8b"),
        ("maps.tar.xz", b"\xfd7zXZ"),
        ("a.json", b'{"detail": "Not found."}'),
        ("a.json", b'{"ale'),
        ("alert.txt", b"{'alert_type': 'UPDATE'}"),
    ],
)
def test_what_was_meant_as_input_is_not_taken_for_a_companion(cli, name, data):
    write(f"in/{name}", data)
    assert name in cli("ingest", "in", status=1).stderr


@pytest.mark.parametrize(
    ("name", "cards"),
    [
        ("combined-ext.multiorder.fits", {}),
        ("joint.fits", {"INSTRUME": "Fermi,H1,L1"}),
        ("joint.fits", {"INSTRUME": "H1,Newsat", "HISTORY": "Were reweighted by using data from"}),
    ],
)
def test_a_joint_map_is_skipped_aloud(cli, name, cards):
    bare("S250101a/bayestar.fits", DATE="2025-01-01T00:00:30")
    joint = bare(f"S250101a/{name}", where=(40, 20, 1), DATE="2025-01-01T00:00:39", **cards)
    assert f"{name}: skipped: it is a joint map" in cli("ingest", "S250101a").stderr
    assert "joint map" in cli("ingest", joint, "--id", "S250101a", status=1).stderr
    assert cli("events", "--json")[0]["area90_deg2"] > 200
    assert cli("compare", joint, "S250101a", "--json")["npo"] > 0


@pytest.mark.parametrize(
    "cards",
    [
        {"INSTRUME": "GBM", "OBJECT": "GRB250101000"},
        {"INSTRUME": "Newsat"},
        {"INSTRUME": None, "SENDER": "IceCube Collaboration"},
    ],
)
def test_another_instruments_map_needs_an_id(cli, cards):
    error = cli("ingest", bare("S250101a/map.fit", **cards), status=1).stderr
    assert "not from gravitational-wave detectors; give --id" in error
    cli("ingest", "S250101a/map.fit", "--id", "burst")
    assert ids(cli) == ["burst"]


@pytest.mark.parametrize("instruments", ["LIGO/Virgo", "HLV", "H1 and L1", "E1,E2,E3,CE", None])
def test_detectors_by_any_name_are_no_other_instrument(instruments):
    (arrival,) = read(bare("S250101a.fits", INSTRUME=instruments))
    assert arrival.alert.event_id == "S250101a"


@pytest.mark.parametrize(
    ("maps", "sidecar", "classified"),
    [
        (["S250101a/a.fits", "S250101a/b.fits"], "S250101a/p_astro.json", [True, True]),
        (["S250101a/20250101T0000_update/a.fits"], "S250101a/p_astro.json", [True]),
        (["x/Bilby.multiorder.fits", "x/bayestar.fits.gz,1"], "x/p_astro.json", [True, True]),
        (["x/S250101a.fits", "x/S250101b.fits"], "x/S250101b_p_astro.json", [False, True]),
        (["x/S250101a.fits", "x/S250101b.fits"], "x/p_astro.json", [False, False]),
        (["x/bayestar (1).fits", "x/bayestar.fits"], "x/p_astro.json", [False, False]),
        (["S250101a/S250101b.fits"], "S250101a/p_astro.json", [False]),
        (["x/y/a.fits"], "x/p_astro.json", [False]),
    ],
)
def test_a_class_goes_to_a_map_only_if_it_can_be_no_others(maps, sidecar, classified):
    write(sidecar, encode(CLASSES))
    found = read(*map(bare, maps))
    assert [each.alert.details.classification == CLASSES for each in found] == classified


def test_the_newest_class_counts():
    for version in (2, 10):
        write(f"p_astro.json,{version}", encode({"BBH": version / 10}))
    assert read(bare("a.fits"))[0].alert.details.classification == {"BBH": 1.0}


def test_a_searchs_bins_go_with_its_map_and_those_from_samples_with_the_event():
    bare("S250101a/Bilby.multiorder.fits", where=ELSEWHERE)
    bare("S250101a/bayestar.multiorder.fits")
    write("S250101a/mchirp_source.json,1", encode(BINS))
    write("S250101a/mchirp_source_PE.json,2", encode(BINS))
    bilby, bayestar, samples = read("S250101a")
    assert bilby.mass_bins is None
    assert (bayestar.mass_bins.version, bayestar.mass_bins.from_samples) == (1, False)
    assert (samples.event_id, samples.bins.version, samples.bins.from_samples) == (
        "S250101a",
        2,
        True,
    )
    assert len(list_files([Path("S250101a")])) == 2


@pytest.mark.parametrize(
    "name", ["S250101a.mchirp_source.json", "mchirp_source_S250101a.json", "S250101a/bins"]
)
def test_lone_bins_belong_to_the_event_that_their_path_names(name):
    (item,) = read(write(name, encode(BINS)))
    assert isinstance(item, EventBins)
    assert (item.event_id, item.bins.probabilities) == ("S250101a", (0.25, 0.75))


def test_lone_bins_without_a_name_need_an_id(cli):
    assert "give --id" in cli("ingest", write("mchirp_source.json", encode(BINS)), status=1).stderr
    assert cli("ingest", "mchirp_source.json", "--id", "S1", "--json")["stored"] == 1


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("mchirp_source.json", b'{"detail": "Not found."}', "it is an error reply"),
        ("p_astro.json", b'{"BBH": NaN, "Terrestrial": 0.1}', "it does not give each class"),
    ],
)
def test_an_unusable_sidecar_is_mentioned_and_no_failure(cli, name, data, cause):
    bare("S250101a/bayestar.fits")
    write(f"S250101a/{name}", data)
    assert f"{name}: left out: {cause}" in cli("ingest", "S250101a").stderr
    assert cli("events", "--json")[0]["classification"] == {}


@pytest.mark.parametrize(("owner", "name"), [(contents, "read_skymap"), (Pipeline, "process")])
def test_whatever_one_file_raises_the_others_go_in(cli, monkeypatch, owner, name):
    working, faults = getattr(owner, name), [AttributeError("unforeseen")]

    def failing_once(*arguments):
        if faults:
            raise faults.pop()
        return working(*arguments)

    monkeypatch.setattr(owner, name, failing_once)
    bare("in/a.fits")
    write("in/b.json", encode(alert("S250102a", 1)))
    (error,) = cli("ingest", "in", status=1).stderr.splitlines()
    assert "a.fits: internal error: AttributeError('unforeseen')" in error
    assert ids(cli) == ["S250102a"]


def test_a_failure_of_the_archive_ends_the_ingest(cli, monkeypatch):
    def full(*_):
        raise ArchiveUnavailableError("the disk is full")

    monkeypatch.setattr(Pipeline, "process", full)
    result = cli("ingest", bare("a.fits"), bare("b.fits", 1), status=1)
    assert result.stderr.count("the disk is full") == 1


def test_a_file_name_that_is_no_text_and_a_link_to_nothing(cli):
    bare(os.fsdecode(b"in/S250101a-caf\xe9.fits"))
    Path("in/gone.fits").symlink_to("nowhere")
    assert "gone.fits: No such file" in cli("ingest", "in", status=1).stderr
    assert ids(cli) == ["S250101a"]
