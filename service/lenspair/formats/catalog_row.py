"""What one row of a catalogue says, whichever format it came in."""

import logging
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lenspair.common.text import printable
from lenspair.common.times import parse_event_time
from lenspair.errors import InputError
from lenspair.events.alert import CatalogEntry, detector_names, is_event_id
from lenspair.events.masses.from_bins import log_redshift

log = logging.getLogger(__name__)

_SNR = ("network_matched_filter_snr", "network_snr", "snr")
_P_ASTRO = ("p_astro", "pastro")
_FRAMES = ("", "_source", "_detector")
_MASSES = [name + frame for name in ("chirp_mass", "mass_1", "mass_2") for frame in _FRAMES]
FIGURE_COLUMNS = (*_SNR, *_P_ASTRO, *_MASSES)
COLUMNS = (
    *("name", "gps", "version", "catalog", "gracedb_id", "detectors"),
    *(*FIGURE_COLUMNS, "redshift", "luminosity_distance"),
)

_MISSING = {"", "-", "--", "–", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"}
_CHIRP_MASS_LIMITS = (0.01, 1e4)
_REDSHIFT_LIMITS = (0.0, 100.0)
# Nothing has been seen nearer than 40 Mpc, so a smaller number is in Gpc.
_DISTANCE_LIMITS_MPC = (20.0, 1e6)
_SDS_IN_90_PERCENT = 3.29
# In real rows, medians and rounding keep the two frames' masses within 6% of each other.
_MOST_DISAGREEMENT = 1.5
# A chirp mass made from two median masses is up to 16% off.
_SAME_MASS = 1.2
_LEAST_STRETCH = 1.05


class _Measurement(NamedTuple):
    best: float
    log_sd: float | None


def column_name(heading: str, renamed: Mapping[str, str] | None = None) -> str:
    """Spell a heading or a JSON key as GWOSC's columns are spelled, in lower case.

    ``renamed`` holds the user's word on which column a heading, so spelled, stands for.
    """
    name = re.sub(r"[\s-]+", "_", heading.strip("# \t\xa0").lower())
    name = re.sub(r"^gps_?time$", "gps", name)
    stem = re.sub(r"_(lower|upper|unit)$", "", name)
    return (renamed or {}).get(stem, stem) + name[len(stem) :]


@dataclass(frozen=True)
class Row:
    """Cells by column name, and where they stand in the file."""

    place: str
    """Empty for a trial reading, which warns of nothing."""
    cells: dict[str, str]
    source_frame: bool = False
    """The frame of the masses whose headings name none."""

    @property
    def has_figures(self) -> bool:
        """Whether it gives an SNR, a chirp mass or a p_astro."""
        return bool(self.text(*FIGURE_COLUMNS))

    @property
    def has_unframed_mass(self) -> bool:
        """Whether its mass would come from a column whose heading names no frame."""
        given = self.text("chirp_mass", "mass_1")
        return bool(given) and not self.text("chirp_mass_detector", "mass_1_detector")

    def shows_source_frame(self) -> bool | None:
        """Tell the frame of the unframed mass by the source masses; None if they do not show it."""
        quiet = replace(self, place="")
        given, source, stretch = quiet._mass(""), quiet._mass("_source"), quiet._stretch()
        if given is None or source is None:
            return None
        ratio = given.best / source.best
        if ratio > math.sqrt(stretch.best if stretch else _LEAST_STRETCH):
            return False
        return True if 1 / _SAME_MASS < ratio < _SAME_MASS else None

    def figure_names(self) -> list[str]:
        """Name the columns that hold anything, other than bounds and units."""
        filled = filter(self.text, self.cells)
        return [name for name in filled if not name.endswith(("_lower", "_upper", "_unit"))]

    def text(self, *columns: str) -> str:
        """Return the first of these cells that holds anything."""
        cells = (self.cells.get(column, "").strip() for column in columns)
        return next((cell for cell in cells if cell.lower() not in _MISSING), "")

    def entry(self) -> CatalogEntry:
        """Refuse a bad time or SNR; leave out any other bad figure, with a warning."""
        gps = _gps_digits(self.text("gps"))
        version = re.search(r"\d{1,9}", self.text("version"))
        gracedb_id = self.text("gracedb_id", "grace_id", "superevent_id")
        mass = self._chirp_mass()
        return CatalogEntry(
            name=printable((self.text("commonname", "name") or gps)[:64]),
            time=parse_event_time(gps),
            snr=self._snr(),
            version=int(version[0]) if version else 0,
            chirp_mass=mass.best if mass else None,
            chirp_mass_sd=mass.log_sd if mass else None,
            p_astro=self._figure(_P_ASTRO, (0.0, 1.0)),
            detectors=detector_names(self.text("detectors", "instruments", "ifos")),
            gracedb_id=gracedb_id if is_event_id(gracedb_id) else None,
            catalog=printable(self.text("catalog", "catalog.shortname", "catalogue")[:64]) or None,
        )

    def _snr(self) -> float | None:
        cell = self.text(*_SNR)
        if cell and not 0 < _number(cell) < 1e5:
            raise InputError(f"the SNR {cell!r:.40} is not a positive number")
        return _number(cell) if cell else None

    def _chirp_mass(self) -> _Measurement | None:
        """Find the detector-frame chirp mass, which GWOSC seldom gives outright."""
        unframed = self._mass("")
        given = self._mass("_detector") or (None if self.source_frame else unframed)
        source = self._mass("_source")
        if self.source_frame and not self.text("chirp_mass_source"):
            source = unframed
        derived = _redshifted(source, self._stretch()) if source else None
        if given is None or derived is None:
            return given or derived
        if not 1 / _MOST_DISAGREEMENT < given.best / derived.best < _MOST_DISAGREEMENT:
            log.warning(
                "Ignoring chirp_mass in %s: it is %g, but the source mass and redshift give %.3g",
                *(self.place, given.best, derived.best),
            )
            return derived
        return given._replace(log_sd=derived.log_sd) if given.log_sd is None else given

    def _mass(self, frame: str) -> _Measurement | None:
        """Read the chirp mass in one frame, or else make it from the two components."""
        if chirp_mass := self._measurement(f"chirp_mass{frame}", _CHIRP_MASS_LIMITS):
            return chirp_mass
        a, b = (self._figure((f"mass_{n}{frame}",), _CHIRP_MASS_LIMITS) for n in (1, 2))
        return _Measurement((a * b) ** 0.6 / (a + b) ** 0.2, None) if a and b else None

    def _stretch(self) -> _Measurement | None:
        """Find 1 + z, from the redshift or else the distance."""
        if stretch := self._measurement("redshift", _REDSHIFT_LIMITS, plus=1.0):
            return stretch
        mpc = 1000 if self.text("luminosity_distance_unit").lower() == "gpc" else 1
        nearest, farthest = _DISTANCE_LIMITS_MPC
        distance = self._figure(("luminosity_distance",), (nearest / mpc, farthest / mpc))
        if distance is None:
            return None
        return _Measurement(math.exp(log_redshift(np.array(distance * mpc))), None)

    def _measurement(
        self, column: str, limits: tuple[float, float], plus: float = 0.0
    ) -> _Measurement | None:
        """Read a figure with its 90% bounds, which are offsets from it."""
        figure = self._figure((column,), limits)
        if figure is None:
            return None
        best = figure + plus
        low = best - _size(self.text(f"{column}_lower"))
        high = best + _size(self.text(f"{column}_upper"))
        bounded = 0 < low <= high < math.inf
        return _Measurement(best, math.log(high / low) / _SDS_IN_90_PERCENT if bounded else None)

    def _figure(self, columns: tuple[str, ...], limits: tuple[float, float]) -> float | None:
        cell = self.text(*columns)
        # The papers' tables write a certain signal as ">0.99".
        value = _number(cell.lstrip("<>≤≥=~ "))
        if limits[0] <= value <= limits[1]:
            return value
        if cell and self.place:
            log.warning(
                "Ignoring %s in %s: %.40r is not a number from %g to %g",
                *(columns[0], self.place, cell, *limits),
            )
        return None


def _redshifted(source: _Measurement, stretch: _Measurement | None) -> _Measurement | None:
    if stretch is None:
        return None
    mass = source.best * stretch.best
    if source.log_sd is None or stretch.log_sd is None:
        return _Measurement(mass, None)
    # The source mass was made by dividing by 1 + z, so its error includes the redshift's.
    return _Measurement(mass, math.sqrt(max(source.log_sd**2 - stretch.log_sd**2, 0)))


def _number(cell: str) -> float:
    """Read a number as a spreadsheet may write it; anything else is NaN."""
    cell = re.sub(r"(?<=\d)(?:[\s'](?=\d{3})|,(?=\d{3}\.)|\.(?=\d{3},))", "", cell)  # Thousands.
    try:
        value = float(cell.removesuffix("%").replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
    return value / 100 if cell.endswith("%") else value


def _size(offset: str) -> float:
    """Read a number without its sign, which a spreadsheet may write as (5) or 5-."""
    return _number(offset.strip("()+-−– "))


def _gps_digits(cell: str) -> str:
    """Undo a spreadsheet's grouping. GPS times have nine or ten digits, so none is ambiguous."""
    cell = re.sub(r"[\s']", "", cell)
    if scientific := re.fullmatch(r"\d[.,](\d+)[eE]\+?0*(\d)", cell):
        if len(scientific[1]) < int(scientific[2]):
            raise InputError(
                f"the GPS time {cell} has lost its last digits; "
                "download the table again, or save the column as plain numbers"
            )
        return cell.replace(",", ".")
    plain = re.fullmatch(r"\+?(\d?[.,]?\d{3}[.,]?\d{3}[.,]?\d{3})(?:[.,](\d*))?", cell)
    if plain is None:
        raise InputError(f"{cell!r:.40} is not a GPS time")
    return f"{re.sub('[.,]', '', plain[1])}.{plain[2] or 0}"
