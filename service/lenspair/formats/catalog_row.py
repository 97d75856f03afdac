"""What one row of a catalogue says, whichever format it came in."""

import logging
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from lenspair.common.text import printable
from lenspair.common.times import parse_event_time
from lenspair.errors import InputError
from lenspair.events.alert import CatalogEntry, detector_names, is_event_id

log = logging.getLogger(__name__)

_SNR = ("network_matched_filter_snr", "network_snr", "snr")
_P_ASTRO = ("p_astro", "pastro")
FIGURE_COLUMNS = (*_SNR, *_P_ASTRO, "chirp_mass", "chirp_mass_source")

_MISSING = {"", "-", "--", "–", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"}
_CHIRP_MASS_LIMITS = (0.01, 1e4)
_REDSHIFT_LIMITS = (0.0, 100.0)
_SDS_IN_90_PERCENT = 3.29
# In real rows, medians and rounding keep the two frames' masses within 6% of each other.
_MOST_DISAGREEMENT = 1.5


class _Measurement(NamedTuple):
    best: float
    log_sd: float | None


def column_name(heading: str) -> str:
    """Spell a heading or a JSON key as GWOSC's columns are spelled, in lower case."""
    return re.sub(r"[\s-]+", "_", heading.strip("# \t\xa0").lower())


@dataclass(frozen=True)
class Row:
    """Cells by column name, and where they stand in the file."""

    place: str
    cells: dict[str, str]

    @property
    def has_figures(self) -> bool:
        """Whether it gives an SNR, a chirp mass or a p_astro."""
        return bool(self.text(*FIGURE_COLUMNS))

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
        )

    def _snr(self) -> float | None:
        cell = self.text(*_SNR)
        if cell and not 0 < _number(cell) < 1e5:
            raise InputError(f"the SNR {cell!r:.40} is not a positive number")
        return _number(cell) if cell else None

    def _chirp_mass(self) -> _Measurement | None:
        """Find the detector-frame chirp mass, which GWOSC seldom gives outright."""
        given = self._measurement("chirp_mass", _CHIRP_MASS_LIMITS)
        derived = self._redshifted_source_mass()
        if given is None or derived is None:
            return given or derived
        if not 1 / _MOST_DISAGREEMENT < given.best / derived.best < _MOST_DISAGREEMENT:
            log.warning(
                "Ignoring chirp_mass in %s: it is %g, but the source mass and redshift give %.3g",
                *(self.place, given.best, derived.best),
            )
            return derived
        return given._replace(log_sd=derived.log_sd) if given.log_sd is None else given

    def _redshifted_source_mass(self) -> _Measurement | None:
        source = self._measurement("chirp_mass_source", _CHIRP_MASS_LIMITS)
        stretch = self._measurement("redshift", _REDSHIFT_LIMITS, plus=1.0)
        if source is None or stretch is None:
            return None
        mass = source.best * stretch.best
        if source.log_sd is None or stretch.log_sd is None:
            return _Measurement(mass, None)
        # The source mass was made by dividing by 1 + z, so its error includes the redshift's.
        return _Measurement(mass, math.sqrt(max(source.log_sd**2 - stretch.log_sd**2, 0)))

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
        if cell:
            log.warning(
                "Ignoring %s in %s: %.40r is not a number from %g to %g",
                *(columns[0], self.place, cell, *limits),
            )
        return None


def _number(cell: str) -> float:
    """Read a number as a spreadsheet may write it; anything else is NaN."""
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
