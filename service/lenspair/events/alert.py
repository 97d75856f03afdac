"""What one message or map file says about an event."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING

from lenspair.errors import InputError

if TYPE_CHECKING:
    from lenspair.events.masses.posterior import Interval
    from lenspair.sky.skymap import SkyMap

# Ids end up in URLs, file names and configuration files, where these characters are harmless.
_EVENT_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}")
_FILE_VERSION = re.compile(r",(\d{1,6})(?=(\.gz)?$)")
_SUPEREVENT_ID = re.compile(r"[MT]?S\d")
_MOCK_ID = re.compile(r"[MT]S\d|[MT]\d+$")
# GWOSC also has O3_Discovery_Papers, O1_O2-Preliminary, Initial_LIGO_Virgo and the like.
_OWN_CATALOG = re.compile(r"^(GWTC|LV[CK]|LIGO|Initial_LIGO|(O\d[a-z]?|IR\d|ER\d+)(_|$))", re.I)


class AlertType(StrEnum):
    """Kinds of alert, from the least to the most authoritative. MAP is a bare sky map."""

    MAP = "MAP"
    EARLYWARNING = "EARLYWARNING"
    PRELIMINARY = "PRELIMINARY"
    INITIAL = "INITIAL"
    UPDATE = "UPDATE"
    RETRACTION = "RETRACTION"


WITH_MAPS = (AlertType.PRELIMINARY, AlertType.INITIAL, AlertType.UPDATE)
"""These should hold a map. An early warning may go out before it has one."""


class MapKind(StrEnum):
    """What made a map, where its header or its file's name says."""

    BAYESTAR = "bayestar"
    SEARCH = "search"
    """Another low-latency map, such as cWB's or AMPLFI's."""
    PE = "pe"
    MIXED = "mixed"
    """A catalogue's mixture of several waveforms' parameter estimation."""


@dataclass(frozen=True)
class MapHeader:
    """What a map's FITS header says; any of it may be missing."""

    name: str | None = None
    observed: datetime | None = None
    created: datetime | None = None
    detectors: tuple[str, ...] = ()
    log_bsn: float | None = None
    distance_mpc: float | None = None
    distance_sd_mpc: float | None = None
    time_problem: str = "its header gives no time"
    """Why ``observed`` is None, if it is."""
    kind: MapKind | None = None
    distance_quantiles_mpc: tuple[float, ...] | None = None
    """From the distance layers, at `lenspair.sky.distance.LEVELS`."""


@dataclass(frozen=True)
class Localization:
    """A map as it was read from a file."""

    skymap: "SkyMap"
    header: MapHeader
    digest: str


@dataclass(frozen=True)
class MapSummary:
    """What an event's state needs to know of its map."""

    id: str
    area90_deg2: float
    log_bsn: float | None
    distance_mpc: float | None
    distance_sd_mpc: float | None
    kind: MapKind | None = field(default=None, compare=False)
    distance_quantiles_mpc: tuple[float, ...] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class MassBins:
    """Coarse chirp-mass probabilities; there is one more edge, in solar masses, than bins."""

    edges: tuple[float, ...]
    probabilities: tuple[float, ...]
    from_samples: bool = False
    """True for a histogram of posterior samples, as ``mchirp_source_PE.json`` is."""
    version: int = 0
    """Of the file in GraceDB."""
    alert_digest: str | None = None
    """The alert or bare map with which the bins came, if any."""


@dataclass(frozen=True)
class CatalogEntry:
    """One version of a published event. Any of its figures may be missing."""

    name: str
    time: datetime
    snr: float | None
    version: int = 0
    chirp_mass: float | None = None
    """Detector frame, in solar masses."""
    chirp_mass_sd: float | None = None
    """The standard deviation of its natural logarithm, as far as the published bounds imply one."""
    p_astro: float | None = None
    detectors: tuple[str, ...] = ()
    gracedb_id: str | None = None
    catalog: str | None = None
    """Such as GWTC-3-confident or IAS-O3a."""
    chi_eff: "Interval | None" = field(default=None, repr=False)
    """Left out of the repr, from which a table's id is made."""

    @property
    def is_outside(self) -> bool:
        """Whether the row names a catalogue that is not the collaborations' own."""
        return bool(self.catalog and not _OWN_CATALOG.search(self.catalog))


