"""How many unrelated pairs should pass, given an archive's own events.

Everything about a pair is known except the sky: its delay, masses and signal probabilities say what
``sky_bayes_factor`` it would need, and the table says how often chance gives that much.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lenspair.events.event import ScoringEvent
from lenspair.scoring.columns import EventColumns
from lenspair.scoring.factors.delay import ALIGNED_WITHIN_S, DelayFactor
from lenspair.scoring.judge import Judge
from lenspair.scoring.pair_samples import PairSample, coming_pairs, past_pairs
from lenspair.scoring.products import LOG_FACTORS, LOG_STEP, symmetric, unrelated_survival
from lenspair.scoring.rule import pair_count
from lenspair.scoring.table import ALIGNED, Position, ThresholdTable

Array = NDArray[np.float64]

_LOG_RANKS = np.arange(-8, 20.1, 0.5)
_RATE_STRIDE = 4
_PAIRS_AT_ONCE = 2500
# An alert waits for new figures once this share of the events has changed, or if they are few.
_STALE_SHARE, _ALWAYS_EXACT = 0.05, 30
_TINY = 1e-30


@dataclass(frozen=True)
class Chance:
    """Chance candidates among ``events`` events, which form ``pairs`` pairs.

    Attributes
    ----------
    ranks, above, per_year
        For each ``bayes_factor``: how many chance candidates rank at least that high, and how many
        more a further year of observing would bring.
    probabilities, within
        For each ``false_positive_probability``: how many unrelated pairs have no more than that.
    """

    events: int
    pairs: int
    ranks: list[float]
    above: list[float]
    per_year: list[float]
    probabilities: list[float]
    within: list[float]

    @classmethod
    def of(cls, judge: Judge, columns: EventColumns, rows: NDArray[np.intp]) -> Self:
        """Work out the figures for some of the events. Their order does not matter."""
        rows = rows[np.argsort(columns.posix_time[rows], kind="stable")]
        rates = judge.table.rates[::_RATE_STRIDE]
        above, per_year = np.zeros((2, len(_LOG_RANKS)))
        within = np.zeros(len(rates))
        for batch in _batches(judge, columns, past_pairs(judge.rule, columns, rows)):
            above += batch.above_each_rank()
            within += batch.within_each_rate()
        for batch in _batches(judge, columns, coming_pairs(judge.rule, columns, rows)):
            per_year += batch.above_each_rank()
        significant = int(columns.significant[rows].sum())
        return cls(
            len(rows),
            pair_count(
                significant,
                len(rows) - significant,
                pair_low_significance=judge.rule.pair_low_significance,
            ),
            *(each.tolist() for each in (np.exp(_LOG_RANKS), above, per_year)),
            *(each.tolist() for each in (rates * len(judge.deciding), within)),
        )

    @property
    def candidates(self) -> float:
        """How many chance candidates there should be."""
        return self.above[0]

    def serves_after(self, changed_events: int) -> bool:
        """Tell whether the figures are still near enough to decide who hears of an alert."""
        return changed_events <= _STALE_SHARE * (self.events - _ALWAYS_EXACT)

    def ranked_above(self, bayes_factor: ArrayLike) -> Array:
        """Return how many chance candidates should rank at least this high."""
        return self._read("ranks", "above", bayes_factor)

    def false_alarm_rate(self, bayes_factor: ArrayLike) -> Array:
        """Return how many more a year would bring."""
        return self._read("ranks", "per_year", bayes_factor)

    def as_rare(self, false_positive_probability: ArrayLike) -> Array:
        """Return how many unrelated pairs should have no more than this probability."""
        return self._read("probabilities", "within", false_positive_probability)

    def lowest_rank(self, false_alarms_per_year: float) -> float:
        """Return the ``bayes_factor`` from which the false-alarm rate is at most this."""
        # The rate never rises with the rank, and is a straight line between two points' logarithms.
        ranks, rates = self._logs["ranks"], self._logs["per_year"]
        wanted = math.log(max(false_alarms_per_year, 2 * _TINY)) + 1e-12
        if not rates[0] > wanted >= rates[-1]:
            return math.inf if rates[0] > wanted else 0.0
        first = int(np.argmax(rates <= wanted))
        return math.exp(np.interp(wanted, rates[[first, first - 1]], ranks[[first, first - 1]]))

    @cached_property
    def _logs(self) -> dict[str, Array]:
        names = "ranks", "above", "per_year", "probabilities", "within"
        return {name: np.log(np.maximum(getattr(self, name), _TINY)) for name in names}

    def _read(self, x: str, y: str, at: ArrayLike) -> Array:
        values = np.exp(np.interp(np.log(np.maximum(at, _TINY)), self._logs[x], self._logs[y]))
        return np.asarray(values * (values > 2 * _TINY))


def chance_among(events: Sequence[ScoringEvent], judge: Judge) -> dict[bool, Chance]:
    """Return the figures of the real events and of the mock ones, by whether they are mock."""
    columns, mocks = judge.columns(events), np.array([event.mock for event in events])
    return {
        mock: Chance.of(judge, columns, np.flatnonzero(mocks == mock))
        for mock in set(mocks.tolist())
    }


class _Batch:
    """Some weighted pairs, each taken to lie on the table's nearest nodes."""

    def __init__(self, judge: Judge, columns: EventColumns, sample: PairSample) -> None:
        a, b = columns.take(sample.first), columns.take(sample.second)
        factors = judge.factor_values(a, b)
        factors[DelayFactor.column] = judge.rule.prior.bayes_factor(sample.delay_s)
        factors = {name: np.maximum(values, _TINY) for name, values in factors.items()}
        nodes, count = [_nearest(each.position) for each in (a, b)], judge.table.node_count
        self._weights = sample.weight
        self._survival = _survival(judge.table)
        curve = (sample.delay_s < ALIGNED_WITHIN_S) * count + nodes[0].node % count
        self._starts = (curve * count + nodes[1].node % count)[:, None] * len(LOG_FACTORS)
        self._log_others = np.log(list(factors.values())).sum(axis=0)[:, None]
        needs = [_sky_needed(judge, name, nodes, factors) for name in judge.deciding.values()]
        self._needed, self._needed_by_rate = np.split(np.min(needs, axis=0), [1], axis=1)

    def above_each_rank(self) -> Array:
        return self._reaching(np.maximum(_LOG_RANKS - self._log_others, self._needed))

    def within_each_rate(self) -> Array:
        return self._reaching(self._needed_by_rate)

    def _reaching(self, log_sky_factors: Array) -> Array:
        steps = np.clip(
            (log_sky_factors - LOG_FACTORS[0]) / LOG_STEP + 0.5, 0, len(LOG_FACTORS) - 1
        )
        return np.einsum(
            "i,ij->j", self._weights, self._survival[self._starts + steps.astype(np.intp)]
        )


