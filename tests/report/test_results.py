"""Joint-PE results come back in, and verdicts are heeded."""

import csv
import io
import json
from pathlib import Path

import pytest

from lenspair.archive.database import Database
from lenspair.common.times import now
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.digest import digest_message
from lenspair.settings import Settings
from support.alerts import ELSEWHERE, HERE, alert, at, feed, retraction
from support.files import write

FOUND = {"ln_ratio_sampling_priors": 5.5, "sampler_error": 1.5, "ln_ratio_population": 4.25}


def result_file(**changes):
    return write("out/coherence_ratio.json", json.dumps(FOUND | changes).encode())


@pytest.fixture
def events(pipeline):
    feed(pipeline, alert("G1"), alert("S2", 1), alert("Far", 2, ELSEWHERE))


def test_a_result_shows_everywhere_and_changes_no_score(cli, events):
    (before,) = cli("candidates", "--json")
    flags = "--error", 0.5, "--method", "=golum", "--link", "https://example.org/1"
    cli("triage", "S2", "G1", "--ln-coherence-ratio", -13.8, "--status", "dismissed", *flags)
    cli("triage", "G1", "S2", "--note", "two sources")
    expected = {"ln_coherence_ratio": -13.8, "ln_coherence_ratio_error": 0.5, "note": "two sources"}
    expected |= {"triage": "dismissed", "joint_pe_method": "=golum"}
    for record in (*cli("candidates", "--json"), cli("compare", "G1", "S2", "--json")):
        assert record.items() >= expected.items()
        assert record["lensing_probability"] == pytest.approx(before["lensing_probability"], 1e-5)
    (row,) = csv.DictReader(io.StringIO(cli("candidates", "--csv").stdout))
    assert (row["ln_coherence_ratio"], row["joint_pe_method"]) == ("-13.8", "'=golum")
    for command in (["candidates"], ["compare", "G1", "S2"], ["triage", "G1", "S2"]):
        assert "-13.8 ± 0.5" in cli(*command).stdout


@pytest.mark.parametrize("other", ["S2", "Far"])
def test_it_survives_a_new_name_a_change_of_places_and_a_rescoring(cli, either_url, judge, other):
    Path("lenspair.toml").write_text(f'db = "{either_url}"')
    with Database(either_url) as database:
        pipeline = Pipeline(database, judge)
        feed(pipeline, alert("G1"), alert("S2", 1), alert("Far", 2, ELSEWHERE))
        cli("triage", "G1", other, "--ln-coherence-ratio", 3, "--status", "running")
        feed(pipeline, alert("S1"))
        assert cli("compare", "S1", other, "--json")["ln_coherence_ratio"] == 3
        feed(pipeline, alert(other, 3, HERE, "UPDATE", time=at(-1)))
    cli("rescore")
    (pair,) = cli("candidates", "--triage", "running", "--json")
    assert (pair["first"], pair["second"], pair["ln_coherence_ratio"]) == (other, "S1", 3)


@pytest.mark.parametrize(
    ("changes", "ratio", "error"),
    [({}, 4.25, 1.5), ({"ln_ratio_population": None, "sampler_error": float("nan")}, 5.5, None)],
)
def test_a_folders_result_is_read(cli, events, changes, ratio, error):
    cli("follow-up", "G1", "S2", "--out", "out")
    result_file(**changes)
    assert "is of G1 and S2" in cli("triage", "G1", "Far", "--result", "out", status=1).stderr
    record = cli("triage", "S2", "G1", "--result", "out/coherence_ratio.json", "--json")
    assert (record["ln_coherence_ratio"], record["ln_coherence_ratio_error"]) == (ratio, error)
    assert "sampling priors" in record["joint_pe_method"]


@pytest.mark.parametrize(
    ("arguments", "changes", "cause"),
    [
        (["S2", "--result", "out"], {"events": ["G1", "Far"]}, "is of G1 and Far"),
        (["S2", "--result", "out"], {"events": ["X", "Y"]}, "is of X and Y"),
        (["S2", "--result", "out"], {"ln_ratio_sampling_priors": True}, "valid number"),
        (["S2", "--result", "out"], {"ln_ratio_population": float("inf")}, "finite"),
        (["S2", "--result", "out", "--ln-coherence-ratio", 1], {}, "not both"),
        (["S2", "--error", 1], {}, "needs either"),
        (["S2", "--ln-coherence-ratio", "nan"], {}, "finite"),
        (["G1", "--ln-coherence-ratio", 1], {}, "one signal"),
        (["Nobody", "--ln-coherence-ratio", 1], {}, "no event"),
    ],
)
def test_a_wrong_result_is_refused_with_its_cause(cli, events, arguments, changes, cause):
    result_file(**changes)
    assert cause in cli("triage", "G1", *arguments, status=1).stderr
    assert cli("triage", "G1", "S2", "--json")["verdicts"] == []


def test_a_program_hears_of_verdicts_and_people_no_more_of_a_dismissed_pair(
    cli, database, judge, receiver
):
    channels = configured_channels(
        Settings(webhook=receiver.url, notify=receiver.url.replace("http", "json"))
    )
    daemon = Pipeline(database, judge, subscribers=subscribers(channels))

    def heard(*flags):
        if flags:
            cli("triage", "A", "B", *flags)
        daemon.catch_up()
        for channel in channels:
            Courier(database, channel).deliver_all()
        bodies, receiver.accepted[:] = receiver.accepted[:], []
        return [b for b in bodies if "kind" in b], [b["message"] for b in bodies if "title" in b]

    feed(daemon, alert("A"), alert("B", 1))
    assert list(map(len, heard())) == [1, 1]
    assert heard("--note", "a note alone is no news") == ([], [])
    (body,), (chat,) = heard("--ln-coherence-ratio", -2, "--note", "@everyone")
    assert (body["updated"][0]["ln_coherence_ratio"], body["updated"][0]["note"]) == (
        -2,
        "@everyone",
    )
    assert "log coherence ratio of -2.0" in chat
    assert "@everyone" not in chat
    (body,), chats = heard("--status", "dismissed")
    assert (body["updated"][0]["triage"], chats) == ("dismissed", [])
    feed(daemon, alert("B", 1, (40, 28, 4), "UPDATE", after_s=900))
    with database.transaction() as tx:
        assert "A and B" not in digest_message(tx, now(), None)["text"]
    feed(daemon, retraction("B", 1))
    assert list(map(len, heard())) == [2, 0]
