"""All that has been said of a signal."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from lenspair.events.alert import Alert, AlertType, CatalogEntry, MassBins, split_version

CATALOG_WINDOW = timedelta(seconds=1)
"""A catalogue's row is of a signal if it lies this near one of its names' times."""

Downsampled = Callable[[str], bytes]
"""Gives the downsampled form of the map with an id."""


class Choices(NamedTuple):
    """What the user has said of an event, overruling everything else."""

    snr: float | None = None
    chirp_mass: float | None = None
    skymap_id: str | None = None

    def labels(self) -> dict[str, str]:
        """Name each choice that is made, as a `Removal` does."""
        return {name: f"{name}={value}" for name, value in self._asdict().items() if value}


class Removal(NamedTuple):
    """The user's word that a map, an override, a catalogue or some samples were a mistake."""

    kind: Literal["map", "override", "catalog", "samples"]
    key: str
    event_id: str = ""


@dataclass(frozen=True)
class History:
    """What has been said under one name."""

    alerts: list[Alert] = field(default_factory=list)
    bins: list[MassBins] = field(default_factory=list)
    choices: Choices = field(default_factory=Choices)

    def without(self, removals: Collection[Removal]) -> "History":
        """Leave out what the user has taken back. Of a bare map, only its name remains."""
        keys = {removal.key for removal in removals}
        alerts, gone = [], set()
        for alert in self.alerts:
            if not (alert.map and alert.map.id in keys):
                alerts.append(alert)
            elif alert.type == AlertType.MAP:
                alerts.append(Alert(alert.event_id, alert.type, alert.created, significant=False))
                gone.add(alert.digest)
            else:
                alerts.append(replace(alert, map=None))
        void = [name for name, label in self.choices.labels().items() if label in keys]
        choices = self.choices._replace(**dict.fromkeys(void))
        return History(
            alerts, [each for each in self.bins if each.alert_digest not in gone], choices
        )

    def in_version_order(self) -> "History":
        """Date each bare map before any higher version of its file, or one without a version.

        A header's date tells when a trigger's map was made, not when that trigger was preferred.
        """
        bare = [alert for alert in self.alerts if alert.type == AlertType.MAP and alert.origin]
        if all(split_version(alert.origin or "")[1] is None for alert in bare):
            return self
        alerts = [alert for alert in self.alerts if alert not in bare]
        latest: dict[str, datetime] = {}
        for alert in sorted(bare, key=_version_order, reverse=True):
            file = split_version(alert.origin or "")[0]
            alerts.append(
                replace(alert, created=min(alert.created, latest.get(file, alert.created)))
            )
            latest[file] = alerts[-1].created - timedelta.resolution
        return replace(self, alerts=alerts)

    def without_repeats(self) -> "History":
        """Leave out each alert that only says again, bins and all, what an earlier one said."""
        said, kept = [], []
        for alert in sorted(self.alerts, key=lambda alert: alert.created):
            carried = {
                each.probabilities for each in self.bins if each.alert_digest == alert.digest
            }
            content = replace(alert, created=self.alerts[0].created), carried
            if content not in said:
                said.append(content)
                kept.append(alert)
        if len(kept) == len(self.alerts):
            return self
        repeats = {alert.digest for alert in self.alerts} - {alert.digest for alert in kept}
        bins = [each for each in self.bins if each.alert_digest not in repeats]
        return History(kept, bins, self.choices)


def _version_order(alert: Alert) -> tuple[bool, int, datetime, str]:
    version = split_version(alert.origin or "")[1]
    return version is None, version or 0, alert.created, alert.digest


def best_rows_first(rows: Sequence[CatalogEntry]) -> list[CatalogEntry]:
    """Rank a signal's rows, leaving out outside catalogues if the collaborations have a row.

    Of an event's two names, GW190412 and GW190412_053044, the longer is the later analysis.
    """
    return sorted(
        [row for row in rows if not row.is_outside] or rows,
        key=lambda row: (not row.version, -len(row.name), -row.version, row.snr or 0, row.name),
    )


def first_known(sources: Sequence[Any], name: str) -> Any:
    """Return the first value of an attribute that is neither None nor empty."""
    values = (getattr(source, name) for source in sources)
    return next((value for value in values if value not in (None, ())), None)
