"""How probable it is that a pair is lensed.

    odds = f × p(Δt | lensed) / R × sky × mass × population × signal_probability

f is the number of detected lensed pairs for each detected signal, and R the rate of significant
signals while the detectors observe. Neither depends on the archive's size.
benchmarks/fits/lensed_pairs.py measures the figures here.
"""

import numpy as np
from numpy.typing import NDArray

from lenspair.scoring.columns import EventColumns
from lenspair.scoring.factors.delay import DAY_S, DelayPrior

LENSED_FRACTION = 5e-4
FAINT_IMAGE_ODDS = 0.2
"""Two images are about equally loud, so one that is not significant makes lensing less likely."""

# Events close in time share an antenna pattern, so their sky factors average above 1 by chance.
_ALIGNMENT_EXCESS, _ALIGNMENT_S = 0.75, 3.1 * 3600


def lensing_probability(
    bayes_factor: NDArray[np.float64],
    a: EventColumns,
    b: EventColumns,
    prior: DelayPrior,
    lensed_fraction: float,
) -> NDArray[np.float64]:
    """Return each pair's probability; NaN if an event has no time."""
    delay_s = np.abs(a.posix_time - b.posix_time)
    later_rate = np.where(a.posix_time > b.posix_time, a.signals_per_day, b.signals_per_day)
    # This takes the span of unrelated delays out of the Bayes factor again.
    odds = lensed_fraction * prior.unrelated_density(delay_s) * DAY_S / later_rate * bayes_factor
    odds /= 1 + _ALIGNMENT_EXCESS * np.exp(-((delay_s / _ALIGNMENT_S) ** 2))
    odds *= np.where(a.significant & b.significant, 1, FAINT_IMAGE_ODDS)
    return odds / (1 + odds)


def rescaled(probability: float, ratio: float) -> float:
    """Return a probability for a lensed fraction that is ``ratio`` times as high."""
    return probability * ratio / (1 + probability * (ratio - 1))


def expected_lensed_pairs(significant: float, faint: float, lensed_fraction: float) -> float:
    """Return how many pairs to expect among so many real signals. Either image may be faint."""
    return lensed_fraction * (significant + 2 * FAINT_IMAGE_ODDS * faint)
