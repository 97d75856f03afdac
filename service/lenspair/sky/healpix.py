"""Between HEALPix cells and `SkyMap` ranges."""

import numpy as np
from astropy import units
from astropy_healpix import healpix_to_lonlat, lonlat_to_healpix
from numpy.typing import ArrayLike, NDArray

from lenspair.errors import InputError
from lenspair.sky.skymap import MAX_ORDER, SKY_UNITS, SkyMap, last_of_each_run

_FIRST_UNIQ = 4 * 4 ** np.arange(MAX_ORDER + 2, dtype=np.int64)


def order_of(pixel_count: int) -> int:
    """Return the order of a full-sky grid with so many pixels."""
    order = ((pixel_count // 12).bit_length() - 1) // 2
    if not 0 <= order <= MAX_ORDER or pixel_count != 12 * 4**order:
        raise InputError(f"{pixel_count} pixels are no HEALPix grid with a power-of-two NSIDE")
    return order


def split_uniq(uniq: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the order and NESTED pixel of each UNIQ index."""
    if uniq.min() < _FIRST_UNIQ[0] or uniq.max() >= _FIRST_UNIQ[-1]:
        raise InputError("UNIQ holds a value that is no HEALPix cell of order 0 to 29")
    order = np.searchsorted(_FIRST_UNIQ, uniq, side="right") - 1
    return order, uniq - _FIRST_UNIQ[order]


def cell_units(order: NDArray[np.int64] | int) -> NDArray[np.int64]:
    """Return how many pixels of order 29 a cell holds."""
    return np.left_shift(np.int64(1), 2 * (MAX_ORDER - np.asarray(order, dtype=np.int64)))


def position_of(ra: ArrayLike, dec: ArrayLike) -> NDArray[np.int64]:
    """Return the NESTED pixel of order 29 in each direction, given in radians."""
    return lonlat_to_healpix(ra << units.rad, dec << units.rad, 2**MAX_ORDER, order="nested")


def direction_of(pixel: ArrayLike, order: ArrayLike = MAX_ORDER) -> NDArray[np.float64]:
    """Return the right ascension and the declination of NESTED pixels' centres, in radians."""
    angles = healpix_to_lonlat(pixel, np.left_shift(1, order), order="nested")
    return np.array([angle.radian for angle in angles])


def peak_direction(skymap: SkyMap) -> NDArray[np.float64]:
    """Return the right ascension and the declination of the densest cell's centre, in radians."""
    start, end = np.append(0, skymap.ends)[skymap.peak : skymap.peak + 2]
    order = _order_of_first_cell(start, end)
    return direction_of(start // cell_units(order), order)


def from_multiorder(uniq: NDArray[np.int64], density: NDArray[np.floating]) -> SkyMap:
    """Build a map from cells in any sequence; sky that no cell covers has no probability."""
    order, pixel = split_uniq(uniq)
    widths = cell_units(order)
    starts = pixel * widths
    sequence = np.argsort(starts, kind="stable")
    starts, ends, density = starts[sequence], (starts + widths)[sequence], density[sequence]
    following = np.append(starts, SKY_UNITS)
    uncovered = following - np.append(0, ends)
    if (uncovered < 0).any():
        culprit = uniq[sequence[np.argmax(uncovered < 0)]]
        raise InputError(f"cells overlap: UNIQ {culprit} covers sky that another row covers")
    gaps = np.flatnonzero(uncovered)
    return SkyMap.from_ranges(np.insert(ends, gaps, following[gaps]), np.insert(density, gaps, 0))


def from_nested(probability: NDArray[np.floating]) -> SkyMap:
    """Build a map from a full-sky NESTED array."""
    width = cell_units(order_of(len(probability)))
    # Most flat maps are rasterized multi-order ones, and shrink a thousandfold here.
    last = last_of_each_run(probability)
    return SkyMap.from_ranges((last + 1) * width, probability[last])


def to_multiorder(skymap: SkyMap) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """Cover the sky with the fewest cells that keep the map; return UNIQ, sorted, and density."""
    starts, ends = np.append(0, skymap.ends[:-1]), skymap.ends
    found = []
    while len(starts):
        order = _order_of_first_cell(starts, ends)
        widths = cell_units(order)
        found.append((_FIRST_UNIQ[order] + starts // widths, skymap.density_at(starts)))
        unfinished = starts + widths < ends
        starts, ends = (starts + widths)[unfinished], ends[unfinished]
    uniq, density = (np.concatenate(column) for column in zip(*found, strict=True))
    sequence = np.argsort(uniq)
    return uniq[sequence], density[sequence]


def _order_of_first_cell(starts: NDArray[np.int64], ends: NDArray[np.int64]) -> NDArray[np.int64]:
    """Find the largest cell that both begins at each start and fits before its end."""
    alignment = np.where(starts > 0, starts & -starts, SKY_UNITS)
    room = np.minimum(alignment, ends - starts)
    return np.maximum(MAX_ORDER + 1 - np.searchsorted(_FIRST_UNIQ // 4, room, "right"), 0)
