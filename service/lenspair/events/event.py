"""An event's current state, derived from all that is known about it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from lenspair.events.alert import (
    Alert,
    AlertType,
    Details,
    MapKind,
    MapSummary,
    MassBins,
    is_mock,
    split_version,
)
from lenspair.events.masses.likelihood import Mass
from lenspair.events.masses.posterior import Posterior
from lenspair.events.snr import (
    PE_SHARPENING,
    SnrSource,
    detector_count_from_area,
    snr_from_area,
    snr_from_log_bsn,
)

PE_KINDS = (MapKind.PE, MapKind.MIXED)
SAME_SIGNAL_S = 5.0
"""Events no further apart than this never pair: one may be the other under a wrong template."""

_AUTHORITY = {kind: rank for rank, kind in enumerate(AlertType)}


class ScoringEvent(NamedTuple):
    """What scoring needs to know of a pairable event."""

    id: str
    posix_time: float
    snr: float
    detector_count: int
    significant: bool
    mock: bool
    map_id: str
    downsampled: bytes
    p_astro: float = 1.0
    mass_grade: int = 0
    mass_likelihood: bytes | None = None
    pe_map: bool = False
    snr_guessed: bool = False
    """Whether the SNR comes from the map's area."""
    signal_key: str = ""
    posterior: Posterior | None = None


@dataclass(frozen=True)
class Event:
    """A signal as the archive now knows it, under one of its names.

    A name known only by its retraction has no time.
    """

    id: str
    alert_type: AlertType
    time: datetime | None = None
    significant: bool = False
    detectors: tuple[str, ...] = ()
    details: Details = field(default_factory=Details)
    map: MapSummary | None = None
    snr: float | None = None
    snr_source: SnrSource | None = None
    duplicate_of: str | None = None
    """The id under which this signal is paired, if that is another."""
    mass_bins: MassBins | None = None
    rule_id: str | None = None
    """The rule that scored this state; None until one has."""
    mass: Mass | None = None
    p_astro: float | None = None
    """None in an archive of the first release, until it is rescored."""
    aliases: tuple[str, ...] = ()
    """The signal's other names."""
    signal_key: str | None = None
    """The second at which the signal was first placed. It outlives any id, for ``pair_id``."""
    omitted_by: str | None = None
    """The catalogue that covers the event's time, and does not list it."""
    reach_ratio: float | None = None
    """The detectors' reach over the assumed one, from a well-known mass and the map's distance."""
    posterior: Posterior | None = None
    """From samples, or from a catalogue that gives the spin."""

    @property
    def signal_id(self) -> str:
        """The id under which the signal is paired."""
        return self.duplicate_of or self.id

    @property
    def retracted(self) -> bool:
        """Whether the newest alert is a retraction."""
        return self.alert_type == AlertType.RETRACTION

    @property
    def mock(self) -> bool:
        """Whether this is a mock or test event."""
        return is_mock(self.id)

    @property
    def localized(self) -> bool:
        """Whether the event stands and has a map."""
        return self.map is not None and not self.retracted

    @property
    def pairable(self) -> bool:
        """Whether the event can be part of a candidate."""
        return self.localized and self.duplicate_of is None

    @property
    def detector_count(self) -> int:
        """The number of detectors, guessed from the map's area if none is named."""
        if self.detectors or self.map is None:
            return len(self.detectors)
        return detector_count_from_area(self.map.area90_deg2)

    def for_scoring(self, downsampled: bytes = b"") -> ScoringEvent:
        """Return what scoring needs. Without a time, the delay to any other event is NaN."""
        return ScoringEvent(
            self.id,
            self.time.timestamp() if self.time else math.nan,
            table_snr(self.snr, self.snr_source, self.map.log_bsn if self.map else None),
            self.detector_count,
            self.significant,
            self.mock,
            self.map.id if self.map else "",
            downsampled,
            self.p_astro or 1.0,
            self.mass.grade if self.mass else 0,
            self.mass.packed if self.mass else None,
            pe_map=self.map is not None and self.map.kind in PE_KINDS,
            snr_guessed=self.snr_source == SnrSource.AREA,
            signal_key=self.signal_key or (time_key(self.time) if self.time else ""),
            posterior=self.posterior,
        )


def time_key(time: datetime) -> str:
    """Write a time as the catalogues do in their names."""
    return f"{time:%y%m%d_%H%M%S}"


def table_snr(snr: float | None, source: str | None, log_bsn: float | None) -> float:
    """Return an event's SNR as the threshold table counts those of its own maps."""
    return snr_from_log_bsn(log_bsn or 0) if source == SnrSource.LOGBSN else snr or 0.0


def scores_alike(a: Event, b: Event) -> bool:
    """Tell whether two states of an event would give the same candidates."""
    return a.pairable == b.pairable and (not a.pairable or a.for_scoring() == b.for_scoring())


