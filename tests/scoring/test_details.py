"""Small rules of scoring, each against a value worked out by hand."""

import numpy as np
import pytest

from lenspair.common.times import parse_time
from lenspair.events.alert import Alert, AlertType, CatalogEntry, Details
from lenspair.events.event import ScoringEvent
from lenspair.events.masses.likelihood import CENTRES, STRAY_SHARE
from lenspair.events.runs import RUNS, runs_with
from lenspair.ingest.pipeline import Pipeline
from lenspair.scoring.expectation import expectation
from lenspair.scoring.probability import expected_lensed_pairs, lensing_probability
from lenspair.scoring.table import interpolate_rows
from lenspair.settings import Settings
from support.alerts import START, alert, at, events_of, feed, open_pairs
from support.masses import weighing


def test_the_probability_takes_the_rate_of_signals_at_the_later_event(judge):
    def odds(first_rate, later_rate):
        a, b = (
            judge.columns([ScoringEvent("", time, 10, 2, True, False, "", b"")])._replace(
                signals_per_day=np.array([rate])
            )
            for time, rate in ((1.7e9, first_rate), (1.701e9, later_rate))
        )
        both = [
            lensing_probability(np.ones(1), *x, judge.rule.prior, 1e-3) for x in ((a, b), (b, a))
        ]
        assert both[0] == both[1]
        return both[0][0] / (1 - both[0][0])

    assert odds(5, 1) == pytest.approx(odds(1, 1))
    assert odds(1, 5) == pytest.approx(odds(1, 1) / 5)


def test_either_image_may_be_the_faint_one():
    assert expected_lensed_pairs(100, 50, 0.01) == pytest.approx(1 + 2 * 0.2 * 0.5)


def test_rows_are_interpolated_as_numpy_does():
    rng = np.random.default_rng(0)
    xs, ys, x = np.sort(rng.random((30, 6))), rng.random((30, 6)), rng.uniform(-0.1, 1.1, 30)
    assert interpolate_rows(x, xs, ys) == pytest.approx(list(map(np.interp, x, xs, ys)))


def test_three_detectors_have_their_own_thresholds_and_stand_for_more(judge):
    nodes = judge.table.locate(np.full(4, 10), [1, 2, 3, 5]).node.tolist()
    assert nodes[0] < nodes[1] < nodes[2] == nodes[3]


@pytest.mark.parametrize(
    ("snrs", "clamped"), [((10, 10), False), ((10, 999), True), ((1, 10), True)]
)
def test_a_pair_is_outside_the_calibration_if_either_event_is(judge, snrs, clamped):
    assert expectation(judge, *(judge.position(snr, 2, 0) for snr in snrs))["clamped"] == clamped


@pytest.mark.parametrize("both_faint", [False, True])
def test_which_significances_pair(database, both_faint):
    pipeline = Pipeline(database, Settings(pair_low_significance=both_faint).judge())
    feed(pipeline, *(alert(n, day, significant=n in "CD") for day, n in enumerate("ABCDE")))
    assert len(open_pairs(database)) == (10 if both_faint else 7)


def test_names_join_the_signal_before_them_and_not_the_first(pipeline, database):
    times = {"S1": 0, "S2": 3, "S3": 3.5}
    feed(pipeline, *(alert(name, time=at(0, seconds)) for name, seconds in times.items()))
    assert [each["duplicate_of"] for each in events_of(database).values()] == [None, None, "S2"]


def test_an_alert_is_known_by_all_that_it_says_and_a_bare_map_by_its_file():
    def digests(kind):
        changes = {}, {"significant": False}, {"time": START}, {"details": Details(far_hz=1.0)}
        return {Alert("A", kind, START, **each).digest for each in changes}

    assert (len(digests(AlertType.UPDATE)), len(digests(AlertType.MAP))) == (4, 1)


def test_a_map_is_less_likely_to_have_misread_its_mass_once_it_is_vetted(pipeline, database):
    kinds = "PRELIMINARY", "INITIAL", "UPDATE"
    feed(pipeline, *(weighing(kind, day, 8, kind=kind) for day, kind in enumerate(kinds)))
    with database.transaction() as tx:
        masses = [np.frombuffer(tx.events.get(kind).mass.packed, "<f4") for kind in kinds]
    heavy = [each[np.searchsorted(CENTRES, np.log(60))] - STRAY_SHARE for each in masses]
    assert heavy[0] > 2 * heavy[1]
    assert heavy[1] == pytest.approx(heavy[2], rel=0.05)


def test_a_kind_of_event_stands_where_a_bayestar_map_with_a_measured_snr_does(judge):
    event = ScoringEvent("A", 0, 11.5, 2, True, False, "", b"", pe_map=False, snr_guessed=False)
    assert judge.position(11.5, 2, 0) == judge.columns([event]).position
    assert judge.position(11.5, 2, 0) != judge.columns([event._replace(pe_map=True)]).position


def test_a_run_without_a_rate_takes_its_own_or_the_newest_runs():
    runs = runs_with({"O3a": {"H1": 100}, "O5": {"since": "2029-01-01", "H1": 240}})
    rates = {run.name: run.signals_per_day for run in runs}
    assert rates == {run.name: run.signals_per_day for run in RUNS} | {"O5": rates["IR1"]}


def test_a_catalogue_names_the_detectors_only_if_the_alert_does_not(pipeline, database):
    feed(pipeline, alert("S1"), alert("S2", 1, where=None, instruments=[]))
    for day in (0, 1):
        row = CatalogEntry(f"GW{day}", parse_time(at(day)), 12, detectors=("H1", "L1", "V1"))
        pipeline.apply_catalog_entry(row)
    assert [len(event["detectors"]) for event in events_of(database).values()] == [2, 3]


def test_a_threshold_that_keeps_every_pair_passes_every_pair():
    judge = Settings(keep=0.999, statistic="cr90").judge()
    loud = judge.position(9, 3, 0)
    sky = expectation(judge, loud, loud)["statistics"]["cr90"]
    assert (sky["threshold"], sky["fpr"], sky["tpr"]) == (0, 1, 1)
