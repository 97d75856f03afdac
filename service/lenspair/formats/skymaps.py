"""HEALPix sky maps in FITS: multi-order or flat, whole or partial."""

import gzip
import hashlib
import io
import math
import warnings
import zlib
from datetime import datetime, timedelta
from typing import IO, Any

import numpy as np
from astropy_healpix import HEALPix
from numpy.typing import NDArray

from lenspair.common.times import MJD_EPOCH, parse_event_time
from lenspair.errors import ForeignFileError, InputError
from lenspair.events.alert import MapHeader, detector_names
from lenspair.formats import limits
from lenspair.formats.fits_table import FITS_MAGIC, FitsTable
from lenspair.formats.provenance import FitsMap, kind_in_header, other_instrument
from lenspair.formats.sniffing import describe_foreign
from lenspair.formats.streams import explain, unwrap
from lenspair.sky import healpix
from lenspair.sky.distance import distance_quantiles
from lenspair.sky.skymap import DEG2_PER_SR, UNIT_SR, SkyMap

_UNSEEN = -1.6375e30
_EQUATORIAL = {"", "C", "Q", "CELESTIAL", "EQUATORIAL", "ICRS", "J2000", "FK5"}
_OTHER_FRAMES = {"G": "Galactic", "E": "ecliptic"}
_VALUE_COLUMNS = ("PROBDENSITY", "PROB", "PROBABILITY")
_OTHER_COLUMNS = ("UNIQ", "PIXEL", "NPIX", "RANGE", "DIST")
# Outside this range a total is not rounding or truncation, but a map of something else.
_LOWEST_TOTAL, _HIGHEST_TOTAL = 0.5, 2.0
_LOWEST_PARTIAL_TOTAL = 0.01
_DISTANCE_COLUMNS = ["DISTMU", "DISTSIGMA"]
_MOST_CELLS_WITH_DISTANCE = 12 * 512**2

Quantiles = tuple[float, ...] | None


def parse_skymap(data: bytes, byte_limit: int = limits.ALERT_MAP_BYTES) -> FitsMap:
    """Read a FITS map, gzipped or not, from memory."""
    return read_skymap(io.BytesIO(data), byte_limit)


def read_skymap(stream: IO[bytes], byte_limit: int = limits.MAP_FILE_BYTES) -> FitsMap:
    """Read a FITS map, gzipped or not, from a stream."""
    try:
        # Astropy warns of cards that are merely unconventional, NumPy of what is refused below.
        with warnings.catch_warnings(action="ignore"):
            table = FitsTable(_open_fits(stream), byte_limit)
            column = _value_column(table)
            _check_frame(table)
            skymap, quantiles = (_multiorder if "UNIQ" in table.names else _flat)(table, column)
            header, other = _header(table, quantiles), other_instrument(table)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(explain(error)) from error
    digest = hashlib.sha256(skymap.ends.tobytes() + skymap.density.tobytes())
    digest.update(f"{header.log_bsn} {header.distance_mpc} {header.distance_sd_mpc}".encode())
    return FitsMap(skymap, header, digest.hexdigest()[:32], other)


def _open_fits(stream: IO[bytes]) -> IO[bytes]:
    start, stream = unwrap(stream)
    if not start.startswith(FITS_MAGIC):
        raise InputError(describe_foreign(start, "a FITS sky map"))
    return stream


def _check_frame(table: FitsTable) -> None:
    frame = table.text("COORDSYS")
    if frame not in _EQUATORIAL:
        name = _OTHER_FRAMES.get(frame[0], "unknown")
        raise InputError(
            f"the map is in {name} coordinates (COORDSYS {frame!r}); rotate it to equatorial ones"
        )


def _multiorder(table: FitsTable, column: str) -> tuple[SkyMap, Quantiles]:
    _check_count(table.length("UNIQ"), limits.MULTIORDER_ROWS)
    uniq, values, layers = _read_indexed(table, "UNIQ", column)
    areas = healpix.cell_units(healpix.split_uniq(uniq)[0]) * UNIT_SR
    per_sr = DEG2_PER_SR if "DEG" in table.unit(column) else 1
    totals = {
        "cell": float(values.sum(dtype=np.float64)),
        "area": float(np.sum(values * areas)) * per_sr,
    }
    per = _values_are_per(column, totals)
    density = values / areas if per == "cell" else values
    skymap = healpix.from_multiorder(uniq, density)
    _check_total([totals[per]], partial=areas.sum() < 4 * np.pi - 1e-6)
    return skymap, distance_quantiles(density * areas, *layers) if layers else None


def _values_are_per(column: str, totals: dict[str, float]) -> str:
    """Choose the reading that alone sums to 1, else the one that the column's name implies."""
    whole = [per for per, total in totals.items() if abs(total - 1) < 0.01]
    if len(whole) == 1:
        return whole[0]
    return "cell" if column.startswith("PROB") and column != "PROBDENSITY" else "area"


