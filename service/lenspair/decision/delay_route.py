"""The distribution of ``bayes_factor``, from the table's sky factors and the delay prior.

The prior is a setting, so this is worked out when the settings are known, not tabulated.
"""

import numpy as np
from numpy.typing import NDArray

from lenspair.decision.delay import DelayPrior, LensPopulation, lensed_density
from lenspair.decision.table import (
    ALIGNED,
    ALIGNED_WITHIN_S,
    FLOOR,
    Position,
    ThresholdTable,
    interpolate,
)

_DELAY_BINS = 2000
_LOG_STEP = 0.125
_LOG_FACTORS = np.arange(np.log(FLOOR), 25, _LOG_STEP)


def bayes_factor_thresholds(table: ThresholdTable, prior: DelayPrior) -> NDArray[np.float64]:
    """Return ln of the ``bayes_factor`` that each rate of unrelated pairs reach, by node pair."""
    edges = np.geomspace(1, prior.span_s, _DELAY_BINS + 1)
    delays = np.sqrt(edges[1:] * edges[:-1])
    shares = -np.diff((1 - edges / prior.span_s) ** 2)
    log_delay_factors = np.log(np.maximum(prior.bayes_factor(delays), FLOOR))

    nodes = len(table.snr_grid) * len(table.detector_counts)
    upper = np.triu_indices(nodes)
    survival = np.zeros((len(upper[0]), len(_LOG_FACTORS)))
    for name, chosen in _by_alignment(delays):
        # Rates are interpolated in their logarithm, as everywhere else.
        curves = table.distributions[name].log_thresholds[upper][:, ::-1]
        log_rates = np.log(table.rates[::-1])
        sky = np.exp([np.interp(_LOG_FACTORS, c, log_rates, right=-np.inf) for c in curves])
        survival += sky @ _shift_matrix(log_delay_factors[chosen], shares[chosen])

    log_survival = np.log(np.maximum(survival[:, ::-1], 1e-300))
    rows = [np.interp(np.log(table.rates), row, _LOG_FACTORS[::-1]) for row in log_survival]
    thresholds = np.empty((nodes, nodes, len(table.rates)))
    thresholds[upper] = thresholds[upper[::-1]] = rows
    return thresholds


def share_kept(
    table: ThresholdTable,
    prior: DelayPrior,
    lenses: tuple[LensPopulation, ...],
    events: tuple[Position, Position],
    threshold: float,
    kept_by_sky: float,
) -> float:
    """Return the share of a lens population that either route keeps, for one kind of pair.

    At each delay the more generous route counts. That is exact when the sky route uses
    ``sky_bayes_factor``, and a lower limit otherwise.
    """
    delays = np.geomspace(1, 1e12, _DELAY_BINS)
    shares = lensed_density(lenses, delays) * delays
    needed = np.log(threshold / np.maximum(prior.bayes_factor(delays), FLOOR))
    kept = np.empty_like(delays)
    for name, chosen in _by_alignment(delays):
        distribution = table.distributions[name]
        curve = interpolate(distribution.log_thresholds, *events)[0, ::-1]
        reaching = interpolate(distribution.kept, *events)[0, ::-1]
        kept[chosen] = np.interp(needed[chosen], curve, reaching, right=0)
    return float(np.average(np.maximum(kept, kept_by_sky), weights=shares))


def _by_alignment(delays: NDArray[np.float64]) -> list[tuple[str, NDArray[np.bool_]]]:
    aligned = delays < ALIGNED_WITHIN_S
    return [(ALIGNED, aligned), ("sky_bayes_factor", ~aligned)]


def _shift_matrix(shifts: NDArray[np.float64], shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the matrix that averages a function on the grid over shifts of its argument."""
    size = len(_LOG_FACTORS)
    steps = np.clip(np.rint(shifts / _LOG_STEP), -size, size).astype(int)
    histogram = np.bincount(steps + size, shares, 2 * size + 1)
    source, target = np.ogrid[:size, :size]
    return histogram[target - source + size]