@dataclass(frozen=True)
class Details:
    """What the search pipeline reported."""

    far_hz: float | None = None
    group: str | None = None
    pipeline: str | None = None
    search: str | None = None
    classification: dict[str, float] = field(default_factory=dict)
    properties: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Alert:
    """One statement about an event. A retraction has no time, details or map."""

    event_id: str
    type: AlertType
    created: datetime
    time: datetime | None = None
    significant: bool = True
    detectors: tuple[str, ...] = ()
    details: Details = field(default_factory=Details)
    map: MapSummary | None = None
    map_name: str | None = field(default=None, compare=False)
    """Another name for the signal, from the map's header: usually a G id."""
    origin: str | None = field(default=None, compare=False)
    """The name of the map's file."""

    @property
    def digest(self) -> str:
        """Identify the content, whichever encoding or route it came by.

        A bare map is known by its file alone, so that ingesting it again can correct its time.
        """
        content = [self.event_id, self.type, self.map and self.map.id]
        if self.type != AlertType.MAP:
            content += [str(self.created), str(self.time), str(self.significant), *self.detectors]
            content.append(json.dumps(vars(self.details), sort_keys=True))
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Arrival:
    """An alert on its way into the archive, with what is stored beside it."""

    alert: Alert
    skymap: "SkyMap | None" = None
    user_snr: float | None = None
    mass_bins: MassBins | None = None
    user_chirp_mass: float | None = None
    use_map: bool = False
    """Whether the user has chosen this map over the signal's others."""
    has_unusable_bins: bool = False


def summarize(localization: Localization) -> MapSummary:
    """Reduce a map to the figures that are stored with its alert."""
    header = localization.header
    return MapSummary(
        localization.digest,
        localization.skymap.area90_deg2,
        header.log_bsn,
        header.distance_mpc,
        header.distance_sd_mpc,
        header.kind,
        header.distance_quantiles_mpc,
    )


def is_event_id(text: str) -> bool:
    """Tell whether a name can serve as an event id."""
    return bool(_EVENT_ID.fullmatch(text))


def check_event_id(text: str) -> str:
    """Return the id, or say why it cannot be one."""
    if not is_event_id(text):
        raise InputError(
            f"{text[:70]!r} cannot be an event id: use up to 64 letters, digits and _ . + -"
        )
    return text


def is_superevent(event_id: str) -> bool:
    """Tell whether an id is one of GraceDB's for a group of triggers."""
    return bool(_SUPEREVENT_ID.match(event_id))


def is_mock(event_id: str) -> bool:
    """Tell whether an id names a mock or test event."""
    return bool(_MOCK_ID.match(event_id))


def as_test_id(event_id: str) -> str:
    """Return the id under which a test alert can touch no real event."""
    if is_mock(event_id):
        return event_id
    return (f"T{event_id}" if re.match(r"S\d", event_id) else f"TS0-{event_id}")[:64]


def split_version(file_name: str) -> tuple[str, int | None]:
    """Part a file's name from the version that GraceDB appends, as in ``bayestar.fits,1``."""
    version = _FILE_VERSION.search(file_name)
    return (_FILE_VERSION.sub("", file_name), int(version[1])) if version else (file_name, None)


def detector_names(text: str) -> tuple[str, ...]:
    """Find prefixes such as H1, however they are separated."""
    return tuple(sorted(set(re.findall(r"(?<![A-Z])[A-Z][0-9](?![0-9])", text.upper()))))
