"""The paper's experiment, from the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from ligo.skymap.io import read_sky_map
from ligo.skymap.moc import uniq2pixarea

from lenspair.common.workers import local_threads
from lenspair.simulation.campaign import Campaign
from lenspair.simulation.paper import SNRS, observe_source, paper_campaign
from support.maps import blob, multiorder_fits


def test_the_analysis(cli):
    """With blobs in place of the maps: the second image is misplaced at the lowest SNR only."""

    def simulate(source):
        places = [
            (90 * source + 45 * (image == 1), 0, 40 / SNRS[image // 2]) for image in range(10)
        ]
        truth = {"INJRA": np.radians(90 * source), "INJDEC": 0.0}
        return [multiorder_fits(blob(*place), **truth) for place in places]

    real = paper_campaign(Path("paper/maps"), 1)
    with local_threads() as workers:
        Campaign(real.folder, real.recipe, simulate, real.images).run(4, workers)
    assert "Truth in region" in cli("paper", "--sources", 4).stdout
    results = json.loads(Path("paper/results.json").read_text())
    kept = {(row["snr_a"], row["snr_b"]): row["cr90"] for row in results["kept_at_fpr_0.01"]}
    assert (kept[8, 8], kept[8, 50], kept[50, 50]) == (0, 0.5, 1)
    assert len({frozenset(pair) for pair in kept}) == 15
    assert results["areas"][0]["mean_deg2"] == pytest.approx(2 * np.pi * np.log(10) * 25, rel=0.1)
    assert [row["truth_in_region"] for row in results["areas"]] == [0.5, 1, 1, 1, 1]
    assert Path("paper/roc.png").exists()

    real.paths(2)[3].write_bytes(b"")
    assert "sim00002-3.fits is damaged" in cli("paper", "--sources", 4, status=1).stderr


@pytest.mark.slow
def test_a_known_time_run_resumes_and_is_not_mixed_with_another(cli):
    command = "paper", "--known-time", "--sources", 2, "--jobs", 1, "--json"
    results = cli(*command)
    areas = [row["mean_deg2"] for row in results["areas"]]
    assert results["method"] == "known-time"
    assert 0 < areas[-1] < areas[0] / 10 < 50
    assert np.mean([row["truth_in_region"] for row in results["areas"]]) >= 0.7

    paths = sorted(Path("paper-known-time/maps").glob("*.fits"))
    cells = read_sky_map(str(paths[0]), moc=True)
    assert np.sum(uniq2pixarea(cells["UNIQ"]) * cells["PROBDENSITY"]) == pytest.approx(1)

    made = [path.stat().st_mtime_ns for path in paths]
    assert cli(*command) == results
    assert [path.stat().st_mtime_ns for path in paths] == made
    other = cli("paper", "--free-time", "--out", "paper-known-time", status=1)
    assert "differ in method" in other.stderr
    assert "not both" in cli("paper", "--known-time", "--free-time", status=1).stderr


def test_a_folder_with_the_first_releases_lighter_sources_is_not_extended(cli):
    Path("paper/maps").mkdir(parents=True)
    Path("paper/maps/.recipe").write_text('{"experiment": "arXiv:2112.05932", "seed": 1}')
    assert "lightest_mass" in cli("paper", status=1).stderr


def test_both_masses_are_at_least_five():
    sources = [observe_source(1, index)[0].source for index in range(12)]
    assert all(5 <= source.mass2 <= source.mass1 <= 50 for source in sources)
