"""What the delay route asks and keeps."""

import numpy as np
from numpy.typing import NDArray

from lenspair.scoring.factors.delay import (
    ALIGNED_WITHIN_S,
    DelayFactor,
    DelayPrior,
    LensPopulation,
    lensed_density,
)
from lenspair.scoring.products import FactorProduct, lensed_reaching, product_thresholds
from lenspair.scoring.table import ALIGNED, FLOOR, Position, ThresholdTable

_DELAYS_S = np.geomspace(1, 1e12, 2000)


def bayes_factor_thresholds(table: ThresholdTable, prior: DelayPrior) -> NDArray[np.float64]:
    """Return ln of sky × delay that each rate of unrelated pairs reach, by node pair."""
    return product_thresholds(table, FactorProduct([DelayFactor(prior).unrelated(0, 0)]))


def share_kept(
    table: ThresholdTable,
    prior: DelayPrior,
    lenses: tuple[LensPopulation, ...],
    events: tuple[Position, Position],
    threshold: float,
    kept_by_sky: float,
    other_factors: FactorProduct | None = None,
) -> float:
    """Return the share of a lens population that either route keeps, for one kind of pair.

    At each delay the more generous route counts. That is exact when the sky route uses
    ``sky_bayes_factor``, and a lower limit otherwise.
    """
    shares = lensed_density(lenses, _DELAYS_S) * _DELAYS_S
    needed = np.log(threshold / np.maximum(prior.bayes_factor(_DELAYS_S), FLOOR))
    kept, aligned = np.empty_like(_DELAYS_S), _DELAYS_S < ALIGNED_WITHIN_S
    for name, chosen in ((ALIGNED, aligned), ("sky_bayes_factor", ~aligned)):
        kept[chosen] = lensed_reaching(
            table, name, events, other_factors or FactorProduct([]), needed[chosen]
        )
    return float(np.average(np.maximum(kept, kept_by_sky), weights=shares))
