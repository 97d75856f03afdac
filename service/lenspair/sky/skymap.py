"""A sky density as sorted ranges of the finest HEALPix grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lenspair.errors import InputError

MAX_ORDER = 29
SKY_UNITS = 12 * 4**MAX_ORDER
"""Positions count NESTED pixels of order 29, the finest that 64 bits can index."""
UNIT_SR = 4 * math.pi / SKY_UNITS
DEG2_PER_SR = (180 / math.pi) ** 2

# Just short of 0.9, so that rounding cannot push a region that holds exactly 90% one cell further.
_CREDIBLE_LEVEL = 0.9 - 2e-7


@dataclass(frozen=True, eq=False)
class SkyMap:
    """A normalized probability density over the sky, in equatorial coordinates.

    Range ``i`` runs from ``ends[i - 1]`` (or 0) to ``ends[i]``, and the last ends at
    `SKY_UNITS`. Any two maps can so be compared in one pass, whatever their resolutions.

    Attributes
    ----------
    ends, density
        Where each range ends, and its probability per steradian.
    peak, edge
        The index of the densest range, and of the one that completes the 90% credible region.
    region_sr
        The area at least as dense as ``edge``.
    area90_sr
        The area that holds exactly 90%: ``region_sr`` less the surplus of its last level.
    norm
        √∫p² dΩ.
    """

    ends: NDArray[np.int64]
    density: NDArray[np.float32]
    peak: int
    edge: int
    region_sr: float
    area90_sr: float
    norm: float

    @classmethod
    def from_ranges(cls, ends: NDArray[np.int64], weights: NDArray[np.floating]) -> Self:
        """Normalize non-negative densities, and join neighbours that are equal."""
        highest = weights.max()
        if not highest > 0:
            raise InputError("the probability is zero everywhere")
        relative = weights.astype(np.float64) / highest
        density = (relative / np.sum(relative * areas_sr(ends))).astype(np.float32)
        density[density < np.finfo(np.float32).tiny] = 0
        last = last_of_each_run(density)
        return cls.summarize(ends[last], density[last])

    @classmethod
    def summarize(cls, ends: NDArray[np.int64], density: NDArray[np.float32]) -> Self:
        """Find the peak, credible region and norm of a density that is already normalized."""
        areas = areas_sr(ends)
        probability = density * areas
        level = _credible_density(density, probability)
        inside = density >= level
        region_sr = float(areas[inside].sum())
        return cls(
            ends=ends,
            density=density,
            peak=int(np.argmax(density)),
            edge=int(np.argmax(density == level)),
            region_sr=region_sr,
            area90_sr=region_sr - float((probability[inside].sum() - 0.9) / level),
            norm=math.sqrt(np.sum(probability * density)),
        )

    @property
    def area90_deg2(self) -> float:
        """The area of the 90% credible region."""
        return self.area90_sr * DEG2_PER_SR

    def density_at(self, positions: NDArray[np.int64]) -> NDArray[np.float32]:
        """Look up the density at NESTED pixels of order 29."""
        return self.density[np.searchsorted(self.ends, positions, side="right")]

    def probability_below(self, levels: NDArray[np.float32]) -> NDArray[np.float64]:
        """Return the probability wherever the density is at most each level."""
        # There are often far fewer levels than ranges, so it is they that are sorted.
        steps, places = np.unique(levels, return_inverse=True)
        probability = self.density * areas_sr(self.ends)
        between = np.bincount(np.searchsorted(steps, self.density), probability, len(steps) + 1)
        cumulative = np.cumsum(between)
        return np.asarray(cumulative[places] / cumulative[-1])

    def times(self, other: "SkyMap") -> "SkyMap | None":
        """Return the normalized product of two maps, or None if they share no sky."""
        return joint_sky([self, other])[0]


def _credible_density(density: NDArray[np.float32], probability: NDArray[np.float64]) -> np.float32:
    """Return the density at which the densest ranges reach 90%, sorting only those close to it."""
    # A float's leading bits rise with it, and make bands of about 6%.
    bands = np.abs(density, dtype=np.float32).view(np.int32) >> 19
    bands = bands.max() - bands
    denser = np.append(0, np.cumsum(np.bincount(bands, probability)))
    wanted = _CREDIBLE_LEVEL * denser[-1]
    band = np.searchsorted(denser, wanted) - 1
    close = np.flatnonzero(bands == band)
    ranking = close[np.argsort(-density[close])]
    cumulative = denser[band] + np.cumsum(probability[ranking])
    return np.float32(density[ranking[np.searchsorted(cumulative[:-1], wanted)]])


def areas_sr(ends: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the solid angle of each range."""
    return np.diff(ends, prepend=0) * UNIT_SR


def last_of_each_run(values: NDArray[np.generic]) -> NDArray[np.intp]:
    """Return the index at which each run of equal values ends."""
    return np.append(np.flatnonzero(values[1:] != values[:-1]), len(values) - 1)


def joint_sky(skymaps: Sequence[SkyMap]) -> tuple[SkyMap | None, float]:
    """Multiply n maps. Return the normalized product, and (4π)ⁿ⁻¹ ∫p₁…pₙ dΩ.

    That Bayes factor sets one direction for all against n independent ones.
    """
    # A stable sort merges sorted runs in one pass, far sooner than `np.union1d`.
    ends = np.sort(np.concatenate([skymap.ends for skymap in skymaps]), kind="stable")
    ends = ends[last_of_each_run(ends)]
    product = np.ones(len(ends))
    for skymap in skymaps:
        product *= 4 * math.pi * skymap.density_at(ends - 1).astype(np.float64)
    factor = float(product @ areas_sr(ends)) / (4 * math.pi)
    return SkyMap.from_ranges(ends, product) if product.any() else None, factor
