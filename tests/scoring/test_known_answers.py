"""The factors and the chance figures, against published values and cases worked out on paper."""

import numpy as np
import pytest
from scipy import stats

from lenspair.events.event import ScoringEvent
from lenspair.events.masses.likelihood import MassSource
from lenspair.events.masses.stated import from_value
from lenspair.scoring.chance import Chance
from lenspair.scoring.factors import delay
from lenspair.scoring.factors.delay import DAY_S, YEAR_S, DelayPrior, LensPopulation
from lenspair.scoring.factors.mass import MassFactor
from lenspair.scoring.factors.signal import SignalFactor
from lenspair.scoring.pair_samples import coming_pairs, observing_time_s
from lenspair.settings import Settings

PLAIN = ScoringEvent("A", 0, 11, 2, True, False, "", b"")


def test_the_delay_factor_of_a_single_fit_to_galaxy_lenses():
    prior = DelayPrior((LensPopulation(1, 0.33, 1.06),), YEAR_S)
    assert prior.bayes_factor([DAY_S, -30 * DAY_S]) == pytest.approx([28.5, 0.602], rel=0.005)


@pytest.mark.parametrize("days", [0.01, 1, 21, 135, 1000])
def test_the_delay_factor_without_the_population_is_that_of_the_manuals_table(days):
    table = [(0.216, 1.33, 0.43), (0.614, -0.02, 0.98), (0.13, 2.13, 0.79), (0.04, 2.86, 0.83)]
    lensed = sum(w * stats.lognorm.pdf(days, sd * np.log(10), scale=10**m) for w, m, sd in table)
    unrelated = stats.triang.pdf(min(days, 821.8), 0, scale=913.1)
    prior = Settings(evidence="mass,signal").rule.prior
    assert prior.bayes_factor(days * DAY_S) == pytest.approx(lensed / unrelated, rel=0.001)


@pytest.mark.parametrize(
    ("lenses", "days"),
    [
        (delay.GALAXY_LENSES, (0.02, 3.2, 54)),
        (delay.GROUP_LENSES, (5, 207, 1100)),
        (delay.CLUSTER_LENSES, (20, 860, 11_500)),
    ],
)
def test_delays_are_those_of_the_catalogues(lenses, days):
    """Their 5%, 50% and 95% points, which no log-normal meets to better than a factor of 2.5."""
    drawn = delay.draw_delays(lenses, 50_000, np.random.default_rng(0)) / DAY_S
    assert np.abs(np.log(np.percentile(drawn, [5, 50, 95]) / days)).max() < np.log(2.5)


def weighing(chirp_mass):
    mass = from_value(MassSource.CATALOG, chirp_mass)
    return PLAIN._replace(mass_grade=mass.grade, mass_likelihood=mass.packed)


@pytest.mark.parametrize(("a", "b", "factor"), [(9.6, 9.6, 37.5), (45, 45, 3.8), (9.6, 45, 0.0199)])
def test_the_mass_factor_is_agreement_over_how_common_the_mass_is(a, b, factor):
    """For errors of sd s, about 0.9 / (2 √π s) over the population's density in ln M."""
    rows = MassFactor().features([weighing(a), weighing(b)])
    assert MassFactor().values(rows[:1], rows[1:])[0] == pytest.approx(factor, rel=0.05)


def test_unrelated_delays_are_those_of_two_random_times():
    times = np.random.default_rng(0).uniform(0, YEAR_S, (2, 100_000))
    drawn = DelayPrior(span_s=YEAR_S).draw_unrelated(100_000, np.random.default_rng(1))
    expected = np.percentile(np.abs(times[0] - times[1]), [10, 50, 90])
    assert np.percentile(drawn, [10, 50, 90]) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("pause_days", "days"), [(27, 48.23), (29, 21)])
def test_a_pause_of_over_four_weeks_is_no_observing(pause_days, days):
    times = DAY_S * np.cumsum([1] * 10 + [pause_days] + [1] * 10)
    assert observing_time_s(times) / DAY_S == pytest.approx(days, abs=0.1)


def test_a_year_of_daily_events_adds_the_pairs_that_it_must(judge):
    columns = judge.columns([PLAIN._replace(posix_time=day * DAY_S) for day in range(100)])
    added = coming_pairs(judge.rule, columns, np.arange(100)).weight.sum()
    assert added == pytest.approx(365.25 * 100 + 365.25**2 / 2, rel=0.01)


def test_the_sky_route_alone_passes_its_budget_by_chance():
    judge = Settings(routes="sky", fpr=0.02).judge()
    columns = judge.columns([PLAIN._replace(posix_time=day * DAY_S) for day in range(100)])
    chance = Chance.of(judge, columns, np.arange(100))
    assert (chance.pairs, chance.candidates) == (4950, pytest.approx(99, rel=0.1))


def test_both_events_must_be_signals():
    rows = SignalFactor().features([PLAIN._replace(p_astro=0.5), PLAIN._replace(p_astro=0.2)])
    assert SignalFactor().values(rows[:1], rows[1:]) == pytest.approx([0.1])


def test_a_parameter_estimation_map_meets_the_thresholds_of_a_louder_signal(judge):
    sharp, loud = judge.columns([PLAIN._replace(snr=10, pe_map=True)]), judge.position(14.4, 2, 0)
    assert np.array(sharp.position, float) == pytest.approx(np.array(loud, float))


def test_the_share_of_unrelated_pairs_within_an_hour_and_a_half():
    _, shares, aligned = delay.DelayFactor(DelayPrior(span_s=YEAR_S)).unrelated(0, 0)
    assert shares[aligned].sum() == pytest.approx(2 * 1.5 / 8766, rel=0.01)
