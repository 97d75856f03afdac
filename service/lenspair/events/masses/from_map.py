"""The mass that a map's distance implies.

BAYESTAR puts a source at its template's horizon, times the network's response, over the SNR. The
horizon grows with the chirp mass and the rest is public, an idea of Akyüz, Nitz and others
(arXiv:2507.08778). A map's *reading* is ln(distance × SNR / response), with the response in Mpc of
binary-neutron-star range.
"""

import math
from typing import NamedTuple

import numpy as np

from lenspair.events.masses.likelihood import (
    CENTRES,
    WIDTHS,
    Array,
    Grade,
    Mass,
    MassSource,
    normal,
)

_MASSES = np.exp(CENTRES)
# What each grade adds to the scatter of the reading.
_EXTRA_SD = {Grade.MAP: 0.0, Grade.WIDE_MAP: 0.15, Grade.ROUGH_MAP: 0.35}
# A heavy event's early maps may come from a far lighter template: no lighter than this reading.
_LIGHTEST_MISREADING = math.log(40)
_MISREAD_SHARE, _MISREAD_SHARE_ONCE_VETTED = 0.15, 0.05


class Horizon(NamedTuple):
    """The reading as a function of mass. benchmarks/fits/map_masses.py fits and tests it."""

    at_10: float = 4.311
    power: float = 0.759
    bend: float = 0.007
    light_sd: float = 0.079
    heavy_sd: float = 0.26
    bends_at: float = 60.0
    heavy_from: float = 30.0

    def density(
        self, readings: Array, masses: Array, extra_sd: Array | float, misread_share: float
    ) -> Array:
        """Return p(reading | mass)."""
        mean = (
            self.at_10
            + self.power * np.log(masses / 10)
            - self.bend * np.log1p((masses / self.bends_at) ** 2)
        )
        heavy = 1 / (1 + (self.heavy_from / masses) ** 4)
        sd = np.hypot(self.light_sd + (self.heavy_sd - self.light_sd) * heavy, extra_sd)
        room = np.maximum(mean - _LIGHTEST_MISREADING, 0.5)
        within = _step(readings - _LIGHTEST_MISREADING) * _step(
            _LIGHTEST_MISREADING + room - readings
        )
        misread = misread_share * heavy
        return (1 - misread) * normal(readings, mean, sd) + misread * within / room


HORIZON = Horizon()
CONSTANTS = HORIZON, _EXTRA_SD, _LIGHTEST_MISREADING, _MISREAD_SHARE, _MISREAD_SHARE_ONCE_VETTED


def reading_likelihoods(
    readings: Array, grade: Grade, *, vetted: bool = False, horizon: Horizon = HORIZON
) -> Array:
    """Return the likelihood that each reading gives, as rows."""
    misread_share = _MISREAD_SHARE_ONCE_VETTED if vetted else _MISREAD_SHARE
    extra_sd = np.hypot(_EXTRA_SD[grade], WIDTHS / 4)
    return horizon.density(readings[:, None], _MASSES, extra_sd, misread_share)


def from_reading(
    reading: float, grade: Grade, *, vetted: bool = False, horizon: Horizon = HORIZON
) -> Mass | None:
    """Turn a reading into a mass; None if no mass on the grid could give it."""
    (likelihood,) = reading_likelihoods(np.array([reading]), grade, vetted=vetted, horizon=horizon)
    return Mass.of(MassSource.MAP, grade, likelihood) if likelihood.max() > 0.01 else None


def _step(x: Array) -> Array:
    return (1 + np.tanh(x / 0.1)) / 2
