"""The compiled inner loops.

They share one file because Numba's disk cache notices edits only to a function's own file.
All release the GIL, so threads run them on every core. Numba takes 150 MB, so other modules import
this one late: a process that only reads the archive never loads it.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from lenspair.sky.packing import FLOAT32, HEADER_BYTES, IRREGULAR
from lenspair.sky.skymap import UNIT_SR

Function = TypeVar("Function", bound=Callable[..., Any])
Ranges = tuple[NDArray[np.int64], NDArray[np.float32], int, int, float, float]
"""A map's ends, density, peak, edge, region_sr and norm."""

# Unsigned indices spare Numba's check for negative ones.
_ONE, _STRIDE = np.uint64(1), np.uint64(32)


def _compiled(function: Function) -> Function:
    # Reassociation lets sums vectorize; it assumes nothing about NaN or infinity.
    options = {"nogil": True, "forceinline": True, "fastmath": {"reassoc", "contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable for the cache.
        return cast(Function, numba.njit(**options)(function))


@_compiled
def _share_no_denser(p: Ranges, q: Ranges) -> float:
    """Return 1 − H(p, q), summed from the faint side so that small values keep their digits."""
    ends, density = q[0], q[1]
    position = p[0][p[2] - 1] if p[2] else 0
    level = density[np.searchsorted(ends, position, side="right")]
    total = float(density[0]) * float(ends[0])
    below = total if density[0] <= level else 0.0
    for i in range(len(ends) - 1):
        probability = density[i + 1] * np.float64(ends[i + 1] - ends[i])
        total += probability
        below += probability if density[i + 1] <= level else 0.0
    return min(below / total, 1.0)


@_compiled
def _sum_until(
    ends: NDArray[np.int64],
    density: NDArray[np.float32],
    level: float,
    first: np.uint64,
    position: int,
    limit: int,
) -> tuple[float, int, np.uint64]:
    """Sum the ranges from ``first`` on that end before ``limit``, leaving out all before position.

    Returns their probability, their area at or above ``level``, and the next range's index.
    """
    mass = np.float64(density[first]) * np.float64(ends[first] - position)
    inside = (ends[first] - position) * (density[first] >= level)
    # A loop whose length is known beforehand can be vectorized, so look ahead in strides.
    last = first
    while last + _STRIDE < np.uint64(len(ends)) and ends[last + _STRIDE] < limit:
        last += _STRIDE
    for i in range(first, last):
        width = ends[i + _ONE] - ends[i]
        mass += np.float64(density[i + _ONE]) * np.float64(width)
        inside += width if density[i + _ONE] >= level else 0
    while ends[last + _ONE] < limit:
        width = ends[last + _ONE] - ends[last]
        last += _ONE
        mass += np.float64(density[last]) * np.float64(width)
        inside += width * (density[last] >= level)
    return mass, inside, last + _ONE


@_compiled
def _merge(p: Ranges, q: Ranges) -> tuple[float, float]:
    """Return ∫pq dΩ and the area in both 90% regions, in one pass over both maps' ranges.

    Mostly one map is fine where the other is coarse, so all of its ranges that end within one of
    the other's are summed at once.
    """
    (p_ends, p_density), (q_ends, q_density) = p[:2], q[:2]
    p_level, q_level = p_density[p[3]], q_density[q[3]]
    i, j = np.uint64(0), np.uint64(0)
    position, shared, product = 0, 0, 0.0
    while i < np.uint64(len(p_ends)):
        if p_ends[i] < q_ends[j]:
            mass, inside, i = _sum_until(p_ends, p_density, p_level, i, position, q_ends[j])
            product += mass * q_density[j]
            shared += inside * (q_density[j] >= q_level)
            position = p_ends[i - _ONE]
        if q_ends[j] < p_ends[i]:
            mass, inside, j = _sum_until(q_ends, q_density, q_level, j, position, p_ends[i])
            product += mass * p_density[i]
            shared += inside * (p_density[i] >= p_level)
            position = q_ends[j - _ONE]
        if p_ends[i] == q_ends[j]:
            width = p_ends[i] - position
            product += np.float64(p_density[i]) * np.float64(q_density[j]) * np.float64(width)
            shared += width * ((p_density[i] >= p_level) & (q_density[j] >= q_level))
            position, i, j = p_ends[i], i + _ONE, j + _ONE
    return product * UNIT_SR, shared * UNIT_SR


@_compiled
def overlap(p: Ranges, q: Ranges) -> tuple[float, float, float, float, float]:
    """Return posterior_overlap, npo, cr90, cross_hpd and sky_bayes_factor."""
    product, shared = _merge(p, q)
    (p_region_sr, p_norm), (q_region_sr, q_norm) = p[4:], q[4:]
    cr90 = shared / min(p_region_sr, q_region_sr)
    return (
        product,
        min(product / (p_norm * q_norm), 1.0),
        # A region inside another must give exactly 1, whatever the rounding of its area.
        1.0 if cr90 > 1 - 1e-12 else cr90,
        max(_share_no_denser(p, q), _share_no_denser(q, p)),
        4 * math.pi * product,
    )


@_compiled
def unpack(blob: NDArray[np.uint8], decoded: NDArray[np.float32]) -> Ranges:
    """Read the format that `lenspair.sky.packing` describes."""
    encoding, count, run_count, irregular_count, peak, edge = blob[:48].view(np.int64)
    scale, region_sr, _, norm = blob[48:HEADER_BYTES].view(np.float64)
    runs_at = HEADER_BYTES + 8 * irregular_count
    values_at = runs_at + (2 * run_count + 7) // 8 * 8
    irregular = blob[HEADER_BYTES:runs_at].view(np.int64)

    ends = np.empty(count, np.int64)
    filled, position, taken = np.uint64(0), 0, 0
    for run in range(run_count):
        shift, length = blob[runs_at + 2 * run], blob[runs_at + 2 * run + 1]
        if shift == IRREGULAR:
            for step in range(np.uint64(length)):
                position += irregular[taken]
                ends[filled + step] = position
                taken += 1
        else:
            for step in range(np.uint64(length)):
                position += 1 << shift
                ends[filled + step] = position
        filled += np.uint64(length)

    if encoding == FLOAT32:
        density = blob[values_at : values_at + 4 * count].view(np.float32).copy()
    else:
        codes = blob[values_at : values_at + 2 * count].view(np.uint16)
        density = np.empty(count, np.float32)
        for i in range(count):
            density[i] = np.float32(scale) * decoded[codes[i]]
    return ends, density, peak, edge, region_sr, norm


@_compiled
def overlap_packed(
    p: Ranges, blobs: NDArray[np.uint8], offsets: NDArray[np.int64], decoded: NDArray[np.float32]
) -> NDArray[np.float64]:
    """Score one map against packed maps laid end to end."""
    rows = np.empty((len(offsets) - 1, 5))
    for row in range(len(rows)):
        values = overlap(p, unpack(blobs[offsets[row] : offsets[row + 1]], decoded))
        for column in range(5):
            rows[row, column] = values[column]
    return rows


@_compiled
def sum_over_cells(
    layers: NDArray[np.uint16], target: NDArray[np.float32], multiply: bool
) -> NDArray[np.float32]:
    """For each row of bfloat16 cells, sum its products with the target, or else the minima."""
    sums = np.empty(len(layers), np.float32)
    bits = np.empty(len(target), np.uint32)
    cells = bits.view(np.float32)
    for row in range(len(layers)):
        for i in range(len(target)):
            bits[i] = np.uint32(layers[row, i]) << np.uint32(16)
        total = np.float32(0)
        if multiply:
            for i in range(len(target)):
                total += cells[i] * target[i]
        else:
            for i in range(len(target)):
                total += min(cells[i], target[i])
        sums[row] = total
    return sums
