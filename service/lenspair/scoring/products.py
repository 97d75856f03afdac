"""How ``sky_bayes_factor`` times other factors is distributed.

The table holds the sky's part alone. The other factors depend on the settings and on what is
known of each event, so they are multiplied in when they are needed.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lenspair.scoring.factor import FactorValues
from lenspair.scoring.table import ALIGNED, FLOOR, Position, ThresholdTable, interpolate

Array = NDArray[np.float64]

LOG_STEP = 0.125
LOG_FACTORS = np.arange(np.log(FLOOR), 25, LOG_STEP)
"""The grid on which distributions are held, as the share of pairs that reach each value."""

_SIZE = len(LOG_FACTORS)
_SHIFTS = LOG_STEP * np.arange(-_SIZE, _SIZE + 1)
_SKY = "sky_bayes_factor"


class FactorProduct:
    """A product of independent factors, as histograms of its logarithm."""

    def __init__(self, factors: Iterable[FactorValues]) -> None:
        self.apart = self.all = _histogram(np.ones(1), np.ones(1))
        for values, shares, aligned in factors:
            self.all = np.convolve(self.all, _histogram(values, shares), "same")
            apart = _histogram(values, np.where(aligned, 0, shares))
            self.apart = np.convolve(self.apart, apart, "same")

    @property
    def constant(self) -> bool:
        """Whether the product is always 1."""
        return bool(self.all[_SIZE] == 1)

    @property
    def lensed(self) -> Array:
        """The histogram among lensed pairs."""
        weighted = self.all * np.exp(_SHIFTS)
        return weighted / weighted.sum()


def product_thresholds(table: ThresholdTable, factors: FactorProduct) -> Array:
    """Return ln of the product that each of the table's rates of unrelated pairs reach."""
    survival = _convolved(unrelated_survival(table, _SKY), factors.apart)
    if (aligned := np.maximum(factors.all - factors.apart, 0)).any():
        survival += _convolved(unrelated_survival(table, ALIGNED), aligned)
    # Rates are interpolated in their logarithm, as everywhere else.
    rising = np.log(np.maximum(survival[:, ::-1], 1e-300))
    log_rates, falling = np.log(table.rates), LOG_FACTORS[::-1].copy()
    return symmetric(table, np.array([np.interp(log_rates, row, falling) for row in rising]))


def product_kept(table: ThresholdTable, factors: FactorProduct, log_thresholds: Array) -> Array:
    """Return the share of lensed pairs whose product reaches each of the thresholds."""
    upper, sky = np.triu_indices(table.node_count), table.distributions[_SKY]
    curves = zip(sky.log_thresholds[upper][:, ::-1], sky.kept[upper][:, ::-1], strict=True)
    survival = _convolved(
        np.array([np.interp(LOG_FACTORS, *each, right=0) for each in curves]), factors.lensed
    )
    rows = zip(log_thresholds[upper], survival, strict=True)
    return symmetric(table, np.array([np.interp(x, LOG_FACTORS, row) for x, row in rows]))


def lensed_reaching(
    table: ThresholdTable,
    statistic: str,
    events: tuple[Position, Position],
    factors: FactorProduct,
    log_values: Array,
) -> Array:
    """For one kind of pair, return the share of lensed ones whose product reaches each value."""
    distribution = table.distributions[statistic]
    curve, kept = (interpolate(part, *events)[0, ::-1] for part in distribution[:2])
    used = np.flatnonzero(weights := factors.lensed)
    return np.interp(log_values[:, None] - _SHIFTS[used], curve, kept, right=0) @ weights[used]


@lru_cache(maxsize=4)
def unrelated_survival(table: ThresholdTable, statistic: str) -> Array:
    """Return the share of unrelated pairs that reach each of `LOG_FACTORS`, by node pair."""
    curves = table.distributions[statistic].log_thresholds[np.triu_indices(table.node_count)]
    log_rates = np.log(table.rates[::-1])
    return np.exp([np.interp(LOG_FACTORS, c[::-1], log_rates, right=-np.inf) for c in curves])


def symmetric(table: ThresholdTable, rows: Array) -> Array:
    """Lay out rows for each two nodes once as a full square."""
    upper = np.triu_indices(table.node_count)
    square = np.empty((table.node_count, table.node_count, rows.shape[1]))
    square[upper] = square[upper[::-1]] = rows
    return square


def _histogram(values: Array, shares: Array) -> Array:
    steps = np.clip(np.rint(np.log(np.maximum(values, FLOOR)) / LOG_STEP), -_SIZE, _SIZE)
    return np.bincount(steps.astype(int) + _SIZE, shares, 2 * _SIZE + 1).astype(float)


def _convolved(survival: Array, histogram: Array) -> Array:
    """Turn survival functions of ln x into those of ln x + ln y, for an independent y.

    S'(t) = Σ_s h(s) S(t − s). ``survival`` has shape (curves, n), on `LOG_FACTORS`, and
    ``histogram`` is h, the shares of ln y, with shape (2n + 1,) and no shift at its middle.
    """
    source, target = np.ogrid[:_SIZE, :_SIZE]
    weights = histogram[_SIZE + target - source]
    # Below the grid S keeps its first value, which so takes every shift of at least t.
    at_least = np.cumsum(histogram[::-1])[::-1]
    weights[0] = at_least[_SIZE:-1]
    return survival @ weights
