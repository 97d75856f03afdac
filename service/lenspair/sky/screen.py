"""Downsampled maps that bound the statistics from above.

Each of 768 coarse cells keeps four numbers, in three layers:

``norms``
    √∫p² dΩ over the cell, once for the cell's mean density and once for what varies about it.
    The means multiply exactly and Cauchy-Schwarz bounds the rest: ∫pq dΩ ≤ Σ norms(p) norms(q).
``regions``
    The area of the 90% region within the cell. Two regions share at most Σ min of these.
``tails``
    The map's probability wherever it is no denser than the cell's densest point. 1 − H(p, q) is
    at most q's tail in the cell that holds p's peak.

They are stored as bfloat16, rounded up.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from lenspair.common.workers import map_on_threads
from lenspair.sky.skymap import SKY_UNITS, SkyMap, areas_sr

CELLS = 768
LAYER_SIZES = {"norms": 2 * CELLS, "regions": CELLS, "tails": CELLS}

_CELL_UNITS = SKY_UNITS // CELLS
_TOTALS = [("norm", "<f8"), ("region_sr", "<f8"), ("peak_cell", "<i8")]
_LAYER_OF = {"sky_bayes_factor": "norms", "npo": "norms", "cr90": "regions", "cross_hpd": "tails"}
_RECORD = np.dtype([*_TOTALS, *((name, "<u2", size) for name, size in LAYER_SIZES.items())])
# Covers the rounding of a float32 sum over a layer.
_SLACK = 1.001
# Keeps products of two norms out of the subnormal range, where processors are slow.
_SMALLEST_NORM = 1e-18
_ROWS_PER_TASK = 8192


def downsample(skymap: SkyMap) -> bytes:
    """Summarize a map for `Screen`."""
    borders = _CELL_UNITS * np.arange(CELLS + 1)
    ends = np.sort(np.append(skymap.ends, borders[1:-1]), kind="stable")
    density, areas = skymap.density_at(ends - 1), areas_sr(ends)
    firsts = np.searchsorted(ends, borders[:-1], side="right")
    inside = density >= skymap.density[skymap.edge]

    record = np.zeros(1, _RECORD)
    record["norm"], record["region_sr"] = skymap.norm, skymap.region_sr
    record["peak_cell"] = (skymap.ends[skymap.peak - 1] if skymap.peak else 0) // _CELL_UNITS
    means = np.add.reduceat(areas * density, firsts) / np.sqrt(4 * np.pi / CELLS)
    squares = np.add.reduceat(areas * density * density, firsts)
    norms = np.append(means, np.sqrt(np.maximum(squares - means**2, 0)))
    record["norms"] = _round_up(np.maximum(norms, _SMALLEST_NORM))
    record["regions"] = _round_up(np.add.reduceat(areas * inside, firsts))
    record["tails"] = _round_up(skymap.probability_below(np.maximum.reduceat(density, firsts)))
    return record.tobytes()


def cell_probabilities(downsampled: bytes) -> NDArray[np.float64]:
    """Return the probability in each coarse cell, to about 1%."""
    means = _widen(np.frombuffer(downsampled, _RECORD)[0]["norms"][:CELLS]).astype(np.float64)
    return np.asarray(means / means.sum())


class Screen:
    """Numbered downsampled maps, holding only the layers that the given statistics need."""

    def __init__(self, statistics: Iterable[str]) -> None:
        self._count = 0
        self._columns = {name: np.zeros(0, dtype) for name, dtype in _TOTALS}
        for layer in {_LAYER_OF[statistic] for statistic in statistics}:
            self._columns[layer] = np.zeros((0, LAYER_SIZES[layer]), np.uint16)

    def put(self, rows: Sequence[int], downsampled: Sequence[bytes]) -> None:
        """Add or replace maps."""
        records = np.frombuffer(b"".join(downsampled), _RECORD)
        self._count = max(self._count, max(rows, default=-1) + 1)
        for name, column in self._columns.items():
            self._columns[name] = with_room(column, self._count)
            self._columns[name][rows] = records[name]

    def upper_bounds(self, statistic: str, downsampled: bytes) -> NDArray[np.float64]:
        """Bound a statistic between one map and every row."""
        target = np.frombuffer(downsampled, _RECORD)[0]
        columns = {name: column[: self._count] for name, column in self._columns.items()}
        layer = _LAYER_OF[statistic]
        rows, cells = columns[layer], _widen(target[layer])
        if statistic == "cross_hpd":
            bounds = np.maximum(_widen(rows[:, target["peak_cell"]]), cells[columns["peak_cell"]])
        elif statistic == "cr90":
            smaller = np.minimum(columns["region_sr"], target["region_sr"])
            bounds = _sum_over_cells(rows, cells, multiply=False) / smaller
        elif statistic == "npo":
            norms = columns["norm"] * target["norm"]
            bounds = _sum_over_cells(rows, cells, multiply=True) / norms
        else:
            bounds = _sum_over_cells(rows, cells, multiply=True) * 4 * np.pi
        return _SLACK * bounds.astype(np.float64)


def with_room(array: NDArray[np.generic], length: int) -> NDArray[np.generic]:
    """Return the array, or a longer copy. Spare rows are not cleared, and so cost no memory yet."""
    if length <= len(array):
        return array
    longer = np.empty((2 * length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def _sum_over_cells(
    rows: NDArray[np.uint16], cells: NDArray[np.float32], *, multiply: bool
) -> NDArray[np.float32]:
    from lenspair.sky import kernels

    blocks = (rows[at : at + _ROWS_PER_TASK] for at in range(0, len(rows) or 1, _ROWS_PER_TASK))
    sums = map_on_threads(lambda block: kernels.sum_over_cells(block, cells, multiply), blocks)
    return np.concatenate(list(sums))


def _round_up(values: NDArray[np.float64]) -> NDArray[np.uint16]:
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + 0xFFFF) >> 16).astype(np.uint16)


def _widen(values: NDArray[np.uint16]) -> NDArray[np.float32]:
    return (values.astype(np.uint32) << 16).view(np.float32)
