"""The upper limit on the lensed fraction f, the detected lensed pairs for each detected signal.

    likelihood(f) = exp(−N f) ∏ᵢ (1 + oᵢ f)

N f lensed pairs should be candidates, and oᵢ f is candidate i's odds of being lensed. The prior
on f is flat. Both N and the odds assume lenspair's model of lenses and sources.
"""

import numpy as np
from numpy.typing import NDArray

from lenspair.scoring.probability import expected_lensed_pairs

CREDIBLE_LEVEL = 0.9
LENS_MODEL = "lenspair's galaxy, group and cluster lenses, and its masses of lensed sources"
# Of detected lensed pairs, the default rule keeps these shares with masses from maps, which is the
# least that is known. benchmarks/accuracy/universe/shares.py measures them.
KEPT_IF_SIGNIFICANT, KEPT_IF_ONE_IS_FAINT = 0.78, 0.60

_POINTS = 2000


def efficiency(significant: float, faint: float) -> float:
    """Return the share of lensed pairs that the default rule keeps, among so many real signals."""
    kept = expected_lensed_pairs(KEPT_IF_SIGNIFICANT * significant, KEPT_IF_ONE_IS_FAINT * faint, 1)
    return kept / expected_lensed_pairs(significant, faint, 1)


def upper_limit(
    candidates_per_fraction: float, odds: NDArray[np.float64], counts: NDArray[np.float64]
) -> float:
    """Return the f below which 90% of the posterior lies.

    Parameters
    ----------
    candidates_per_fraction
        N.
    odds, counts
        Each oᵢ, and how many candidates have it. Both have shape (n,).
    """
    # In terms of the expected number x = N f. No more can be lensed than there are candidates.
    expected = np.append(0, np.geomspace(1e-3, 30 + 2 * counts.sum(), _POINTS))
    ln_likelihood = np.log1p(np.outer(expected, odds / candidates_per_fraction)) @ counts - expected
    posterior = np.exp(ln_likelihood - ln_likelihood.max())
    steps = np.diff(expected) * (posterior[1:] + posterior[:-1]) / 2
    below = np.append(0, np.cumsum(steps)) / steps.sum()
    return float(np.interp(CREDIBLE_LEVEL, below, expected)) / candidates_per_fraction
