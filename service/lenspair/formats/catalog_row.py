"""What one row of a catalogue says, whichever format it came in."""

import logging
import math
import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from lenspair.common.text import parse_number, printable
from lenspair.common.times import parse_event_time
from lenspair.errors import InputError
from lenspair.events.alert import CatalogEntry, detector_names, is_event_id
from lenspair.events.masses.from_bins import log_redshift
from lenspair.events.masses.posterior import SDS_IN_90_PERCENT, Interval
from lenspair.formats.catalog_columns import RANGES, Cells, Columns
from lenspair.formats.names import dated_names

log = logging.getLogger(__name__)

# In real rows, medians and rounding keep the two frames' masses within 6% of each other.
_MOST_DISAGREEMENT = 1.5
# A chirp mass made from two median masses is up to 16% off.
_SAME_MASS = 1.2
_LEAST_STRETCH = 1.05


class Quantity(NamedTuple):
    """A figure and the distances to its 90% bounds, which are NaN if the row lacks them."""

    best: float
    below: float
    above: float


class _Measurement(NamedTuple):
    best: float
    log_sd: float | None = None


@dataclass(frozen=True)
class Row:
    """Cells, where they stand in the file, and what their headings mean."""

    place: str
    """Empty for a trial reading, which warns of nothing."""
    cells: Cells
    columns: Columns
    source_frame: bool = False
    """The frame of the masses whose headings name none."""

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

    def text(self, *names: str) -> str:
        """Return the first of these quantities' cells that holds anything."""
        return next(filter(None, (self.columns.text(self.cells, name) for name in names)), "")

    def figure(self, name: str, unit: float = 1.0) -> float | None:
        """Read one of `RANGES`, or leave it out with a warning."""
        cell, (least, most) = self.text(name), RANGES[name]
        # The papers' tables write a certain signal as ">0.99".
        plain = cell.lstrip("<>≤≥=~ ")
        # Only the range tells whether 2,240 has a decimal comma.
        for reading in (plain, re.sub(r"^([1-9]\d{0,2})[.,](\d{3})$", r"\1\2", plain)):
            if least <= (value := parse_number(reading) * unit) <= most:
                return value
        if cell and self.place:
            log.warning(
                "Ignoring %s in %s: %.40r is not a number from %g to %g",
                *(name, self.place, cell, least / unit, most / unit),
            )
        return None

    def quantity(self, name: str) -> Quantity | None:
        """Read one of `RANGES` with its bounds."""
        if (best := self.figure(name)) is None:
            return None
        return Quantity(best, _size(self.text(f"{name}_lower")), _size(self.text(f"{name}_upper")))

    def entry(self) -> CatalogEntry | None:
        """Refuse a bad time or SNR; leave out any other bad figure. None if it has no time."""
        if (time := _time(self.text("gps"))) is None:
            return None
        name = re.sub(r"-v\d+$", "", self.text("name")) or _gps_digits(self.text("gps"))
        # Six digits are the day in a name.
        version = re.match(r"(?:.*-v|\D*(?!\d{6}(?!\d)))(\d{1,9})", self.text("version"))
        gracedb_id, mass = self.text("gracedb_id"), self._chirp_mass()
        return CatalogEntry(
            name=printable(name[:64]),
            time=time,
            snr=self._snr(),
            version=int(version[1]) if version else 0,
            chirp_mass=mass.best if mass else None,
            chirp_mass_sd=mass.log_sd if mass else None,
            p_astro=self.figure("p_astro"),
            detectors=detector_names(self.text("detectors")),
            gracedb_id=gracedb_id if is_event_id(gracedb_id) else None,
            catalog=printable(self.text("catalog")[:64]) or None,
            chi_eff=self._chi_eff(),
        )

    def _chi_eff(self) -> Interval | None:
        """A spin without both bounds could be anything, and its column is reported as left."""
        if not (self.text("chi_eff_lower") and self.text("chi_eff_upper")):
            return None
        best, below, above = self.quantity("chi_eff") or (0, 0, 0)
        return Interval(best, best - below, best + above) if 0 < below + above <= 2 else None

    def _snr(self) -> float | None:
        cell = self.text("snr")
        if cell and not 0 < parse_number(cell) < 1e5:
            raise InputError(f"the SNR {cell!r:.40} is not a positive number")
        return parse_number(cell) if cell else None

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
        if chirp_mass := self.quantity(f"chirp_mass{frame}"):
            return _measured(*chirp_mass)
        a, b = (self.figure(f"mass_{n}{frame}") for n in (1, 2))
        return _Measurement((a * b) ** 0.6 / (a + b) ** 0.2) if a and b else None

    def _stretch(self) -> _Measurement | None:
        """Find 1 + z, from the redshift or else the distance."""
        if redshift := self.quantity("redshift"):
            return _measured(redshift.best + 1, redshift.below, redshift.above)
        mpc = 1000 if self.text("luminosity_distance_unit").lower() == "gpc" else 1
        distance = self.figure("luminosity_distance", mpc)
        return _Measurement(math.exp(log_redshift(np.array(distance)))) if distance else None


def _measured(best: float, below: float, above: float) -> _Measurement:
    low, high = best - below, best + above
    bounded = 0 < low <= high < math.inf
    return _Measurement(best, math.log(high / low) / SDS_IN_90_PERCENT if bounded else None)


def _redshifted(source: _Measurement, stretch: _Measurement | None) -> _Measurement | None:
    if stretch is None:
        return None
    mass = source.best * stretch.best
    if source.log_sd is None or stretch.log_sd is None:
        return _Measurement(mass)
    # The source mass was made by dividing by 1 + z, so its error includes the redshift's.
    return _Measurement(mass, math.sqrt(max(source.log_sd**2 - stretch.log_sd**2, 0)))


def _size(offset: str) -> float:
    """Read a number without its sign, which a spreadsheet may write as (5) or 5-."""
    return parse_number(offset.strip("()+-−– "))


def _time(cell: str) -> datetime | None:
    if cell.startswith("GW") and (names := dated_names(cell)):
        # The name gives the second in which the signal came.
        return names[0].time and names[0].time + timedelta(seconds=0.5)
    return parse_event_time(_gps_digits(cell)) if cell else None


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