def same_signal(a: datetime | None, b: datetime | None) -> bool:
    """Tell whether two times are known, and close enough to be one signal's."""
    return a is not None and b is not None and abs((a - b).total_seconds()) <= SAME_SIGNAL_S


def newest_first(alerts: Iterable[Alert]) -> list[Alert]:
    """Sort by creation time, then type, then content; never by arrival."""
    return sorted(
        alerts,
        key=lambda alert: (alert.created, _AUTHORITY[alert.type], alert.significant, alert.digest),
        reverse=True,
    )


def by_authority(alerts: Iterable[Alert]) -> list[Alert]:
    """Sort newest first, but with bare maps after all real alerts."""
    return sorted(newest_first(alerts), key=lambda alert: alert.type == AlertType.MAP)


def map_kind(alert: Alert) -> MapKind | None:
    """Say what made an alert's map. Only parameter estimation gives a distance without LOGBSN."""
    if alert.map is None or alert.map.kind:
        return alert.map.kind if alert.map else None
    if alert.map.log_bsn is None and alert.map.distance_mpc is not None:
        return MapKind.SEARCH if (alert.details.pipeline or "").lower() == "aframe" else MapKind.PE
    return None


def is_early_warning(alert: Alert) -> bool:
    """Tell whether an alert or a bare map comes from a search that ran before the merger."""
    return alert.type == AlertType.EARLYWARNING or alert.details.search == "EarlyWarning"


def best_maps_first(alerts: Iterable[Alert]) -> list[Alert]:
    """Rank the alerts that hold a map: Mixed, other parameter estimation, then the newest.

    A search's map in a file yields to an alert's, as it may be of a trigger that was not preferred.
    But GraceDB's next version of a preliminary alert's map is of one that was preferred later.
    An early warning's comes last: it saw only the start of the signal.
    """
    located = [alert for alert in newest_first(alerts) if alert.map]
    files = [split_version(a.origin or "") for a in located if a.type == AlertType.MAP]

    def is_superseded(alert: Alert) -> bool:
        own, version = split_version(alert.origin or "")
        return version is not None and any(f == own and (v or 0) > version for f, v in files)

    def rank(alert: Alert) -> int:
        kind = map_kind(alert)
        if kind in PE_KINDS:
            return 0 if kind == MapKind.MIXED else 1
        if is_early_warning(alert):
            return 5
        if alert.type == AlertType.PRELIMINARY and is_superseded(alert):
            return 4
        return 3 if kind and alert.type == AlertType.MAP else 2

    return sorted(located, key=rank)


def current_state(alerts: Iterable[Alert], map_id: str | None = None) -> Event:
    """Derive a state from alerts, using the map with ``map_id`` if one of them has it.

    A bare map can supply the sky map, but it never overrules what a real alert says.
    """
    ranked = by_authority(alerts)
    dated = [alert for alert in ranked if alert.time]
    described = next((a for a in dated if a.type != AlertType.RETRACTION), None)
    if described is None:
        return Event(ranked[0].event_id, ranked[0].type, dated[0].time if dated else None)
    ranked = [a for a in ranked if a.type != AlertType.MAP or same_signal(a.time, described.time)]
    maps = [replace(a.map, kind=map_kind(a)) for a in best_maps_first(ranked) if a.map]
    maps.sort(key=lambda summary: summary.id != map_id)
    detectors = next((alert.detectors for alert in ranked if alert.detectors), ())
    snr, snr_source = estimate_snr(maps, len(detectors))
    return Event(
        id=described.event_id,
        alert_type=ranked[0].type,
        time=described.time,
        significant=described.significant,
        detectors=detectors,
        details=next((a.details for a in ranked if a.details != Details()), Details()),
        map=maps[0] if maps else None,
        snr=snr,
        snr_source=snr_source,
    )


def precedence(event: Event) -> tuple[bool | str, ...]:
    """Order a signal's names: with alerts, significant, a superevent's, a catalogue's."""
    return (
        event.time is None,
        event.alert_type == AlertType.MAP,
        not event.significant,
        not event.id.startswith(("S", "MS", "TS")),
        not event.id.startswith("GW"),
        event.id,
    )


def estimate_snr(
    maps: Sequence[MapSummary], detector_count: int
) -> tuple[float | None, SnrSource | None]:
    """Estimate the SNR from a signal's maps, of which the first is in use."""
    for place, summary in enumerate(maps):
        if summary.log_bsn is not None:
            source = SnrSource.EARLIER if place else SnrSource.LOGBSN
            return snr_from_log_bsn(summary.log_bsn, detector_count), source
    if not maps:
        return None, None
    area_deg2 = maps[0].area90_deg2
    snr = snr_from_area(area_deg2, detector_count or detector_count_from_area(area_deg2))
    return snr / (PE_SHARPENING if maps[0].kind in PE_KINDS else 1), SnrSource.AREA
