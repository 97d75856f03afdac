"""The population factor and the probability of lensing, against simulated truth."""

import numpy as np
import pytest
from scipy import stats

from lenspair.common.times import parse_time
from lenspair.events.event import ScoringEvent
from lenspair.events.masses.likelihood import Grade, MassSource
from lenspair.events.masses.stated import from_value
from lenspair.scoring.factors.delay import DAY_S, DelayPrior
from lenspair.scoring.factors.mass import MassFactor
from lenspair.scoring.factors.population import PopulationFactor
from lenspair.scoring.probability import lensing_probability
from lenspair.settings import Settings
from support.masses import with_evidence

PLAIN = ScoringEvent("A", parse_time("2024-06-01").timestamp(), 11, 2, True, False, "", b"")
O4B_SIGNALS_PER_DAY = 0.61


def stated(delay_days, **settings):
    """Return the probability of pairs of which nothing is known but their delay."""
    judge = Settings(**settings).judge()
    later = [PLAIN._replace(posix_time=PLAIN.posix_time + days * DAY_S) for days in delay_days]
    prior = judge.rule.prior
    factor = prior.bayes_factor(np.multiply(delay_days, DAY_S))
    columns = judge.columns([PLAIN]), judge.columns(later)
    return lensing_probability(factor, *columns, prior, judge.rule.lensed_fraction)


def population_factor(chirp_mass, factor=None):
    mass = from_value(MassSource.CATALOG, chirp_mass)
    row = MassFactor().features([PLAIN._replace(mass_likelihood=mass.packed)])
    return (factor or PopulationFactor()).values(row, row)[0]


@pytest.mark.parametrize("days", [1, 4, 30])
def test_the_probability_is_the_share_of_such_pairs_that_are_lensed(days):
    rng, span_days, fraction = np.random.default_rng(0), 3e6, 0.05
    signals = np.sort(rng.uniform(0, span_days, int(O4B_SIGNALS_PER_DAY * span_days)))
    lensed_delays = 10 ** rng.normal(0.5, 0.8, int(fraction * len(signals)))
    low, high = 0.95 * days, 1.05 * days
    lensed = np.sum((low < lensed_delays) & (lensed_delays < high))
    unrelated = np.sum(signals.searchsorted(signals + high) - signals.searchsorted(signals + low))
    (probability,) = stated([days], lenses=[(1, 0.5, 0.8)], lensed_fraction=fraction)
    assert probability == pytest.approx(lensed / (lensed + unrelated), rel=0.06)


def test_the_probability_does_not_depend_on_the_span():
    days = [0.01, 1, 100, 900]
    assert stated(days, span_years=1) == pytest.approx(stated(days, span_years=10))


def test_bursts_of_noise_count_only_against_pairs_seconds_apart():
    prior = Settings().rule.prior
    seconds, a_minute = prior.bayes_factor([6, 60]) / DelayPrior(prior.lenses).bayes_factor([6, 60])
    assert seconds < 0.5 < 0.95 < a_minute


@pytest.mark.parametrize("grade", [Grade.MAP, Grade.SHARP])
def test_mass_and_population_together_average_1_among_unrelated_pairs(grade):
    rng = np.random.default_rng(0)
    rows = MassFactor().features([with_evidence(PLAIN, rng, grade) for _ in range(1500)])
    means = [
        np.mean(MassFactor().values(a, b) * PopulationFactor().values(a, b))
        for a, b in ((rows[[n]], rows[n - 100 : n]) for n in range(100, 1500))
    ]
    assert np.mean(means) == pytest.approx(1, rel=0.1)


def test_lensed_sources_are_heavy_but_no_mass_is_impossible():
    """A quarter of ordinary signals are under 13 solar masses, and few lensed ones."""
    assert population_factor(1.2) == pytest.approx(0.1, rel=0.01)
    assert population_factor(9.6) < 0.2
    assert population_factor(100) > 3


def test_a_users_population_replaces_the_shipped_one():
    def excess(median):
        rule = Settings(lensed_masses=[(1, median, 0.5)]).rule
        return population_factor(9, PopulationFactor(rule.lensed_masses)) - 0.1

    expected = np.divide(*stats.lognorm.pdf(9, 0.5, scale=[10, 20]))
    assert excess(10) / excess(20) == pytest.approx(expected, rel=0.05)
