"""The same event at another sidereal time."""

import numpy as np
from numpy.typing import NDArray

from lenspair.sky.healpix import cell_units, direction_of, position_of, split_uniq, to_multiorder
from lenspair.sky.skymap import SkyMap

SIDEREAL_DAY_S = 86164.0905


def earth_angle(seconds: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """Return how far the Earth turns in a time, in radians from 0 to 2π."""
    return np.asarray(2 * np.pi * (seconds / SIDEREAL_DAY_S % 1))


def turn(skymap: SkyMap, angle: float) -> SkyMap:
    """Add an angle to every right ascension, on a new grid that is as fine in the same places."""
    order, pixel = split_uniq(to_multiorder(skymap)[0])
    order, pixel = _grid_holding(order, _turned_centres(order, pixel, angle))
    density = skymap.density_at(_turned_centres(order, pixel, -angle))
    ends = (pixel + 1) * cell_units(order)
    sequence = np.argsort(ends, kind="stable")
    return SkyMap.from_ranges(ends[sequence], density[sequence])


def _turned_centres(
    order: NDArray[np.int64], pixel: NDArray[np.int64], angle: float
) -> NDArray[np.int64]:
    ra, dec = direction_of(pixel, order)
    return position_of(ra + angle, dec)


def _grid_holding(
    orders: NDArray[np.int64], positions: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Split the base cells until each position lies in a cell of at least its order."""
    cells = np.arange(12)
    leaves = []
    for order in range(orders.max() + 1):
        split = np.isin(cells, positions[orders > order] // cell_units(order))
        leaves.append(cells[~split])
        cells = (4 * cells[split, None] + np.arange(4)).ravel()
    return np.repeat(np.arange(len(leaves)), list(map(len, leaves))), np.concatenate(leaves)
