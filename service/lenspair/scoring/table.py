"""The calibration table: how each statistic is distributed, by both events' SNR and detectors."""

import hashlib
import io
import json
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lenspair.common.files import write_atomically
from lenspair.errors import InputError

FLOOR = 1e-12
"""Smaller values of a statistic mean no overlap at all; no threshold for an FPR lies below."""
ALIGNED = "aligned_sky_bayes_factor"
"""The sky Bayes factor of events so close in time that they share an antenna pattern."""

_FORMAT = 1
_SHIPPED = Path(__file__).with_name("o4.npz")


class Distribution(NamedTuple):
    """One statistic, for every pair of grid nodes (the first two axes).

    Attributes
    ----------
    log_thresholds
        ln of the value that each of the table's rates of unrelated pairs reach.
    kept
        The share of lensed pairs that reach it.
    lowest_rate, highest_rate
        The share of unrelated pairs at the statistic's maximum, and above `FLOOR`. No threshold
        gives a rate outside these.
    """

    log_thresholds: NDArray[np.floating]
    kept: NDArray[np.floating]
    lowest_rate: NDArray[np.floating]
    highest_rate: NDArray[np.floating]


class Position(NamedTuple):
    """Where events lie on the grid: a share ``weight`` of the way from ``node`` to the next."""

    node: NDArray[np.intp]
    weight: NDArray[np.float64]
    clamped: NDArray[np.bool_]

    def take(self, rows: ArrayLike) -> "Position":
        """Select some of the events."""
        return Position(*(column[np.asarray(rows)] for column in self))


@dataclass(frozen=True, eq=False)
class ThresholdTable:
    """Nodes run through ``snr_grid`` for each of ``detector_counts`` in turn."""

    snr_grid: NDArray[np.float64]
    detector_counts: NDArray[np.int64]
    rates: NDArray[np.float64]
    distributions: dict[str, Distribution]
    provenance: dict[str, Any]
    id: str = ""

    @classmethod
    def load(cls, path: Path | None = None) -> "ThresholdTable":
        """Read a table that ``lenspair calibrate`` wrote, or else the one that is shipped."""
        return _shipped() if path is None else cls._read(path)

    @property
    def node_count(self) -> int:
        """The length of each distribution's first two axes."""
        return len(self.snr_grid) * len(self.detector_counts)

    def save(self, path: Path) -> None:
        """Write the table as a NumPy archive."""
        arrays: dict[str, Any] = {
            f"{name}/{part}": values.astype(np.float16 if part == "kept" else np.float32)
            for name, distribution in self.distributions.items()
            for part, values in distribution._asdict().items()
        }
        buffer = io.BytesIO()
        np.savez_compressed(
            buffer,
            format=_FORMAT,
            snr_grid=self.snr_grid,
            detector_counts=self.detector_counts,
            rates=self.rates,
            provenance=json.dumps(self.provenance),
            **arrays,
        )
        write_atomically(path, buffer.getvalue())

    def locate(self, snr: ArrayLike, detector_count: ArrayLike) -> Position:
        """Place events on the grid, linearly in ln SNR. Three detectors stand for more."""
        snr, count = np.atleast_1d(snr), np.minimum(np.atleast_1d(detector_count), 3)
        size = len(self.snr_grid)
        place = np.interp(np.log(snr), np.log(self.snr_grid), np.arange(size))
        step = np.minimum(place.astype(np.intp), size - 2)
        nearest = np.abs(np.arange(4)[:, None] - self.detector_counts).argmin(axis=1)[count]
        outside = (snr < self.snr_grid[0]) | (snr > self.snr_grid[-1])
        clamped = outside | (self.detector_counts[nearest] != count)
        return Position(nearest * size + step, place - step, clamped)

    @classmethod
    def _read(cls, path: Path) -> Self:
        try:
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
                if (version := int(arrays["format"])) > _FORMAT:
                    raise ValueError(f"its format, {version}, needs a newer lenspair")
                names = {key.split("/")[0] for key in arrays.files if "/" in key}
                return cls(
                    arrays["snr_grid"],
                    arrays["detector_counts"],
                    arrays["rates"],
                    {
                        name: Distribution(*(arrays[f"{name}/{p}"] for p in Distribution._fields))
                        for name in names
                    },
                    json.loads(str(arrays["provenance"])),
                    # A table whose record was corrected keeps its id, and so its rules keep theirs.
                    str(arrays.get("id", hashlib.sha256(data).hexdigest()[:12])),
                )
        except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile) as error:
            cause = error if "newer" in str(error) else "it is another kind of file, or damaged"
            raise InputError(f"{path} is no table from `lenspair calibrate`: {cause}") from error


@cache
def _shipped() -> ThresholdTable:
    return ThresholdTable.load(_SHIPPED)


def interpolate(values: NDArray[np.floating], a: Position, b: Position) -> NDArray[np.float64]:
    """Interpolate over the first two axes. Swapping the events changes not even the rounding."""

    def corner(step_a: int, step_b: int) -> NDArray[np.float64]:
        weight = (a.weight if step_a else 1 - a.weight) * (b.weight if step_b else 1 - b.weight)
        return np.asarray((weight * values[a.node + step_a, b.node + step_b].T).T)

    return (corner(0, 0) + corner(1, 1)) + (corner(0, 1) + corner(1, 0))


def interpolate_rows(
    x: ArrayLike, xs: NDArray[np.floating], ys: NDArray[np.floating]
) -> NDArray[np.float64]:
    """Apply `numpy.interp` along the last axis of ``xs``, which rises; ties take their last."""
    x = np.asarray(x, dtype=float)[..., None]
    xs, ys = np.broadcast_arrays(xs, ys)
    upper = np.clip((xs <= x).sum(axis=-1, keepdims=True), 1, xs.shape[-1] - 1)
    x0, x1, y0, y1 = (
        np.take_along_axis(array, index, -1).astype(float)
        for array in (xs, ys)
        for index in (upper - 1, upper)
    )
    share = np.where(x >= x1, 1, np.clip((x - x0) / np.where(x1 > x0, x1 - x0, 1), 0, 1))
    return np.asarray(y0 + share * (y1 - y0))[..., 0]
