"""The user's next step with a folder. check_hanabi.py goes further, for every kind of pair."""

from pathlib import Path

import pytest

from lenspair.daemon.demo import ALERTS
from support.alerts import alert, feed
from support.joint_pe import needs_hanabi, run
from support.maps import PUBLIC_DATA

pytestmark = [needs_hanabi, pytest.mark.slow]


def test_hanabi_builds_its_dags(cli):
    """With two real events where they are at hand, else with simulated ones."""
    if (maps := PUBLIC_DATA / "skymaps").is_dir():
        pair = [maps / f"S190828{letter}.bayestar.multiorder.fits.gz" for letter in "jl"]
    else:
        cli("ingest", ALERTS, "--include-mock")
        pair = ["MS260323c", "MS260324d"]
    cli("follow-up", *pair, "--out", "out")
    run("hanabi_joint_pipe", "joint.ini", cwd="out")
    assert len(list(Path("out").glob("out_*/submit/dag_*.submit"))) == 3


def apply_and_submit(cli, pipeline):
    feed(pipeline, alert("S250101a"), alert("S250102b", 1))
    cli("follow-up", "S250101a", "S250102b", "--out", "out")
    Path("project").mkdir()
    run("asimov", "init", "Lensing", cwd="project")
    applied = run("asimov", "apply", "-f", "../out/asimov.yaml", cwd="project")
    assert "added S250101a" in applied
    assert "added S250102b" in applied
    return run("asimov", "manage", "submit", "--dryrun", cwd="project")


def test_stock_asimov_applies_the_blueprint_and_can_still_submit(cli, pipeline):
    assert "Traceback" not in apply_and_submit(cli, pipeline)


def test_asimov_submits_the_analysis_of_a_plugin(cli, pipeline, monkeypatch):
    # The one pipeline for pairs that comes with asimov.
    monkeypatch.setenv("LENSPAIR_ASIMOV_PIPELINE", "projecttestpipeline")
    said = apply_and_submit(cli, pipeline)
    assert "Submitting project analysis projecttestpipeline-S250101a-S250102b" in said