def _flat(table: FitsTable, column: str) -> tuple[SkyMap, Quantiles]:
    ordering = table.text("ORDERING")
    is_ring = ordering == "RING"
    if not is_ring and not ordering.startswith("NEST"):
        raise InputError(
            f"the table has no UNIQ column and its ORDERING is {ordering or 'missing'}, "
            "not RING or NESTED, so it is no HEALPix map"
        )
    _check_count(table.length(column), limits.FLAT_PIXELS)
    if "PIXEL" in table.names:
        pixels, values, layers = _read_indexed(table, "PIXEL", column)
        order = _declared_order(table)
        if pixels.min() < 0 or pixels.max() >= 12 * 4**order:
            raise InputError("PIXEL holds an index outside the grid that NSIDE declares")
        if is_ring:
            pixels = HEALPix(2**order).ring_to_nested(pixels)
        skymap = healpix.from_multiorder(4 * 4**order + pixels, values)
        partial = len(pixels) < 12 * 4**order
    else:
        order = healpix.order_of(table.length(column))
        values, *layers = table.read([column, *_distance_columns(table, column)])
        partial = _is_unseen(values).any()
        values = _checked(values)
        nested = (
            HEALPix(2**order).nested_to_ring(np.arange(len(values))) if is_ring else slice(None)
        )
        skymap = healpix.from_nested(values[nested])
    # A flat map's cells are equal, so probability and density differ only in their total.
    total, area = float(values.sum(dtype=np.float64)), math.pi / 3 / 4**order
    _check_total([total, total * area, total * area * DEG2_PER_SR], partial=bool(partial))
    return skymap, distance_quantiles(values, *layers) if layers else None


def _distance_columns(table: FitsTable, value_column: str) -> list[str]:
    """Name the distance layers, unless they are missing, odd or too large to be worth holding."""
    cells = table.length(value_column)
    whole = all(name in table.names and table.length(name) == cells for name in _DISTANCE_COLUMNS)
    return _DISTANCE_COLUMNS if whole and cells <= _MOST_CELLS_WITH_DISTANCE else []


def _declared_order(table: FitsTable) -> int:
    nside = table.get("NSIDE")
    if type(nside) is not int or nside < 1:
        raise InputError("a partial-sky map needs NSIDE in its header")
    return healpix.order_of(12 * nside**2)


def _value_column(table: FitsTable) -> str:
    choices = [name for name in _VALUE_COLUMNS if name in table.names]
    if "UNIQ" in table.names or table.text("ORDERING") or table.text("NSIDE"):
        choices += [name for name in table.names if not name.startswith(_OTHER_COLUMNS)]
    if not choices:  # A contour, or a list of galaxies.
        raise ForeignFileError("it is no sky map: the table has no PROBDENSITY or PROB column")
    return choices[0]


def _read_indexed(
    table: FitsTable, index_column: str, value_column: str
) -> tuple[NDArray[np.int64], NDArray[np.floating], list[NDArray[Any]]]:
    if table.length(index_column) != table.length(value_column):
        raise InputError(f"columns {index_column} and {value_column} differ in length")
    indices, values, *layers = table.read(
        [index_column, value_column, *_distance_columns(table, value_column)]
    )
    if (indices.dtype.kind == "f" and not (np.abs(indices) < 2**53).all()) or (indices % 1).any():
        raise InputError(f"{index_column} holds a value that is not an exact integer")
    return indices.astype(np.int64), _checked(values), layers


def _check_count(cells: int, limit: int) -> None:
    if cells > limit:
        raise InputError(f"the map has {cells:,} cells, more than the limit of {limit:,}")


def _is_unseen(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray((values > _UNSEEN * 1.00001) & (values < _UNSEEN * 0.99999))


def _checked(values: NDArray[Any]) -> NDArray[np.floating]:
    if values.dtype.kind != "f":
        values = values.astype(np.float64)
    if not np.isfinite(values).all():
        kind = "NaN" if np.isnan(values).any() else "infinite values"
        raise InputError(f"the probability holds {kind}, so this is no probability map")
    if values.min() < 0:
        values[_is_unseen(values)] = 0
        # Interpolation can leave a rounding error below zero.
        if values.min() < -1e-14 * values.max():
            raise InputError("the probability holds negative values")
        np.maximum(values, 0, out=values)
    return values


def _check_total(readings: list[float], *, partial: bool) -> None:
    lowest = _LOWEST_PARTIAL_TOTAL if partial else _LOWEST_TOTAL
    if not any(lowest <= total <= _HIGHEST_TOTAL for total in readings):
        raise InputError(
            f"the probability sums to {readings[0]:.4g}, not 1, so this is no probability map"
        )


def _header(table: FitsTable, quantiles: Quantiles) -> MapHeader:
    observed, problem = None, MapHeader.time_problem
    try:
        observed = _observation_time(table)
    except InputError as error:
        problem = f"its header's time is unusable: {error}"
    try:
        created = parse_event_time(table.text("DATE"))
    except InputError:
        created = None
    name = str(table.get("OBJECT") or "").strip()
    distance, spread = _number(table, "DISTMEAN"), _number(table, "DISTSTD")
    return MapHeader(
        name=None if name.upper() in ("", "FULLSKY", "PARTIAL") else name,
        observed=observed,
        created=created,
        detectors=detector_names(table.text("INSTRUME")),
        log_bsn=_number(table, "LOGBSN"),
        distance_mpc=distance if distance and distance > 0 else None,
        distance_sd_mpc=spread if spread and spread > 0 else None,
        time_problem=problem,
        kind=kind_in_header(table),
        distance_quantiles_mpc=quantiles,
    )


def _observation_time(table: FitsTable) -> datetime | None:
    # A date without a time of day would put a false delay on every pair.
    if ":" in table.text("DATE-OBS"):
        return parse_event_time(table.text("DATE-OBS"))
    if (mjd := _number(table, "MJD-OBS")) is None:
        return None
    if not 0 < mjd < 1e6:
        raise InputError(f"MJD-OBS {mjd:g} is an impossible date")
    return parse_event_time((MJD_EPOCH + timedelta(days=mjd)).isoformat())


def _number(table: FitsTable, key: str) -> float | None:
    try:
        value = float(table.get(key))
    except (TypeError, ValueError):
        return None
    return value if abs(value) < 1e30 else None
