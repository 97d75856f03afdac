"""How strongly a network responds to the directions that a map allows."""

from collections.abc import Mapping
from datetime import UTC, datetime

import lal
import numpy as np
from numpy.typing import NDArray

from lenspair.common.times import to_gps
from lenspair.sky.healpix import direction_of, order_of
from lenspair.sky.screen import CELLS

_DETECTORS = ("H1", "L1", "V1", "K1")
_ANGLES_TRIED = 24
_RA, _DEC = direction_of(np.arange(CELLS), order_of(CELLS))


def mean_response(
    cell_probabilities: NDArray[np.floating], reach: Mapping[str, float], posix_time: float | None
) -> float | None:
    """Average √Σ reach² (F₊² + F×²) over a downsampled map; None if no detector is known.

    Without a time, each turn of the Earth counts by how detectable it would make the source.
    """
    reach = {name: value for name, value in reach.items() if name in _DETECTORS}
    if not reach:
        return None
    angles = 2 * np.pi * np.arange(_ANGLES_TRIED) / _ANGLES_TRIED
    if posix_time is not None:
        gps = to_gps(datetime.fromtimestamp(posix_time, UTC))
        angles = np.array([lal.GreenwichMeanSiderealTime(gps)])
    squares = (value**2 * power(name, _RA - angles[:, None], _DEC) for name, value in reach.items())
    means = np.sqrt(sum(squares)) @ cell_probabilities / cell_probabilities.sum()
    return float(np.average(means, weights=means**3))


def power(
    detector: str, longitude: NDArray[np.float64], latitude: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return F₊² + F×² for directions fixed to the Earth, in radians.

    LAL takes one direction at a time. For its tensor D and a direction n, the sum is
    2 |D|² − 4 |Dn|² + (n·Dn)².
    """
    tensor, level = lal.cached_detector_by_prefix[detector].response, np.cos(latitude)
    n = np.stack(
        np.broadcast_arrays(level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)),
        axis=-1,
    )
    along = n @ tensor
    return np.maximum(
        2 * np.sum(tensor**2) - 4 * np.vecdot(along, along) + np.vecdot(n, along) ** 2, 0
    )
