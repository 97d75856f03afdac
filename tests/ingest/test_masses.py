"""Masses and signal probabilities, from alerts to candidates."""

import pytest

from lenspair.common.times import parse_time
from lenspair.events.alert import CatalogEntry, MassBins
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings
from support.alerts import alert, at, contents, events_of, feed, open_pairs
from support.masses import EDGES, bins_for, distance_for, weighing

BROAD = (40, 20, 25)


def mass_of(database, name):
    event = events_of(database)[name]
    return event["chirp_mass"], event["chirp_mass_from"]


def as_file(bins, **fields):
    return MassBins(tuple(bins["bin_edges"]), tuple(bins["probabilities"]), **fields)


def news_of(outcome):
    return {change.pair.ids: change.news() for change in outcome.changes}


def test_masses_decide_by_default(pipeline, database):
    feed(
        pipeline,
        weighing("A", 0, 40, BROAD),
        weighing("B", 9, 42, BROAD),
        weighing("C", 5, 2, BROAD),
    )
    (pair,) = contents(database)[1]
    assert (pair["first"], pair["second"]) == ("A", "B")
    assert pair["first_chirp_mass"] == pytest.approx(40, rel=0.2)
    factors = ("sky_bayes_factor", "delay_bayes_factor", "mass_bayes_factor", "signal_probability")
    sky, delay, mass, signal = (pair[name] for name in factors)
    product = sky * delay * mass * pair["population_bayes_factor"] * signal
    assert (signal, pair["bayes_factor"]) == pytest.approx((0.98**2, product))


def test_without_evidence_they_do_not(database):
    pipeline = Pipeline(database, Settings(evidence="none").judge())
    feed(pipeline, weighing("A", 0, 40, BROAD), weighing("C", 5, 2, BROAD))
    (pair,) = contents(database)[1]
    assert (pair["mass_bayes_factor"], pair["signal_probability"]) == (1, 1)


def test_each_better_source_takes_over(pipeline, database):
    feed(pipeline, alert("A"))
    assert mass_of(database, "A")[1] == "class"
    feed(pipeline, weighing("A", 0, 12, after_s=300))
    assert mass_of(database, "A") == (pytest.approx(12, rel=0.15), "map")
    pipeline.set_mass_bins("A", as_file(bins_for(12.6, distance_for(12, 0))))
    assert mass_of(database, "A") == (pytest.approx(12.6, rel=0.02), "bins")
    pipeline.apply_catalog_entry(CatalogEntry("GW250101", parse_time(at()), None, chirp_mass=13.5))
    assert mass_of(database, "A") == (pytest.approx(13.5, rel=0.01), "catalog")


@pytest.mark.parametrize("with_bins", ["none", "in the alert", "as a file"])
def test_a_first_map_that_reads_far_too_light_is_put_right(pipeline, database, with_bins):
    bins = bins_for(6.2, distance_for(6, 9, BROAD))
    fields = {"mchirp_source": bins} if with_bins == "in the alert" else {}
    feed(pipeline, weighing("A", 0, 65, BROAD), weighing("B", 9, 6, BROAD, **fields))
    if with_bins == "as a file":
        pipeline.set_mass_bins("B", as_file(bins))
    before = [pair["bayes_factor"] for pair in contents(database)[1]]
    feed(pipeline, weighing("B", 9, 62, BROAD, after_s=300))
    (pair,) = contents(database)[1]
    assert pair["bayes_factor"] > 2 * max(before, default=0)
    assert mass_of(database, "B") == (pytest.approx(62, rel=0.25), "map")


def test_bins_that_disagree_withdraw_a_candidate_and_that_is_announced(database, judge):
    pipeline = Pipeline(database, judge, subscribers={"hook": 0})
    feed(pipeline, weighing("A", 0, 12, BROAD), weighing("B", 30, 12, BROAD))
    pipeline.set_mass_bins("A", as_file(bins_for(12.4, distance_for(12, 0, BROAD))))
    assert open_pairs(database) == {("A", "B")}
    pipeline.set_mass_bins("B", as_file(bins_for(25, distance_for(12, 30, BROAD))))
    assert open_pairs(database) == set()
    bodies = []
    with database.transaction() as tx:
        while delivery := tx.outbox.claim("hook", 0):
            bodies.append(delivery.body)
            tx.outbox.remove(delivery)
    assert [(p["first"], p["second"]) for p in bodies[-1]["withdrawn"]] == [("A", "B")]


@pytest.mark.parametrize(
    ("searched_by", "from_samples", "expected"),
    [("CWB", False, 31), ("CWB", True, 47), ("aframe", False, 47)],
)
def test_only_cwbs_quick_bins_are_in_the_detector_frame(
    pipeline, database, searched_by, from_samples, expected
):
    feed(
        pipeline,
        alert("A", pipeline=searched_by, cards={"LOGBSN": None, "DISTMEAN": 2920, "DISTSTD": 400}),
    )
    one_bin = tuple(float(edge == 22) for edge in EDGES[:-1])
    pipeline.set_mass_bins("A", MassBins(tuple(EDGES), one_bin, from_samples))
    assert mass_of(database, "A") == (pytest.approx(expected, rel=0.05), "bins")


def test_a_burst_has_no_mass_and_an_early_warning_only_its_class(pipeline, database):
    feed(pipeline, alert("A", group="Burst", classification={}, far=1e-5, cards={"LOGBSN": None}))
    feed(pipeline, weighing("B", 1, 0.5, kind="EARLYWARNING", classification={"BNS": 1.0}))
    assert mass_of(database, "A") == (None, None)
    assert events_of(database)["A"]["p_astro"] < 0.1
    assert mass_of(database, "B") == (pytest.approx(1.4, rel=0.3), "class")


def test_a_run_of_unknown_reach_widens_the_estimate(pipeline, database):
    feed(pipeline, weighing("Known", 0, 12), weighing("Unknown", 1200, 12))
    known, unknown = (e["chirp_mass"] / e["chirp_mass_low"] for e in events_of(database).values())
    assert unknown > 1.1 * known


def test_noise_is_held_back_until_it_is_promoted_but_a_good_match_passes(pipeline, database):
    noise = {"significant": False, "classification": {"BBH": 0.02, "Terrestrial": 0.98}}
    feed(pipeline, weighing("Loud", 0, 30), weighing("Match", 0.5, 30, **noise))
    feed(pipeline, weighing("Doubtful", 9, 30, BROAD, **noise))
    assert open_pairs(database) == {("Loud", "Match")}
    (outcome,) = feed(pipeline, weighing("Doubtful", 9, 30, BROAD, "INITIAL", after_s=999))
    assert news_of(outcome)["Loud", "Doubtful"] == "new"
