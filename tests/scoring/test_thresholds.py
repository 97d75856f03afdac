import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lenspair.scoring.expectation import expectation
from lenspair.scoring.factors.delay import (
    ALL_LENSES,
    DAY_S,
    YEAR_S,
    DelayPrior,
    LensPopulation,
    lensed_density,
)
from lenspair.scoring.rule import STATISTICS
from lenspair.scoring.table import ThresholdTable
from lenspair.settings import Settings

events = st.tuples(st.floats(3, 120), st.integers(1, 5))
NAMES = (*STATISTICS, "bayes_factor")
ALL_CLASSES = [(m, n) for m in (1, 2, 3) for n in (1, 2, 3) if m <= n]


def expect(snrs, detectors, **settings):
    judge = Settings(**settings).judge()
    return expectation(judge, *map(judge.table.locate, snrs, detectors))


def test_the_shipped_table_records_a_full_campaign():
    table = ThresholdTable.load()
    assert table.provenance["maps"] >= 800
    assert (table.snr_grid[0], table.snr_grid[-1]) == (6, 50)
    assert list(table.detector_counts) == [1, 2, 3]


@given(events, events)
def test_thresholds_are_exactly_symmetric(judge, a, b):
    a, b = judge.table.locate(*a), judge.table.locate(*b)
    assert all(judge.thresholds(name, a, b) == judge.thresholds(name, b, a) for name in NAMES)


def test_thresholds_fall_as_the_fpr_rises():
    snrs, counts = (grid.ravel() for grid in np.meshgrid(np.geomspace(5, 60, 12), [1, 2, 3]))
    position = ThresholdTable.load().locate(snrs, counts)
    a, b = (position.take(rows.ravel()) for rows in np.indices((len(snrs), len(snrs))))
    judges = [Settings(fpr=fpr).judge() for fpr in np.geomspace(1e-4, 0.5, 15)]
    for name in NAMES:
        ladder = np.array([judge.thresholds(name, a, b) for judge in judges])
        assert (np.diff(ladder, axis=0) <= 0).all()
        assert (ladder[-1] < ladder[0]).all() or name == "cr90", "only cr90 can saturate"
        assert (ladder > 0).all()


@pytest.mark.parametrize("detectors", ALL_CLASSES)
def test_thresholds_have_no_steps_in_snr(judge, detectors):
    snrs = np.geomspace(5, 55, 2000)
    a = judge.table.locate(snrs, np.full(len(snrs), detectors[0]))
    for name in NAMES:
        curve = judge.thresholds(name, a, judge.table.locate(11, detectors[1]))
        assert np.abs(np.diff(np.log(curve))).max() < 0.03


def test_beyond_the_grid_thresholds_are_clamped_and_marked():
    edge, beyond = expect((6, 50), (2, 3)), expect((4, 200), (2, 4))
    assert (edge["clamped"], beyond["clamped"]) == (False, True)
    assert beyond["threshold"] == edge["threshold"]


@pytest.mark.parametrize("route", ["sky", "delay"])
def test_a_pair_at_the_threshold_has_the_budget_as_its_false_positive_probability(route):
    judge = Settings(routes=route, fpr=0.003).judge()
    a, b = judge.table.locate([10.3] * 2, [2] * 2), judge.table.locate([16] * 2, [3] * 2)
    needed = judge.thresholds(judge.deciding[route], a, b)
    if route == "delay":
        needed /= judge.rule.prior.bayes_factor(DAY_S)
    overlaps = np.zeros((2, 5))
    overlaps[:, 4] = needed * [0.999, 1.001]
    below, above = judge.pairs([("a", "b")] * 2, np.full(2, DAY_S), overlaps, a, b)
    assert (below.routes, above.routes) == ((), (route,))
    assert above.false_positive_probability < 0.003 < below.false_positive_probability < 0.00305


def test_the_budget_is_split_evenly_between_the_routes():
    both = expect((12, 9), (2, 3), fpr=0.02)
    assert both["threshold"] == expect((12, 9), (2, 3), routes="sky")["threshold"]
    assert both["delay_threshold"] == expect((12, 9), (2, 3), routes="delay")["threshold"]
    assert both["fpr_reached"] == pytest.approx(0.02)
    assert both["tpr_galaxy"] > both["tpr_cluster"] >= both["statistics"]["sky_bayes_factor"]["tpr"]


def test_a_saturated_statistic_reports_the_rate_it_reaches():
    result = expect((10, 30), (1, 3), statistic="cr90", routes="sky")
    assert result["threshold"] == 1
    assert result["fpr_reached"] > 0.05


def test_keep_says_what_it_costs():
    result, looser = (expect((12, 12), (2, 2), keep=keep) for keep in (0.9, 0.99))
    assert (result["tpr"], looser["tpr"]) == pytest.approx((0.9, 0.99), abs=0.002)
    assert 0.01 < result["fpr_reached"] < looser["fpr_reached"] < 1
    assert looser["delay_threshold"] is None


def test_the_delay_prior_is_normalized_and_finite_beyond_the_span():
    delays = np.geomspace(1e-3, 1e14, 20_000)
    assert np.trapezoid(lensed_density(ALL_LENSES, delays), delays) == pytest.approx(1, abs=1e-3)
    factors = DelayPrior().bayes_factor([0, 1, 2.5 * YEAR_S, 100 * YEAR_S])
    assert np.isfinite(factors).all()
    assert (factors > 0).all()


def test_the_delay_factor_of_a_single_population():
    prior = DelayPrior((LensPopulation(1, 0.33, 1.06),), YEAR_S)
    assert prior.bayes_factor([DAY_S, 30 * DAY_S]) == pytest.approx([28, 0.6], rel=0.03)


def test_the_delay_threshold_follows_the_span_setting():
    short, long = (
        expect((12, 12), (2, 2), span_years=span)["delay_threshold"] for span in (0.5, 10)
    )
    assert short != pytest.approx(long, rel=0.05)
