"""Overlap statistics of Wong, Chan, Wong, Lo and Li (arXiv:2112.05932), at native resolution."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lenspair.common.workers import batched, map_on_threads
from lenspair.sky.packing import decoded_values
from lenspair.sky.skymap import SkyMap, areas_sr

if TYPE_CHECKING:
    from lenspair.sky.kernels import Ranges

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
    from lenspair.sky import kernels

    return Overlap(*kernels.overlap(_ranges(p), _ranges(q)))


def overlap_once(p: SkyMap, q: SkyMap) -> Overlap:
    """Do as `overlap` does, for a process that would not repay the loading of compiled code."""
    ends = np.sort(np.append(p.ends, q.ends), kind="stable")
    a, b, areas = p.density_at(ends - 1), q.density_at(ends - 1), areas_sr(ends)
    product = float(np.sum(a.astype(np.float64) * b * areas))
    shared = float(areas[(a >= p.density[p.edge]) & (b >= q.density[q.edge])].sum())
    cr90 = shared / min(p.region_sr, q.region_sr)
    return Overlap(
        product,
        min(product / (p.norm * q.norm), 1.0),
        1.0 if cr90 > 1 - 1e-12 else cr90,
        max(_share_no_denser(p, q), _share_no_denser(q, p)),
        4 * np.pi * product,
    )


def _share_no_denser(p: SkyMap, q: SkyMap) -> float:
    peak = np.append(0, p.ends)[p.peak : p.peak + 1]
    return float(q.probability_below(q.density_at(peak))[0])


def overlap_many(p: SkyMap, packed: Iterable[bytes]) -> NDArray[np.float64]:
    """Score a map against packed maps on all cores; each row holds the fields of `Overlap`."""
    from lenspair.sky import kernels

    target = _ranges(p)

    def score(blobs: Sequence[bytes]) -> NDArray[np.float64]:
        offsets = np.cumsum([0, *map(len, blobs)])
        joined = np.frombuffer(b"".join(blobs), np.uint8)
        return kernels.overlap_packed(target, joined, offsets, decoded_values())

    scored = map_on_threads(score, batched(packed, _MAPS_PER_TASK))
    return np.concatenate([np.empty((0, len(Overlap._fields))), *scored])


def _ranges(skymap: SkyMap) -> "Ranges":
    return skymap.ends, skymap.density, skymap.peak, skymap.edge, skymap.region_sr, skymap.norm
