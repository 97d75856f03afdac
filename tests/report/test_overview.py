import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.stats import poisson

from lenspair.archive.database import Database
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.overview import EXPECTATION_ERROR, ROWS_SHOWN, chance_band, standing_out
from lenspair.settings import Settings
from support.alerts import ELSEWHERE, alert, crowd, feed
from support.web import serving

FIRST_RELEASE = Path(__file__).parents[1] / "release" / "1.0"


def shown_everywhere(cli):
    """Return the overview, once the command, the page, the API and both plots have given it."""
    record = cli("overview", "--json", "--plot", "counts.png")
    assert imread("counts.png").shape[1] > 1000
    assert record["summary"] in cli("overview").stdout
    with Database("lenspair.db") as database, serving(Settings(), database) as client:
        served = client.get("/api/overview").json()
        # The server adds what its pages show of their health.
        assert served == record | {"health": served["health"] | record["health"]}
        assert record["summary"].partition("`")[0] in client.get("/overview").text
        assert client.get("/api/overview/plot.png?narrow=true").content.startswith(b"\x89PNG")
    return record


@pytest.mark.parametrize("expected", [0, 1e-4, 0.3, 4, 75, 1e6])
def test_the_band_is_poissons(expected):
    low, high = expected / EXPECTATION_ERROR, expected * EXPECTATION_ERROR
    assert chance_band(expected) == (poisson.ppf(0.05, low), poisson.ppf(0.95, high))


def test_chance_seldom_stands_out_even_if_it_is_underestimated():
    # Under chance, the numbers expected above the best pairs are a Poisson process's arrivals.
    arrivals = np.random.default_rng(0).exponential(size=(1500, ROWS_SHOWN)).cumsum(axis=1)
    share = np.mean([standing_out(each / EXPECTATION_ERROR) > 0 for each in arrivals])
    assert 0.02 < share < 0.05
    assert [standing_out(each) for each in ([], [0.001, 2], [0.1, 0.1, 0.1, 5])] == [0, 1, 3]


def test_the_curve_counts_the_list_and_leaves_out_mock_events(database, judge, cli):
    pipeline = Pipeline(database, judge, include_mock=True)
    feed(pipeline, *crowd(12), alert("MS250101a"), alert("MS250101b", 0.1))
    real = [pair for pair in cli("candidates", "--json") if pair["first"].startswith("S")]
    record = shown_everywhere(cli)
    assert (record["mock"], record["events"], record["archive_pairs"]) == (False, 12, 66)
    assert (record["candidates"], record["best"]) == (len(real), real[:ROWS_SHOWN])
    assert record["expected_chance_candidates"] == pytest.approx(
        real[0]["expected_chance_candidates"]
    )
    for point in record["curve"]:
        assert point["candidates"] == sum(p["bayes_factor"] >= point["bayes_factor"] for p in real)
    assert record["curve"][-1]["candidates"] == 0


def test_a_sharp_match_is_worth_a_look_and_mock_events_are_called_so(database, judge, cli):
    pipeline, sharp = Pipeline(database, judge, include_mock=True), (40, 20, 1)
    feed(pipeline, alert("MS250101a", 0, sharp), alert("MS250102a", 1, sharp))
    record = shown_everywhere(cli)
    assert record["summary"].startswith("Worth a look, but no detection: one pair among 2 mock")


def test_an_ordinary_candidate_does_not_stand_out(pipeline, cli):
    feed(pipeline, alert("A", 0, (40, 20, 15)), alert("B", 5, (40, 20, 15)))
    feed(pipeline, *(alert(f"C{n}", n + 0.5, (120 + 30 * n, 60 * (-1) ** n, 3)) for n in range(8)))
    assert cli("overview", "--json")["summary"].startswith("Nothing stands out: the best pair")


def test_an_archive_that_is_empty_or_has_no_candidate(pipeline, cli):
    assert shown_everywhere(cli)["summary"].startswith("Nothing yet")
    feed(pipeline, alert("A"), alert("B", 1, ELSEWHERE))
    assert shown_everywhere(cli)["summary"].endswith("no pair among 2 events is a candidate.")


def test_chance_waits_for_a_first_release_archive_to_be_rescored(cli):
    shutil.copy(FIRST_RELEASE / "archive.sqlite", "lenspair.db")
    record = shown_everywhere(cli)
    assert "`lenspair rescore`" in record["summary"]
    assert record["candidates"] > 0
    assert {point["expected"] for point in record["curve"]} == {None}
    cli("rescore")
    assert cli("overview", "--json")["expected_chance_candidates"] > 0


def test_an_unknown_plot_format_is_refused(cli):
    assert "not docx" in cli("overview", "--plot", "counts.docx", status=1).stderr
