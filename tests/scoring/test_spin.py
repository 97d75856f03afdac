"""The factors that samples give, against sums on a grid and against simulated events."""

import numpy as np
import pytest
from scipy import stats

from lenspair.events.event import ScoringEvent
from lenspair.events.masses.likelihood import POPULATION, Grade
from lenspair.events.masses.posterior import Interval, SamplingPrior, from_bounds
from lenspair.scoring.factors.mass import MassFactor
from lenspair.scoring.factors.spin import SpinFactor
from support.masses import sampled, with_evidence
from support.samples import draw_samples

PLAIN = ScoringEvent("A", 0, 10, 2, True, False, "", b"")
X, CHI = np.meshgrid(np.linspace(2.8, 4.8, 400), np.linspace(-1, 1, 300))


def factors(a, b):
    return [f.values(f.features([a]), f.features([b]))[0] for f in (MassFactor(), SpinFactor())]


def event(chirp_mass, chi_eff, seed=0, **options):
    table = draw_samples(np.random.default_rng(seed), chirp_mass, chi_eff, **options)
    return PLAIN._replace(**sampled(table["chirp_mass"], table["chi_eff"]))


@pytest.mark.parametrize("prior", [SamplingPrior(), SamplingPrior(0, 0.41), SamplingPrior(1, 9)])
@pytest.mark.parametrize("other", [(3.7, 0.2), (3.9, 0.1), (3.7, -0.2), (3.85, 0.5)])
def test_the_factors_are_those_of_the_likelihoods_whatever_the_prior(prior, other):
    rng, covariance = np.random.default_rng(0), [[0.01, 0.012], [0.012, 0.0225]]
    likelihoods = [
        stats.multivariate_normal(mean, covariance).pdf(np.dstack([X, CHI]))
        for mean in ((3.7, 0.2), other)
    ]
    events = []
    for likelihood in likelihoods:
        density = likelihood * np.exp(prior.mass_power * X) * stats.norm.pdf(CHI, 0, prior.spin_sd)
        cells = rng.choice(X.size, 20_000, p=density.ravel() / density.sum())
        known = sampled(np.exp(X.flat[cells]), CHI.flat[cells], prior=prior)
        events.append(PLAIN._replace(**known))
    masses = sum(w * stats.norm.pdf(X[0], np.log(m), sd) for w, m, sd in POPULATION) * 2 / 399
    spins = stats.norm.pdf(CHI[:, 0], 0.08, 0.12) * 2 / 299
    a, b = (each / (spins @ each @ masses) for each in likelihoods)
    alone, both = (spins @ a) * (spins @ b) @ masses, spins @ (a * b) @ masses
    mass, spin = factors(*events)
    # The allowance for differing waveforms shows in the farthest pair.
    assert [mass, mass * spin] == pytest.approx([0.98 * alone + 0.02, 0.98 * both + 0.02], rel=0.25)


def test_samples_tell_light_masses_apart_more_finely_than_the_grid():
    first, same, near = (event(m, 0, n, sds=(0.002, 0.05)) for n, m in enumerate((8.5, 8.5, 8.65)))
    assert factors(first, same)[0] > 200
    assert factors(first, near) == pytest.approx([0.02, 1], rel=0.02)


def test_spins_count_for_or_against_but_never_rule_a_pair_out():
    fast = event(40, 0.5, sds=(0.03, 0.04))
    assert factors(fast, event(40, 0.5, 1, sds=(0.03, 0.04)))[1] > 30
    assert np.prod(factors(fast, event(40, -0.5, sds=(0.03, 0.04)))) == pytest.approx(0.02, 0.01)


def test_the_spin_factor_is_exactly_1_unless_both_spins_are_known():
    rng, known = np.random.default_rng(0), event(40, 0.3)
    no_spin = PLAIN._replace(**sampled(draw_samples(rng)["chirp_mass"]))
    for other in (PLAIN, no_spin, with_evidence(PLAIN, rng, Grade.SHARP)):
        assert factors(known, other)[1] == factors(other, known)[1] == 1
    assert factors(known, no_spin)[0] > 3


def test_a_few_far_samples_do_not_blur_the_rest():
    table = draw_samples(np.random.default_rng(0))
    masses = np.append([3, 4, 400], table["chirp_mass"][3:])
    spoilt = PLAIN._replace(**sampled(masses, table["chi_eff"]))
    other = event(41, 0.1, 1)
    assert factors(spoilt, other) == pytest.approx(factors(event(40, 0.1), other), rel=0.02)


def test_order_does_not_change_a_digit():
    a, b = event(40, 0.1), event(41, 0.2, 1)
    assert factors(a, b) == factors(b, a)


def test_bounds_wider_than_the_prior_say_next_to_nothing():
    vague = PLAIN._replace(posterior=from_bounds(Interval(0, -0.6, 0.6), None, None))
    assert factors(vague, event(40, 0.2))[1] == pytest.approx(1, abs=0.03)


def test_the_stated_distribution_is_that_of_unrelated_events_of_one_mass():
    rng = np.random.default_rng(0)
    measured = rng.normal(0.08, 0.12, 400) + rng.normal(0, 0.08, 400)
    draws = measured[:, None] + rng.normal(0, 0.08, (400, 200))
    masses, flat = rng.lognormal(3.7, 0.05, draws.shape), SamplingPrior(0, np.inf)
    rows = SpinFactor().features(
        [PLAIN._replace(**sampled(*each, prior=flat)) for each in zip(masses, draws, strict=True)]
    )
    drawn = np.concatenate([SpinFactor().values(rows[[n]], rows[:n]) for n in range(1, 400)])
    values, shares, _ = SpinFactor().unrelated(Grade.SAMPLES, Grade.SAMPLES)
    assert (drawn.mean(), values @ shares) == pytest.approx((1, 1), rel=0.07)
    for level in (0.3, 1, 2):
        assert np.mean(drawn > level) == pytest.approx(shares[values > level].sum(), rel=0.2)
