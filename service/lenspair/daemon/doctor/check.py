"""The result of one trial."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from lenspair.common.times import format_time
from lenspair.events.alert import WITH_MAPS, Arrival

UPGRADE = "If the service has changed, upgrade lenspair."


class Check(NamedTuple):
    """What was tried, what was found, and what to do about a warning or a failure."""

    name: str
    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    cure: str | None = None


def check_alerts(name: str, arrivals: Sequence[Arrival]) -> Check:
    """Describe alerts that have been read, with anything that they lack."""
    alerts = [arrival.alert for arrival in arrivals]
    read = "; ".join(
        f"{a.event_id}, {a.type.lower()}, sent {format_time(a.created)}" for a in alerts
    )
    if any(alert.type in WITH_MAPS and not alert.map for alert in alerts):
        return Check(name, "warning", f"{read}, has no sky map", UPGRADE)
    if any(arrival.has_unusable_bins for arrival in arrivals):
        return Check(name, "warning", f"{read}, has chirp-mass bins that cannot be read", UPGRADE)
    return Check(name, "ok", read)
