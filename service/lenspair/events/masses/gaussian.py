"""Gaussian likelihoods in x = ln chirp mass and χ = ``chi_eff``, and how well two of them agree."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lenspair.events.masses.likelihood import POPULATION, STRAY_SHARE, Array

# χ is normal among detected events. benchmarks/fits/ordinary_events.py fits it to O4's.
SPIN_MEAN, SPIN_SD = 0.08, 0.12
# A likelihood keeps this much precision in χ, even if the posterior is as wide as the prior.
_LEAST_PRECISION = 1.0
CONSTANTS = SPIN_MEAN, SPIN_SD, _LEAST_PRECISION

_WEIGHTS, _MASSES, _SDS = np.transpose(POPULATION)


class Gaussian(NamedTuple):
    """ln L = −½ (xx x² + 2 x_chi x χ + chi_chi χ²) + x_slope x + chi_slope χ.

    In this form likelihoods multiply by adding their fields, and zeros say that nothing is known.
    """

    xx: float = 0.0
    x_chi: float = 0.0
    chi_chi: float = 0.0
    x_slope: float = 0.0
    chi_slope: float = 0.0

    @classmethod
    def of(cls, mean: Array, covariance: Array, spin_prior_sd: float) -> Self:
        """Divide a normal prior on χ out of a posterior in x and χ."""
        precision = np.linalg.inv(covariance)
        (xx, x_chi), (_, chi_chi) = precision.tolist()
        chi_chi -= min(spin_prior_sd**-2, 1 / float(covariance[1, 1]) - _LEAST_PRECISION)
        return cls(xx, x_chi, chi_chi, *(precision @ mean).tolist())

    def mass_alone(self) -> "Gaussian":
        """Forget the spin."""
        return Gaussian(*mass_alone(np.array(self)).tolist())

    def spin_alone(self) -> "Gaussian":
        """Forget the mass, by integrating over it."""
        share = self.xx and self.x_chi / self.xx
        chi_chi, chi_slope = (
            self.chi_chi - share * self.x_chi,
            self.chi_slope - share * self.x_slope,
        )
        return Gaussian(chi_chi=chi_chi, chi_slope=chi_slope)


def mass_alone(rows: Array) -> Array:
    """Average each row of `Gaussian` over the population's spins."""
    xx, x_chi, chi_chi, x_slope, chi_slope = rows.T
    share, zero = x_chi / (chi_chi + SPIN_SD**-2), 0 * xx
    x_slope = x_slope - share * (chi_slope + SPIN_MEAN / SPIN_SD**2)
    return np.array([xx - share * x_chi, zero, zero, x_slope, zero]).T


def both_know(precision: str, a: Array, b: Array) -> tuple[NDArray[np.bool_], Array, Array]:
    """Mark the pairs of rows that both have a precision, and return those. ``a`` may be one row."""
    column = Gaussian._fields.index(precision)
    known = (a[:, column] > 0) & (b[:, column] > 0)
    a, b = np.broadcast_arrays(a, b)
    return known, a[known], b[known]


def agreement(a: Array, b: Array) -> Array:
    """Return ∫L₁L₂π / (∫L₁π ∫L₂π) for rows of `Gaussian`, of which either may be a stray."""
    log_ratio = _log_evidence(a + b) - (_log_evidence(a) + _log_evidence(b))
    both_right = (1 - STRAY_SHARE) ** 2
    return both_right * np.exp(log_ratio) + (1 - both_right)


def _log_evidence(rows: Array) -> Array:
    """Return ln ∫Lπ dx dχ for each row."""
    _, _, chi_chi, _, chi_slope = rows.T
    xx, _, _, x_slope, _ = mass_alone(rows).T
    by_peak = _log_average(xx[:, None], x_slope[:, None], np.log(_MASSES), _SDS) + np.log(_WEIGHTS)
    return _log_average(chi_chi, chi_slope, SPIN_MEAN, SPIN_SD) + np.logaddexp.reduce(by_peak, 1)


def _log_average(precision: Array, slope: Array, mean: Array | float, sd: Array | float) -> Array:
    """Return ln of the average of exp(−½ precision y² + slope y) over a normal y."""
    narrowing = 1 + precision * sd**2
    exponent = (slope * sd) ** 2 + 2 * slope * mean - precision * mean**2
    return (exponent / narrowing - np.log(narrowing)) / 2
