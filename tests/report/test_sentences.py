"""What a user is told of a pair's probability, and of why it is a candidate."""

import csv
import io
from pathlib import Path

import pytest

import lenspair
from lenspair.archive.database import Database
from lenspair.report.phrases import known_p_astro
from lenspair.settings import Settings
from support.alerts import HERE, alert, crowd, feed, retraction
from support.files import bare
from support.masses import weighing
from support.web import serving


def neutron_stars(cli, pipeline, second_at):
    feed(pipeline, alert("S250101a"), alert("S250720a", 200, second_at))
    rows = [f"{each['id']},{each['gps_time']},1.2\n" for each in cli("events", "--json")]
    Path("masses.csv").write_text("".join(["name,gps,chirp_mass_detector\n", *rows]))
    cli("catalog", "masses.csv")


def test_two_neutron_star_mergers_that_match_are_a_candidate(cli, pipeline):
    neutron_stars(cli, pipeline, HERE)
    (pair,) = cli("candidates", "--json")
    assert "sky" in pair["routes"]
    assert pair["population_bayes_factor"] == pytest.approx(0.1, rel=0.01)


def test_the_factor_that_passed_a_pair_gets_the_credit(cli, pipeline):
    neutron_stars(cli, pipeline, (40, 40.5, 4))
    assert cli("candidates", "--json")[0]["sky_bayes_factor"] < 0.7
    text = cli("compare", "S250101a", "S250720a").stdout
    assert "A candidate, not a detection: the chirp masses agree (" in text
    assert "the maps overlap poorly" in text.partition("although")[2]
    assert "Of the archive's 1 pair, " in text


def test_every_list_filters_by_the_same_probability(cli, pipeline):
    feed(pipeline, *crowd(25))
    probabilities = sorted(pair["lensing_probability"] for pair in cli("candidates", "--json"))
    least = sum(probabilities[-4:-2]) / 2
    flag = ("--min-lensing-probability", least)
    with Database("lenspair.db") as database, serving(Settings(), database) as client:
        served = client.get("/api/candidates", params={"min_lensing_probability": least}).json()
    with lenspair.open_archive("lenspair.db") as archive:
        table = archive.candidates(min_lensing_probability=least)
    exported = csv.DictReader(io.StringIO(cli("candidates", *flag, "--csv").stdout))
    for rows in (cli("candidates", *flag, "--json"), served, table, exported):
        listed = sorted(float(row["lensing_probability"]) for row in rows)
        assert listed == pytest.approx(probabilities[-3:])


def test_another_lensed_fraction_scales_the_odds_and_is_named(cli, pipeline):
    feed(pipeline, alert("S1"), alert("S2", 3))
    usual, raised = (
        cli("compare", "S1", "S2", "--lensed-fraction", fraction, "--json")["lensing_probability"]
        for fraction in (0.0005, 0.005)
    )
    assert raised / (1 - raised) == pytest.approx(10 * usual / (1 - usual))
    text = cli("compare", "S1", "S2", "--lensed-fraction", 0.005).stdout
    assert "one lensed pair for every 200 signals" in text


def test_the_overview_says_how_many_lensed_pairs_to_expect(cli, pipeline):
    feed(pipeline, *crowd(25))
    record, best = cli("overview", "--json"), cli("candidates", "--limit", 10, "--json")
    assert record["expected_lensed_pairs"] == pytest.approx(25 * 0.98 / 2000)
    total = sum(pair["lensing_probability"] for pair in best)
    assert record["expected_lensed_among_best"]["10"] == pytest.approx(total)


def test_the_route_is_named_with_what_moved_its_threshold(cli, pipeline):
    feed(pipeline, weighing("A", 0, 8), weighing("B", 300, 8))
    said = cli("compare", "A", "B").stdout
    assert said.startswith("The probability that this pair is lensed")
    assert "The sky route passes it: its sky factor is" in said
    assert "as the mass factor lowers it" in said


def test_a_signal_probability_that_nothing_gives_is_shown_as_unknown(cli, pipeline):
    feed(pipeline, alert("Known", 2), retraction("Gone"))
    cli("ingest", bare("m.fits", OBJECT="Bare"))
    shown = {event["id"]: known_p_astro(event) for event in cli("events", "--json")}
    assert shown == {"Known": 0.98, "Gone": None, "Bare": None}
