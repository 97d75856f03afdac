"""What is known of one chirp mass, as a likelihood on a fixed grid in ln M."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

# Stored likelihoods lie on this grid, so changing it takes a migration. It is finest for the light
# binaries, whose masses are best measured.
EDGES = np.interp(np.arange(257), [0, 16, 176, 248, 256], np.log([0.1, 0.8, 14, 200, 1000]))
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
WIDTHS = np.diff(EDGES)

STRAY_SHARE = 0.01
"""How often any estimate is taken to have nothing to do with the mass."""


class MassSource(StrEnum):
    """Where a chirp mass came from, best first."""

    USER = "user"
    SAMPLES = "samples"
    CATALOG = "catalog"
    BINS = "bins"
    MAP = "map"
    CLASS = "class"


class Grade(IntEnum):
    """How well a mass is known. The numbers are stored."""

    UNKNOWN = 0
    CLASS = 1
    ROUGH_MAP = 2
    """From a map whose SNR is guessed, or that is not BAYESTAR's."""
    WIDE_MAP = 3
    """From a map of a run whose reach is not known."""
    MAP = 4
    BIN = 5
    """To within one of the public bins."""
    SHARP = 6
    SAMPLES = 7
    """Sharp, and with the spin, from posterior samples."""


class Peak(NamedTuple):
    """A log-normal part of the population."""

    weight: float
    mass: float
    sd: float


# benchmarks/fits/ordinary_events.py fits the middle three to GWTC-5.0. The first has the share of
# alerts that name a neutron star, well above the catalogue's. The last keeps every mass possible.
POPULATION = (
    Peak(0.087, 2.2, 0.6),
    Peak(0.197, 9.6, 0.20),
    Peak(0.060, 18.6, 0.20),
    Peak(0.626, 44.4, 0.39),
    Peak(0.030, 15.0, 2.0),
)


def normal(x: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Array:
    """Return the normal density."""
    sd = np.asarray(sd)
    return np.exp(-0.5 * (np.subtract(x, mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def cell_shares(peaks: Iterable[Peak]) -> Array:
    """Return the share of a population in each cell of the grid."""
    shares = WIDTHS * sum(
        weight * normal(CENTRES, math.log(mass), sd) for weight, mass, sd in peaks
    )
    return shares / shares.sum()


PRIOR = cell_shares(POPULATION)
"""The share of detected events in each cell."""
CONSTANTS = EDGES, STRAY_SHARE, POPULATION


def with_strays(likelihoods: Array) -> Array:
    """Scale each likelihood so that ∫Lπ = 1, and give it the floor that keeps any mass possible."""
    return (1 - STRAY_SHARE) * likelihoods / (likelihoods @ PRIOR)[..., None] + STRAY_SHARE


@dataclass(frozen=True)
class Mass:
    """An event's detector-frame chirp mass: its median and central 90%, in solar masses."""

    source: MassSource
    grade: Grade
    median: float
    low: float
    high: float
    packed: bytes = field(repr=False)
    """The likelihood in each cell, as little-endian float32."""

    @classmethod
    def of(cls, source: MassSource, grade: Grade, likelihood: Array) -> Self | None:
        """Summarize a likelihood; None if it allows no mass on the grid."""
        if not likelihood @ PRIOR > 1e-30:
            return None
        packed = with_strays(likelihood).astype("<f4").tobytes()
        median, low, high = _quantiles(_shares_of(source, packed), (0.5, 0.05, 0.95)).tolist()
        return cls(source, grade, median, low, high, packed)

    @property
    def shares(self) -> Array:
        """The probability in each cell, leaving out the chance that the estimate is a stray."""
        return _shares_of(self.source, self.packed)

    @property
    def peak(self) -> float:
        """The mass that best explains the measurement, however rare such events are."""
        return math.exp(CENTRES[np.frombuffer(self.packed, "<f4").argmax()])

    def quantiles(self, levels: ArrayLike) -> Array:
        """Return the masses below which these parts of `shares` lie."""
        return _quantiles(self.shares, levels)


def _shares_of(source: MassSource, packed: bytes) -> Array:
    likelihood = np.frombuffer(packed, "<f4").astype(float)
    # A map or a class says little without the population; a stated mass is reported as stated.
    weights = PRIOR if source in (MassSource.MAP, MassSource.CLASS) else WIDTHS
    shares = np.maximum(likelihood - float(np.float32(STRAY_SHARE)), 0) * weights
    return shares / shares.sum()


def _quantiles(shares: Array, levels: ArrayLike) -> Array:
    return np.exp(np.interp(np.asarray(levels), np.append(0, np.cumsum(shares)), EDGES))
