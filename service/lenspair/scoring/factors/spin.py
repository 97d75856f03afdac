"""How well two effective spins agree, once the masses do. Lensing leaves spins unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lenspair.events.event import ScoringEvent
from lenspair.events.masses import gaussian, posterior
from lenspair.events.masses.gaussian import (
    SPIN_MEAN,
    SPIN_SD,
    Gaussian,
    agreement,
    both_know,
    mass_alone,
)
from lenspair.events.masses.likelihood import Array, Grade, normal
from lenspair.scoring.factor import CONSTANT, Factor, FactorValues
from lenspair.scoring.factors.mass import gaussians

# The error of chi_eff in typical samples, at a given chirp mass.
_TYPICAL_SD = 0.08


@dataclass(frozen=True)
class SpinFactor(Factor):
    """The factor for chirp mass and ``chi_eff`` together, over that for the mass alone."""

    name = "spin"
    column = "spin_bayes_factor"
    meaning = "One effective spin against two"
    in_favour = "the spins agree"
    against = "the spins differ"
    reads = "gaussian"
    constants = gaussian.CONSTANTS, posterior.CONSTANTS, _TYPICAL_SD
    graded = True

    def features(self, events: Sequence[ScoringEvent]) -> Array:
        return gaussians(events)

    def values(self, a: Array, b: Array) -> Array:
        known, a, b = both_know("chi_chi", a, b)
        values = np.ones(len(known))
        if known.any():
            values[known] = agreement(a, b) / agreement(mass_alone(a), mass_alone(b))
        return values

    def unrelated(self, grade_a: int, grade_b: int) -> FactorValues:
        """A catalogue's spins say too little to move the thresholds."""
        if (grade_a, grade_b) != (Grade.SAMPLES, Grade.SAMPLES):
            return CONSTANT
        measured = np.linspace(-0.6, 0.8, 57)
        shares = normal(measured, SPIN_MEAN, np.hypot(SPIN_SD, _TYPICAL_SD))
        rows = np.array([Gaussian(chi_chi=1, chi_slope=each) for each in measured]) / _TYPICAL_SD**2
        first, second = np.indices((len(rows), len(rows))).reshape(2, -1)
        values = agreement(rows[first], rows[second])
        return FactorValues(values, shares[first] * shares[second] / shares.sum() ** 2)
