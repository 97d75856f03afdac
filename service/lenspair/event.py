"""An event's current state, derived from all that is known about it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from lenspair.alert import Alert, AlertType, Details, MapSummary, MassBins, is_mock
from lenspair.decision.rule import SAME_SIGNAL_S
from lenspair.decision.snr import (
    SnrSource,
    detector_count_from_area,
    snr_from_area,
    snr_from_log_bsn,
)

_AUTHORITY = {kind: rank for rank, kind in enumerate(AlertType)}


@dataclass(frozen=True)
class Event:
    """A signal as the archive now knows it. One known only by its retraction has no time."""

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
    """The id under which this signal is paired, if it has two."""
    mass_bins: MassBins | None = None
    rule_id: str | None = None
    """The rule that scored this state; None until one has."""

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


def scores_alike(a: Event, b: Event) -> bool:
    """Tell whether two states of an event would give the same candidates."""
    first, second = (
        (e.pairable, e.time, e.snr, e.detector_count, e.significant, e.map) for e in (a, b)
    )
    return first == second


def newest_first(alerts: Iterable[Alert]) -> list[Alert]:
    """Sort by creation time, then type, then content; never by arrival."""
    return sorted(
        alerts,
        key=lambda alert: (alert.created, _AUTHORITY[alert.type], alert.significant, alert.digest),
        reverse=True,
    )


def current_state(alerts: Iterable[Alert]) -> Event:
    """Fold an event's alerts into its state.

    A bare map can supply the sky map, but it never overrules what a real alert says.
    """
    history = newest_first(alerts)
    ranked = sorted(history, key=lambda alert: alert.type == AlertType.MAP)
    described = next((alert for alert in ranked if alert.time), None)
    if described is None:
        return Event(ranked[0].event_id, ranked[0].type)
    maps = [alert.map for alert in history if alert.map]
    detectors = next((alert.detectors for alert in ranked if alert.detectors), ())
    snr, snr_source = _estimate_snr(maps, len(detectors))
    return Event(
        id=described.event_id,
        alert_type=ranked[0].type,
        time=described.time,
        significant=described.significant,
        detectors=detectors,
        details=described.details,
        map=maps[0] if maps else None,
        snr=snr,
        snr_source=snr_source,
    )


def better_name(event: Event, neighbours: Iterable[Event]) -> str | None:
    """Return the id that stands for this signal, if another within a few seconds outranks it."""
    if not event.localized or event.time is None:
        return None
    twins = [
        other
        for other in neighbours
        if other.localized
        and other.mock == event.mock
        and other.time is not None
        and abs((other.time - event.time).total_seconds()) <= SAME_SIGNAL_S
    ]
    best = min([event, *twins], key=_precedence)
    return None if best.id == event.id else best.id


def _precedence(event: Event) -> tuple[bool, bool, bool, str]:
    is_bare = event.alert_type == AlertType.MAP
    return not event.significant, is_bare, not event.id.startswith("S"), event.id


def _estimate_snr(
    maps: Sequence[MapSummary], detector_count: int
) -> tuple[float | None, SnrSource | None]:
    for age, summary in enumerate(maps):
        if summary.log_bsn is not None:
            return snr_from_log_bsn(summary.log_bsn), SnrSource.EARLIER if age else SnrSource.LOGBSN
    if not maps:
        return None, None
    area_deg2 = maps[0].area90_deg2
    count = detector_count or detector_count_from_area(area_deg2)
    return snr_from_area(area_deg2, count), SnrSource.AREA
