"""Overlap statistics of Wong, Chan, Wong, Lo and Li (arXiv:2112.05932), at native resolution."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lenspair.sky import kernels
from lenspair.sky.packing import decoded_values
from lenspair.sky.skymap import SkyMap
from lenspair.workers import batched, map_on_threads

_MAPS_PER_TASK = 24


class Overlap(NamedTuple):
    """How well two sky densities p and q agree.

    Attributes
    ----------
    posterior_overlap
        ∫pq dΩ, per steradian.
    npo
        ∫pq dΩ / √(∫p² dΩ ∫q² dΩ).
    cr90
        The area shared by the 90% credible regions, over the area of the smaller.
    cross_hpd
        max(1 − H(p, q), 1 − H(q, p)), where H(p, q) is q's probability wherever q is strictly
        denser than at p's peak.
    sky_bayes_factor
        4π ∫pq dΩ: one direction against two independent ones.
    """

    posterior_overlap: float
    npo: float
    cr90: float
    cross_hpd: float
    sky_bayes_factor: float


def overlap(p: SkyMap, q: SkyMap) -> Overlap:
    """Compute every statistic of two maps."""
    return Overlap(*kernels.overlap(_ranges(p), _ranges(q)))


def overlap_many(p: SkyMap, packed: Iterable[bytes]) -> NDArray[np.float64]:
    """Score a map against packed maps on all cores; each row holds the fields of `Overlap`."""
    target = _ranges(p)

    def score(blobs: Sequence[bytes]) -> NDArray[np.float64]:
        offsets = np.cumsum([0, *map(len, blobs)])
        joined = np.frombuffer(b"".join(blobs), np.uint8)
        return kernels.overlap_packed(target, joined, offsets, decoded_values())

    scored = map_on_threads(score, batched(packed, _MAPS_PER_TASK))
    return np.concatenate([np.empty((0, len(Overlap._fields))), *scored])


def _ranges(skymap: SkyMap) -> kernels.Ranges:
    return skymap.ends, skymap.density, skymap.peak, skymap.edge, skymap.region_sr, skymap.norm
