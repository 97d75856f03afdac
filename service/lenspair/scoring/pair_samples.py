"""Weighted samples of an archive's pairs, and of those that a further year would add.

Short delays and probable signals give most chance candidates, so they are drawn most often. The
draws are seeded: the same events give the same sample.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import SAME_SIGNAL_S
from lenspair.scoring.columns import EventColumns
from lenspair.scoring.factors.delay import DAY_S, YEAR_S
from lenspair.scoring.rule import Rule

Array = NDArray[np.float64]
Rows = NDArray[np.intp]

_MOST_DRAWS = 20_000
_DRAWS_PER_EVENT = 100
# For significant events and for the others: how many show the rate, and over how long at least.
# Two events an hour apart are no evidence of nine thousand a year.
_RECENT = {True: (40, 14 * DAY_S), False: (300, 4 * DAY_S)}
_LOOK_BACK = (
    10  # This many times as many show what events are like, and a rate that has not changed.
)
# Detectors observe in stretches, so pairs are 1 + excess / (1 + delay / 3 h) times as common as in
# steady observing. The excess is measured, starting from O4's as if 25 close pairs had shown it.
_BUNCHING_S, _USUAL_EXCESS, _USUAL_PAIRS = 3 * 3600, 1.0, 25
_CLOSE_S, _APART_S = 12 * 3600, (2 * DAY_S, 9 * DAY_S)
# A longer silence is a break in observing, unless the archive is always that quiet.
_BREAK_S, _BREAK_OVER_MEDIAN = 28 * DAY_S, 10


class PairSample(NamedTuple):
    """Pairs of events, by row, each standing for ``weight`` pairs with that delay."""

    first: Rows
    second: Rows
    delay_s: Array
    weight: Array


def importance(rule: Rule, significant: NDArray[np.bool_], p_astro: Array) -> Array:
    """Say roughly how many of the chance candidates each event is in, in proportion."""
    partners = np.where(significant | rule.pair_low_significance, 1, 0.4)
    return partners * (p_astro + 0.03 if "signal" in rule.evidence else 1)


def past_pairs(rule: Rule, columns: EventColumns, rows: Rows) -> PairSample:
    """Return the pairs among rows that are in time order: all, if they are few."""
    count = len(rows)
    if count * (count - 1) // 2 <= _MOST_DRAWS:
        earlier, later = np.triu_indices(count, 1)
        weight = np.ones(len(earlier))
    else:
        shares = _shares(rule, columns, rows)
        place, spread = _evenly(_MOST_DRAWS, 2)
        lag, density = _logarithmic(spread, 0.3 / count, 1.0)
        later, earlier = _draw(shares, place), _draw(shares, place - lag)
        weight = (place > lag) / (_MOST_DRAWS * density * shares[earlier] * shares[later])
    delay_s = columns.posix_time[rows[later]] - columns.posix_time[rows[earlier]]
    return _eligible(rule, columns, PairSample(rows[earlier], rows[later], delay_s, weight))


def coming_pairs(rule: Rule, columns: EventColumns, rows: Rows) -> PairSample:
    """Return the pairs that a year of events like the recent ones would add to these rows."""
    if len(rows) < 2:
        return PairSample(rows[:0], rows[:0], np.zeros(0), np.zeros(0))
    recent, rates = _recent(columns, rows)
    draws = min(_DRAWS_PER_EVENT * len(rows), _MOST_DRAWS // 2)
    one, other, spread = _evenly(draws, 3)
    recent_shares, shares = _shares(rule, columns, recent), _shares(rule, columns, rows)
    coming, sibling, past = (
        _draw(recent_shares, one),
        _draw(recent_shares, other),
        _draw(shares, other),
    )
    per_s = rates[coming] / (draws * recent_shares[coming])

    gap_s, density = _logarithmic(spread, 60.0, YEAR_S)
    weight = per_s * rates[sibling] * (YEAR_S - gap_s) / (density * recent_shares[sibling])
    weight *= 1 + _bunching(columns.posix_time[rows]) / (1 + gap_s / _BUNCHING_S)
    # No event stands in for its own partner, so the others make up for it.
    among = PairSample(
        recent[coming], recent[sibling], gap_s, weight * len(recent) / (len(recent) - 1)
    )

    age_s = columns.posix_time[rows[-1]] - columns.posix_time[rows[past]]
    wait_s, density = _logarithmic(spread, age_s + 60, YEAR_S)
    weight = per_s / (density * shares[past]) * len(rows) / (len(rows) - 1)
    across = PairSample(recent[coming], rows[past], age_s + wait_s, weight)
    return _eligible(rule, columns, PairSample._make(map(np.append, among, across)))


def _recent(columns: EventColumns, rows: Rows) -> tuple[Rows, Array]:
    """Return the latest events of each significance, and how many like each come in a second."""
    recent, rates = [], []
    for significant, (count, shortest_s) in _RECENT.items():
        places = np.flatnonzero(columns.significant[rows] == significant)[-_LOOK_BACK * count :]
        if len(places):
            times = columns.posix_time[rows[places]]
            latest, longer = _rate(times[-count:], shortest_s), _rate(times, shortest_s)
            has_changed = abs(np.log(latest / longer)) > 2 / np.sqrt(count)
            recent.append(rows[places])
            rates.append(np.full(len(places), (latest if has_changed else longer) / len(places)))
    return np.concatenate(recent), np.concatenate(rates)


def _rate(posix_times: Array, shortest_s: float) -> float:
    exposure_s = observing_time_s(posix_times) if len(posix_times) > 1 else 0
    return len(posix_times) / max(exposure_s, shortest_s)


def _bunching(posix_times: Array) -> float:
    """Return the excess at short delays, by comparing close pairs with those days apart."""
    none, close, some_days, more_days = (
        np.searchsorted(posix_times, posix_times + delay_s).sum()
        for delay_s in (SAME_SIGNAL_S, _CLOSE_S, *_APART_S)
    )
    steady = (more_days - some_days) * _CLOSE_S / (_APART_S[1] - _APART_S[0])
    mean_shape = np.log1p(_CLOSE_S / _BUNCHING_S) * _BUNCHING_S / _CLOSE_S
    extra = (close - none - steady) / mean_shape + _USUAL_EXCESS * _USUAL_PAIRS
    # An archive only days long has too few pairs apart to compare with.
    return float(np.clip(extra / (steady + _USUAL_PAIRS), 0, 2 * _USUAL_EXCESS))


def observing_time_s(posix_times: Array) -> float:
    """Estimate how long it took to observe two or more sorted times, leaving out breaks."""
    gaps_s = np.diff(posix_times)
    observing = gaps_s <= max(_BREAK_S, _BREAK_OVER_MEDIAN * float(np.median(gaps_s)))
    return len(posix_times) * float(gaps_s[observing].mean())


def _eligible(rule: Rule, columns: EventColumns, sample: PairSample) -> PairSample:
    first, second, delay_s, weight = sample
    may_pair = columns.significant[first] | columns.significant[second] | rule.pair_low_significance
    kept = may_pair & (first != second) & (delay_s > SAME_SIGNAL_S) & (weight > 0)
    return PairSample(first[kept], second[kept], delay_s[kept], weight[kept])


def _shares(rule: Rule, columns: EventColumns, rows: Rows) -> Array:
    weights = importance(rule, columns.significant[rows], columns.p_astro[rows])
    return weights / weights.sum()


def _draw(shares: Array, places: Array) -> Rows:
    return np.minimum(np.searchsorted(np.cumsum(shares), places), len(shares) - 1)


def _evenly(count: int, dimensions: int) -> Array:
    """Fill the unit cube, with exactly one point in each of ``count`` slices of every axis."""
    rng = np.random.default_rng(0)
    return np.array([(rng.permutation(count) + 0.5) / count for _ in range(dimensions)])


def _logarithmic(spread: Array, scale: Array | float, limit: float) -> tuple[Array, Array]:
    """Map 0 to 1 onto 0 to ``limit``, evenly in ln(scale + x). Return x and its density."""
    span = np.log1p(limit / scale)
    values = scale * np.expm1(spread * span)
    return values, 1 / ((values + scale) * span)