def _batches(judge: Judge, columns: EventColumns, sample: PairSample) -> Iterator[_Batch]:
    for start in range(0, len(sample.weight), _PAIRS_AT_ONCE):
        part = PairSample._make(column[start : start + _PAIRS_AT_ONCE] for column in sample)
        yield _Batch(judge, columns, part)


def _sky_needed(
    judge: Judge, statistic: str, nodes: list[Position], factors: dict[str, Any]
) -> Array:
    """Return ln of the sky factor that passes a route: under the rule, then at each rate."""
    limits = judge.limits[statistic]
    if not statistic.endswith("bayes_factor"):
        # One of the paper's statistics: take it to pass the pairs with the best sky factors.
        limits = judge.plain_sky_limits
    needed, curves = limits.at_nodes(*nodes)
    multiplier = np.log(judge.multiplier(statistic, factors))
    return np.column_stack([needed, curves[:, ::_RATE_STRIDE]]) - np.reshape(multiplier, (-1, 1))


def _nearest(position: Position) -> Position:
    return position._replace(node=position.node + (position.weight > 0.5))


@lru_cache(maxsize=2)
def _survival(table: ThresholdTable) -> NDArray[np.float32]:
    """Lay the curves of pairs apart in time, then of aligned ones, end to end."""
    curves = np.array([unrelated_survival(table, name) for name in ("sky_bayes_factor", ALIGNED)])
    # Beyond the table's last rate, fall as slowly as a Bayes factor's tail can: as 1 / x.
    last = np.maximum(np.count_nonzero(curves, axis=-1, keepdims=True) - 1, 0)
    tails = np.take_along_axis(curves, last, -1) * np.exp(LOG_FACTORS[last] - LOG_FACTORS)
    whole = np.where(curves > 0, curves, tails)
    return np.array([symmetric(table, each) for each in whole], np.float32).ravel()
