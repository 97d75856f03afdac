"""BAYESTAR itself, and work on a real Dask cluster."""

from contextlib import closing
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.io import fits

from lenspair.archive.database import Database
from lenspair.common.workers import local_processes, local_threads
from lenspair.errors import InputError
from lenspair.events.snr import snr_from_log_bsn
from lenspair.ingest.files.sides import file_side
from lenspair.ingest.pipeline import Pipeline
from lenspair.scoring.table import ThresholdTable
from lenspair.simulation.calibrate import event_campaign, load_plan
from lenspair.simulation.campaign import Campaign
from lenspair.simulation.noise import power_spectrum
from lenspair.simulation.plan import Plan
from support.alerts import contents, crowd, feed
from support.cluster import Cluster
from support.processes import run_lenspair

PLAN = """
seed = 7
snr_grid = [14, 19]
networks = [{detectors = ["H1", "L1"]}]
populations = [{chirp_mass = [25, 30], mass_ratio = [0.8, 1]}]
detectors.H1.noise = "aLIGO175MpcT1800545"
detectors.L1.noise = "asd.txt"
"""


@pytest.fixture
def plan():
    power = power_spectrum("aLIGO140MpcT1800545")
    np.savetxt(
        "asd.txt", np.column_stack([np.arange(len(power)) / 2, np.sqrt(power)]), header="Hz ASD"
    )
    Path("plan.toml").write_text(PLAN)
    return Path("plan.toml")


@pytest.fixture
def scheduler(cleanup):
    return cleanup.enter_context(closing(Cluster(workers=2))).address


@pytest.mark.slow
def test_calibrating_on_a_cluster_then_resuming_and_using_the_table(plan, scheduler, cli, pipeline):
    command = "calibrate", "--plan", plan, "--maps", 2, "--out", "mine.npz"
    result = run_lenspair(*command, "--scheduler", scheduler)
    assert result.returncode == 0, result.stderr
    paths = sorted(Path("mine.maps").glob("*.fits"))
    for path in paths:
        header, skymap = fits.getheader(path, 1), file_side(path).skymap
        truth = healpy.ang2pix(2**29, np.pi / 2 - header["INJDEC"], header["INJRA"], nest=True)
        assert skymap.probability_below(skymap.density_at(truth)) > 0.01
        assert 50 < skymap.area90_deg2 < 3000
        assert snr_from_log_bsn(header["LOGBSN"]) == pytest.approx(header["INJSNR"], abs=3)

    made = [path.stat().st_mtime_ns for path in paths]
    table = Path("mine.npz").read_bytes()
    cli(*command)
    assert [path.stat().st_mtime_ns for path in paths] == made
    assert Path("mine.npz").read_bytes() == table
    assert "another plan or seed" in cli(*command, "--seed", 8, status=1).stderr

    feed(pipeline, *crowd(12))
    cli("rescore", "--calibration", "mine.npz")
    mine = ThresholdTable.load(Path("mine.npz"))
    assert {pair["calibration"] for pair in cli("candidates", "--json")} == {mine.id}
    assert (mine.provenance["maps"], mine.provenance["plan"]["seed"]) == (2, 7)


def test_the_first_releases_coarser_maps_are_not_extended(tmp_path):
    campaign = event_campaign(load_plan(None, None), tmp_path)
    older = {key: value for key, value in campaign.recipe.items() if key != "sample_rate_hz"}
    with local_threads() as workers:
        Campaign(tmp_path, older, lambda n: [b"old"]).run(1, workers)
        with pytest.raises(InputError, match="differ in sample_rate_hz"):
            campaign.run(1, workers)


def test_the_shipped_tables_plan_gives_faint_signals_the_rate_that_they_had():
    table = ThresholdTable.load()
    plan = Plan(**table.provenance["plan"])
    assert [plan.sample_rate_for(snr) for snr in (6, 19.9, 20, 50)] == [1024, 1024, 2048, 2048]
    assert Plan().sample_rate_for(6) == 2048
    assert table.id == "6ec31bb50ac1"


def test_rescoring_on_a_cluster_gives_the_same(scheduler, pipeline, judge):
    alerts = crowd(25)
    feed(pipeline, *alerts)
    with Database("cluster.db") as database:
        feed(Pipeline(database, judge, score=False), *alerts)
        result = run_lenspair("rescore", "--db", "cluster.db", "--scheduler", scheduler)
        assert result.returncode == 0, result.stderr
        assert contents(database) == contents(pipeline.database)


def test_local_processes_run_every_task():
    with local_processes(2) as workers:
        assert dict(workers.map(abs, range(-9, 0))) == {n: -n for n in range(-9, 0)}


def test_an_interrupted_campaign_keeps_what_it_finished(tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    simulated = []
    campaign = Campaign(tmp_path / "maps", {}, lambda n: simulated.append(n) or [b"%d" % n])
    with local_threads() as workers, pytest.raises(KeyboardInterrupt):
        campaign.run(8, workers, interrupt)
    simulated.clear()
    with local_threads() as workers:
        files = campaign.run(8, workers)
    assert len(simulated) == 5
    assert [path.read_text() for (path,) in files] == list("01234567")


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [('{"seed": 1}', "differ in masses"), ("[1", "unreadable"), (None, "not the .recipe")],
)
def test_maps_of_another_or_an_unknown_make_are_kept_and_never_mixed_in(tmp_path, recipe, cause):
    campaign = Campaign(tmp_path, {"seed": 1, "masses": 5}, lambda n: [b"new"])
    campaign.paths(0)[0].write_text("old")
    if recipe:
        (tmp_path / ".recipe").write_text(recipe)
    with local_threads() as workers, pytest.raises(InputError, match=cause):
        campaign.run(2, workers)
    assert [path.read_text() for path in tmp_path.glob("*.fits")] == ["old"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("asd.txt", "missing.txt", "neither a file nor"),
        ("asd.txt", "plan.toml", "two columns"),
        ("H1", "Q9", "not one that LAL knows"),
        ('"H1", "L1"', '"H1", "V1"', "no noise curve is given for V1"),
        ("[14, 19]", "[19, 14]", "increasing"),
        ("seed", "sead", "sead"),
        ("seed = 7", "sample_rate_hz = 2", "sample_rate_hz"),
    ],
)
def test_a_wrong_plan_is_refused_before_any_work(plan, old, new, cause):
    plan.write_text(PLAN.replace(old, new))
    with pytest.raises(InputError, match=cause):
        event_campaign(load_plan(plan, None), Path("maps"))
