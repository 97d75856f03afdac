import json
from pathlib import Path

import pytest
import yaml
from ligo.skymap.io import read_sky_map

from lenspair.common.text import format_number
from lenspair.report.phrases import percentage
from support.alerts import ELSEWHERE, alert, feed
from support.joint_pe import prior_limits


def binned(name, day, distance_mpc, edges, **event):
    bins = {"bin_edges": edges, "probabilities": [1.0]}
    cards = {"DISTMEAN": distance_mpc, "DISTSTD": distance_mpc / 4}
    return alert(name, day, cards=cards, mchirp_source=bins, **event)


def test_the_folder(cli, pipeline):
    feed(
        pipeline,
        binned("S2", 2, 3000.0, [22, 44], instruments=["H1", "V1"]),
        binned("S1", 0, 1000.0, [22, 44]),
    )
    cli("follow-up", "S2", "S1", "--out", "out")
    files = {path.name: path for path in Path("out").iterdir()}
    record = json.loads(files["pair.json"].read_text())
    assert (record["first"], record["context"]["distance_ratio_second_over_first"]) == ("S1", 3)
    assert "trigger-time = 1419724818.0\n" in files["S1.ini"].read_text()
    assert "{H1:GWOSC, V1:GWOSC}" in files["S2.ini"].read_text()
    for name in ("S1.ini", "S2.ini"):
        assert "strongly_lensed_BBH_waveform\nprior-file = pair.prior" in files[name].read_text()
    low, high = prior_limits("chirp_mass")
    assert 12 < low < 22 * 1.2
    assert 44 * 1.5 < high < 160
    assert [doc["kind"] for doc in yaml.safe_load_all(files["asimov.yaml"].read_text())] == [
        "event",
        "event",
    ]
    assert files["pair.png"].read_bytes().startswith(b"\x89PNG")
    assert read_sky_map(str(files["combined.multiorder.fits"]))[0].sum() == pytest.approx(
        1, abs=1e-5
    )
    assert record["combined_area90_deg2"] == pytest.approx(
        record["events"][0]["area90_deg2"] / 2, rel=0.1
    )
    note = files["README.md"].read_text()
    assert "does not suit" not in note
    assert f"| One chirp mass against two | {format_number(record['mass_bayes_factor'])} |" in note
    assert "| Both events are astrophysical | 0.96 |" in note

    files["joint.ini"].write_text("edited")
    assert "--force" in cli("follow-up", "S1", "S2", "--out", "out", status=1).stderr
    assert files["joint.ini"].read_text() == "edited"


@pytest.mark.parametrize(("fraction", "signals"), [(None, "2,000"), (0.01, "100")])
def test_the_folder_gives_the_probability_and_what_it_assumes(cli, pipeline, fraction, signals):
    feed(pipeline, alert("A", 0), alert("B", 2))
    flags = ["--lensed-fraction", str(fraction)] if fraction else []
    (listed,) = cli("candidates", *flags, "--json")
    cli("follow-up", "A", "B", "--out", "out", *flags)
    record = json.loads(Path("out/pair.json").read_text())
    assert record["lensed_fraction"] == (fraction or 1 / 2000)
    assert 0 < record["lensing_probability"] == listed["lensing_probability"] < 1
    assert (
        f"this pair is lensed is about {percentage(listed['lensing_probability'])}, "
        f"if there is one lensed pair for every {signals} signals."
    ) in Path("out/README.md").read_text()


def test_masses_are_compared_in_the_detector_frame(cli, pipeline):
    feed(pipeline, binned("Near", 0, 300.0, [44, 50]), binned("Far", 1, 6800.0, [22, 26]))
    feed(
        pipeline,
        binned("Light", 2, 300.0, [1.3, 1.4], classification={"BNS": 0.7, "Terrestrial": 0.3}),
    )
    same, other = (cli("compare", a, "Far", "--json") for a in ("Near", "Light"))
    assert same["context"]["chirp_mass_agreement"] > 0.7
    assert (other["context"]["chirp_masses_clash"], other["context"]["classes_clash"]) == (
        True,
        True,
    )
    assert other["context"]["terrestrial"] == [0.02, 0.3]
    assert other["mass_bayes_factor"] < 1 < same["mass_bayes_factor"]


def test_it_warns_of_neutron_stars_and_of_a_pair_that_is_no_candidate(cli, pipeline):
    feed(
        pipeline,
        alert("A", 0, (40, 20, 1), classification={"BNS": 1.0}),
        alert("B", 1, (*ELSEWHERE[:2], 1)),
    )
    result = cli("follow-up", "A", "B", "--out", "out")
    for text in (result.stderr, Path("out/README.md").read_text()):
        assert "black-hole model does not suit A" in text
        assert "not a candidate" in text
    assert "duration = 512" in Path("out/A.ini").read_text()
    assert not Path("out/combined.multiorder.fits").exists()


def test_text_stays_text_in_the_files(cli, pipeline, monkeypatch):
    nasty = "x\n!!python/object: [\naccounting = evil"
    monkeypatch.setenv("LENSPAIR_ASIMOV_PIPELINE", nasty)
    feed(pipeline, alert("1.5", pipeline=nasty, instruments=["H1", nasty]), alert("joint", 1))
    cli("triage", "1.5", "joint", "--note", nasty)
    cli("follow-up", "1.5", "joint", "--out", "out")
    *_, analysis = yaml.safe_load_all(Path("out/asimov.yaml").read_text())
    assert (analysis["pipeline"], analysis["subjects"]) == (nasty, ["1.5", "joint"])
    texts = [path.read_text() for path in Path("out").glob("*.ini")]
    assert len(texts) == 3
    assert not any("evil" in text for text in texts)
