"""Thresholds and chance figures, against simulated pairs whose sky follows the table."""

import numpy as np
import pytest

from lenspair.events.event import ScoringEvent
from lenspair.events.masses.likelihood import Grade
from lenspair.scoring.chance import Chance
from lenspair.scoring.factors.delay import ALIGNED_WITHIN_S, DAY_S, YEAR_S
from lenspair.scoring.table import ALIGNED
from lenspair.settings import Settings
from support.masses import with_evidence

SNR = 11


def events(count, span_s, rng, grade=None):
    times = np.sort(rng.uniform(0, span_s, count))
    return [
        with_evidence(ScoringEvent("", t, SNR, 2, True, False, "", b""), rng, grade) for t in times
    ]


def all_pairs(judge, members, rng):
    """Judge every pair, drawing its sky factor from the table. Return the pairs and later times."""
    columns, table = judge.columns(members), judge.table
    a, b = map(columns.take, np.triu_indices(len(members), 1))
    delays_s, (node,) = b.posix_time - a.posix_time, table.locate(SNR, 2).node
    apart, aligned = (
        np.interp(
            np.log(rng.random(len(delays_s))),
            np.log(table.rates),
            table.distributions[name].log_thresholds[node, node],
        )
        for name in ("sky_bayes_factor", ALIGNED)
    )
    overlaps = np.exp(np.where(delays_s < ALIGNED_WITHIN_S, aligned, apart))[:, None] * np.ones(5)
    ids, factors = [("", "")] * len(overlaps), judge.factor_values(a, b)
    pairs = judge.pairs(ids, delays_s, overlaps, a.position, b.position, factors=factors)
    return pairs, b.posix_time


@pytest.mark.parametrize("grade", [Grade.UNKNOWN, Grade.CLASS, Grade.MAP, Grade.SHARP])
@pytest.mark.parametrize("route", ["sky", "delay"])
def test_the_rate_holds_however_well_masses_are_known(route, grade):
    rng, judge = np.random.default_rng(1), Settings(routes=route, fpr=0.02).judge()
    pairs, _ = all_pairs(judge, events(300, 2.5 * YEAR_S, rng, grade), rng)
    assert np.mean([bool(pair.routes) for pair in pairs]) == pytest.approx(0.02, rel=0.2)
    statistic = judge.deciding[route]
    assert all(pair.passes(statistic) == bool(pair.routes) for pair in pairs)


@pytest.mark.parametrize("keep", [0.5, 0.9, 0.99])
def test_keep_keeps_its_share_even_of_signals_that_look_like_noise(keep):
    rng, judge = np.random.default_rng(2), Settings(keep=keep).judge()
    members = [m._replace(p_astro=0.01) for m in events(300, YEAR_S, rng, Grade.MAP)]
    pairs, _ = all_pairs(judge, members, rng)
    weights = [pair.sky_bayes_factor * pair.mass_bayes_factor for pair in pairs]
    lost = np.average([not pair.routes for pair in pairs], weights=weights)
    assert lost == pytest.approx(1 - keep, rel=0.3)


def test_the_papers_filter_ignores_mass_and_signal():
    verdicts = []
    for evidence in ("none", "mass,signal"):
        rng, judge = (
            np.random.default_rng(3),
            Settings(statistic="npo", routes="sky", evidence=evidence).judge(),
        )
        pairs, _ = all_pairs(judge, events(40, YEAR_S, rng), rng)
        verdicts.append([(pair.routes, pair.npo_threshold) for pair in pairs])
    assert verdicts[0] == verdicts[1]


@pytest.mark.parametrize(("count", "days"), [(150, 20), (350, 900)])
def test_chance_figures_match_a_count(judge, count, days):
    rng = np.random.default_rng(4)
    members = events(count, days * DAY_S, rng)
    found = [pair for pair in all_pairs(judge, members, rng)[0] if pair.routes]
    chance = Chance.of(judge, judge.columns(members), np.arange(count))
    assert chance.candidates == pytest.approx(len(found), rel=0.15)
    middle = sorted(pair.rank for pair in found)[len(found) // 2]
    assert chance.ranked_above(middle) == pytest.approx(len(found) / 2, rel=0.2)
    rare = sum(pair.false_positive_probability <= 0.004 for pair in found)
    assert chance.as_rare(0.004) == pytest.approx(rare, rel=0.25)


def test_a_new_run_soon_sets_the_false_alarm_rate(judge):
    rng = np.random.default_rng(6)
    quiet, busy = events(50, YEAR_S, rng, Grade.MAP), events(40, 20 * DAY_S, rng, Grade.MAP)
    busy = [member._replace(posix_time=member.posix_time + 4 * YEAR_S) for member in busy]
    both, alone = (
        Chance.of(judge, judge.columns(each), np.arange(len(each))).false_alarm_rate(1000)
        for each in (quiet + busy, busy)
    )
    assert both == pytest.approx(alone, rel=0.25)


def test_a_burst_of_noise_after_a_break_does_not_hide_the_signals_rate(judge):
    rng = np.random.default_rng(7)
    run = events(80, YEAR_S, rng, Grade.MAP)
    noise = [
        member._replace(
            posix_time=member.posix_time + 1.3 * YEAR_S, significant=False, p_astro=0.01
        )
        for member in events(25, 3 * DAY_S, rng, Grade.MAP)
    ]
    before, after = (
        Chance.of(judge, judge.columns(each), np.arange(len(each))).false_alarm_rate(1000)
        for each in (run, run + noise)
    )
    assert after > 0.8 * before


def test_the_false_alarm_rate_foretells_the_next_year(judge):
    rng = np.random.default_rng(5)
    members = events(400, 2 * YEAR_S, rng, Grade.MAP)
    pairs, times = all_pairs(judge, members, rng)
    first_year = np.flatnonzero([member.posix_time < YEAR_S for member in members])
    chance = Chance.of(judge, judge.columns(members), first_year)
    ranks = [
        pair.rank for pair, time in zip(pairs, times, strict=True) if pair.routes and time > YEAR_S
    ]
    for limit in (52, 200):
        assert np.sum(chance.false_alarm_rate(ranks) <= limit) == pytest.approx(limit, rel=0.4)
