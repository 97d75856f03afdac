"""The sampled pairs against counts that can be made by hand."""

import numpy as np
import pytest

from lenspair.events.event import ScoringEvent
from lenspair.scoring.chance import Chance
from lenspair.scoring.pair_samples import coming_pairs, observing_time_s, past_pairs

HOUR, DAY, YEAR = 3600, 86400, 365.25 * 86400


def columns_at(judge, times, significant=True):
    flags = np.broadcast_to(significant, len(times))
    events = [
        ScoringEvent(f"S{n}", 1.7e9 + time, 10, 2, bool(flag), False, "", b"")
        for n, (time, flag) in enumerate(zip(times, flags, strict=True))
    ]
    return judge.rule, judge.columns(events), np.arange(len(times))


def between(sample, shortest_s, longest_s):
    return sample.weight[(sample.delay_s >= shortest_s) & (sample.delay_s < longest_s)].sum()


def test_a_sample_of_past_pairs_counts_them_at_each_delay(judge):
    rng = np.random.default_rng(0)
    times, significant = np.sort(rng.uniform(0, YEAR, 600)), rng.random(600) < 0.4
    sample = past_pairs(*columns_at(judge, times, significant))
    a, b = np.triu_indices(600, 1)
    delays_s = (times[b] - times[a])[significant[a] | significant[b]]
    assert len(sample.weight) < len(delays_s)
    for limits in ((0, DAY), (DAY, 30 * DAY), (30 * DAY, YEAR)):
        count = np.count_nonzero((delays_s >= limits[0]) & (delays_s < limits[1]))
        assert between(sample, *limits) == pytest.approx(count, rel=0.06)


@pytest.mark.parametrize(
    ("times", "significant", "per_day"),
    [
        (np.arange(100) * DAY, True, 1),
        (np.append(np.arange(200), 200 + np.arange(40) / 2) * DAY, True, 2),  # The rate doubles.
        (np.arange(7) * HOUR, True, 7 / 14),  # Hours count as two weeks.
        (np.arange(7) * HOUR, False, 7 / 4),
    ],
)
def test_a_further_year_adds_pairs_at_the_recent_rate(judge, times, significant, per_day):
    rule, columns, rows = columns_at(judge, times, significant)
    rule = type(rule)(pair_low_significance=True)
    coming = 365.25 * per_day
    expected = coming**2 / 2 + coming * len(times)
    assert coming_pairs(rule, columns, rows).weight.sum() == pytest.approx(expected, rel=0.04)


def test_events_that_came_in_bunches_will_again(judge):
    """In bunches, close pairs are 1 + 2 / (1 + delay / 3 h) times as common as in steady times."""
    times = np.sort(np.add.outer(np.arange(30) * 11 * DAY, np.arange(6) * 600), axis=None)
    sample = coming_pairs(*columns_at(judge, times))
    among = sample._replace(weight=sample.weight * (sample.delay_s < 4 * DAY))
    per_s = 180 / observing_time_s(times)
    for low, high in ((600, HOUR), (2 * HOUR, 5 * HOUR), (12 * HOUR, 24 * HOUR)):
        excess = 2 * 3 * HOUR * np.log((3 * HOUR + high) / (3 * HOUR + low))
        expected = per_s**2 * YEAR * (high - low + excess)
        assert between(among, low, high) == pytest.approx(expected, rel=0.07)


def test_steady_events_show_no_bunching(judge):
    times = np.sort(np.random.default_rng(1).uniform(0, 200 * DAY, 2000))
    sample = coming_pairs(*columns_at(judge, times))
    ratio = between(sample, 0, 3 * HOUR) / between(sample, DAY, DAY + 24 * HOUR) * 8
    assert ratio == pytest.approx(1, abs=0.15)


def test_a_break_in_observing_is_left_out():
    days = np.array([0, 1, 2, 3, 100, 101, 102, 103.0])
    assert observing_time_s(days * DAY) == pytest.approx(8 * DAY)
    assert observing_time_s(np.arange(4) * 50.0 * DAY) == pytest.approx(200 * DAY)


def test_the_figures_of_few_events_are_always_renewed_and_those_of_many_may_lag():
    def serves(events, changed):
        return Chance(events, 0, [], [], [], [], []).serves_after(changed)

    assert [serves(30, 1), serves(130, 5), serves(130, 6)] == [False, True, False]


@pytest.mark.parametrize("rate", [0, 0.5, 3, 100, 1000])
def test_the_lowest_rank_is_where_the_rate_reaches_its_limit(rate):
    chance = Chance(9, 9, [1, 10, 100, 1000], [], [100, 100, 1, 0.01], [], [])
    expected = {0: np.inf, 0.5: 100 * 2**0.5, 3: 100 / 3**0.5, 100: 0, 1000: 0}[rate]
    assert chance.lowest_rank(rate) == pytest.approx(expected)


def test_the_bunching_is_measured_when_there_are_events_enough(judge):
    """Half the events have a twin, whose delays fall as 1 / (1 + delay / 3 h) up to 12 hours."""
    rng = np.random.default_rng(2)
    times = rng.uniform(0, 100 * DAY, 260)
    twins = times[:130] + 3 * HOUR * (5 ** rng.random(130) - 1)
    sample = coming_pairs(*columns_at(judge, np.sort(np.append(times, twins))))
    excess = 130 / (3 * HOUR * np.log(5)) / (390**2 / (100 * DAY))
    ratio = between(sample, 600, 600 + HOUR) / between(sample, 3 * DAY, 4 * DAY) * 24
    assert ratio == pytest.approx(1 + 0.8 * excess, rel=0.2)
