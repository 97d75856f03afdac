"""From turned pairs of simulated maps to a threshold table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.errors import InputError
from lenspair.scoring.factors.delay import ALIGNED_WITHIN_S
from lenspair.scoring.rule import STATISTICS
from lenspair.scoring.table import ALIGNED, FLOOR, Distribution, ThresholdTable
from lenspair.simulation.turned_pairs import Sample, TurnedPairs
from lenspair.sky.turning import earth_angle

RATES = np.concatenate([np.geomspace(1e-5, 0.1, 33), np.linspace(0.125, 1, 36)])

_BANDWIDTH = 0.12
_FEWEST_EFFECTIVE_MAPS = 45
_KERNEL_CUTOFF = 0.01


def tabulate(
    samples: Sequence[Sample],
    pairs: TurnedPairs,
    snr_grid: Sequence[float],
    provenance: dict[str, Any],
) -> ThresholdTable:
    """Estimate each statistic's distribution around every pair of grid nodes.

    Unrelated pairs weighted by their sky Bayes factor are distributed like lensed pairs, which
    gives the share of those that each threshold keeps.
    """
    classes = np.minimum([sample.detector_count for sample in samples], 3)
    counts, members = np.unique(classes, return_counts=True)
    if members.min() < 2:
        raise InputError(
            f"only one map has {counts[members.argmin()]} detectors; simulate more maps"
        )
    log_snr = np.log(np.clip([sample.snr for sample in samples], snr_grid[0], snr_grid[-1]))
    weights = np.array(
        [_kernel(log_snr, classes == count, np.log(snr)) for count in counts for snr in snr_grid]
    )
    distributions: dict[str, Distribution] = {
        name: _distribution(pairs, name, weights) for name in STATISTICS
    }
    aligned = pairs.where(pairs.angle < earth_angle(ALIGNED_WITHIN_S))
    distributions[ALIGNED] = _distribution(
        aligned, "sky_bayes_factor", weights, distributions["sky_bayes_factor"]
    )
    return ThresholdTable(np.array(snr_grid), counts, RATES, distributions, provenance)


def _kernel(
    log_snr: NDArray[np.float64], in_class: NDArray[np.bool_], node: float
) -> NDArray[np.float32]:
    """Weigh a class's maps by a Gaussian in ln SNR, widened until enough of them count."""
    offsets = log_snr[in_class] - node
    wanted = min(_FEWEST_EFFECTIVE_MAPS, 0.9 * len(offsets))
    bandwidth = _BANDWIDTH
    while True:
        kernel = np.exp(-0.5 * (offsets**2 - np.min(offsets**2)) / bandwidth**2)
        if kernel.sum() ** 2 / np.sum(kernel**2) >= wanted:
            break
        bandwidth *= 1.05
    weights = np.zeros(len(log_snr), np.float32)
    weights[in_class] = np.where(kernel > _KERNEL_CUTOFF, kernel, 0)
    return weights


def _distribution(
    pairs: TurnedPairs,
    statistic: str,
    weights: NDArray[np.float32],
    fallback: Distribution | None = None,
) -> Distribution:
    """Tabulate one statistic. Node pairs that no pair falls on are taken from ``fallback``."""
    ranking = np.argsort(-pairs.values(statistic))
    first, second = pairs.first[ranking], pairs.second[ranking]
    values, factors = pairs.values(statistic)[ranking], pairs.values("sky_bayes_factor")[ranking]
    ceiling = np.inf if statistic == "sky_bayes_factor" else 1.0
    nodes = len(weights)
    table = Distribution(*np.empty((2, nodes, nodes, len(RATES))), *np.empty((2, nodes, nodes)))
    for a in range(nodes):
        near = np.flatnonzero((weights[a] > 0)[first] | (weights[a] > 0)[second])
        i, j = first[near], second[near]
        forward, backward = weights[a][i], weights[a][j]
        for b in range(a, nodes):
            weight = forward * weights[b][j] + backward * weights[b][i]
            used = np.flatnonzero(weight)
            if fallback is not None and not len(used):
                entry = Distribution(*(part[a, b] for part in fallback))
            else:
                entry = _entry(values[near[used]], factors[near[used]], weight[used], ceiling)
            for part, value in zip(table, entry, strict=True):
                part[a, b] = part[b, a] = value
    return table


def _entry(
    falling: NDArray[np.float32],
    factors: NDArray[np.float32],
    weights: NDArray[np.float32],
    ceiling: float,
) -> Distribution:
    unrelated = np.append(0, np.cumsum(weights, dtype=np.float64))
    lensed = np.append(0, np.cumsum(weights * (factors + FLOOR), dtype=np.float64))
    unrelated, lensed = unrelated / unrelated[-1], lensed / lensed[-1]
    log_values = np.log(np.maximum(falling, FLOOR, dtype=np.float64))
    log_thresholds = np.interp(RATES, unrelated[1:], log_values)
    return Distribution(
        log_thresholds,
        np.interp(RATES, unrelated, lensed),
        unrelated[np.count_nonzero(falling >= ceiling)],
        unrelated[np.count_nonzero(falling > FLOOR)],
    )
