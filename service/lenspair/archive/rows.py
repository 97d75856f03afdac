"""Events and alerts, to and from their rows."""

from typing import Any

import sqlalchemy as sa

from lenspair.archive.schema import alerts, events, skymaps
from lenspair.events.alert import Alert, AlertType, Details, MapKind, MapSummary, MassBins
from lenspair.events.event import Event
from lenspair.events.masses.likelihood import Grade, Mass, MassSource
from lenspair.events.snr import SnrSource

_FIGURES = ("area90_deg2", "log_bsn", "distance_mpc", "distance_sd_mpc")
_PLAIN = ("signal_key", "omitted_by", "reach_ratio", "posterior")
_SUMMARY = [skymaps.c[name] for name in _FIGURES]

EVENTS = sa.select(events, *_SUMMARY).outerjoin_from(events, skymaps)
ALERTS = sa.select(alerts, *_SUMMARY, skymaps.c.distance_quantiles_mpc).outerjoin_from(
    alerts, skymaps
)


def alert_columns(alert: Alert) -> dict[str, Any]:
    """Return an alert's row, but for when it was received."""
    return _statement_columns(alert) | {
        "digest": alert.digest,
        "event_id": alert.event_id,
        "alert_type": alert.type.value,
        "created": alert.created,
        "map_name": alert.map_name,
        "origin": alert.origin,
    }


def as_alert(row: sa.Row[Any]) -> Alert:
    """Read a row of `ALERTS`."""
    quantiles = row.distance_quantiles_mpc
    return Alert(
        row.event_id,
        AlertType(row.alert_type),
        row.created,
        map_name=row.map_name,
        origin=row.origin,
        **_statement(row, quantiles and tuple(quantiles)),
    )


def event_columns(event: Event) -> dict[str, Any]:
    """Return an event's row, but for its revision."""
    mass, bins = event.mass, event.mass_bins
    return _statement_columns(event) | {
        "id": event.id,
        "alert_type": event.alert_type.value,
        "retracted": event.retracted,
        "mock": event.mock,
        "pairable": event.pairable,
        "duplicate_of": event.duplicate_of,
        "detector_count": event.detector_count,
        "snr": event.snr,
        "snr_source": event.snr_source and event.snr_source.value,
        "mass_bins": bins and {"edges": bins.edges, "probabilities": bins.probabilities},
        "rule_id": event.rule_id,
        "aliases": ",".join(event.aliases) or None,
        "p_astro": event.p_astro,
        "chirp_mass": mass and mass.median,
        "chirp_mass_low": mass and mass.low,
        "chirp_mass_high": mass and mass.high,
        "chirp_mass_from": mass and mass.source.value,
        "mass_grade": mass and mass.grade.value,
        "mass_likelihood": mass and mass.packed,
        **{name: getattr(event, name) for name in _PLAIN},
    }


def as_event(row: sa.Row[Any]) -> Event:
    """Read a row of `EVENTS`."""
    bins, mass = row.mass_bins, None
    if row.chirp_mass_from:
        figures = row.chirp_mass, row.chirp_mass_low, row.chirp_mass_high, row.mass_likelihood
        mass = Mass(MassSource(row.chirp_mass_from), Grade(row.mass_grade), *figures)
    return Event(
        id=row.id,
        alert_type=AlertType(row.alert_type),
        snr=row.snr,
        snr_source=row.snr_source and SnrSource(row.snr_source),
        duplicate_of=row.duplicate_of,
        mass_bins=bins and MassBins(tuple(bins["edges"]), tuple(bins["probabilities"])),
        rule_id=row.rule_id,
        mass=mass,
        p_astro=row.p_astro,
        aliases=tuple(row.aliases.split(",")) if row.aliases else (),
        **{name: getattr(row, name) for name in _PLAIN},
        **_statement(row),
    )


def _statement_columns(source: Alert | Event) -> dict[str, Any]:
    details = dict(vars(source.details))
    return {
        "time": source.time,
        "significant": source.significant,
        "detectors": ",".join(source.detectors),
        "skymap_id": source.map and source.map.id,
        "map_kind": source.map and source.map.kind and source.map.kind.value,
        "search_group": details.pop("group"),
        **details,
    }


def _statement(row: sa.Row[Any], quantiles: tuple[float, ...] | None = None) -> dict[str, Any]:
    figures = row.area90_deg2, row.log_bsn, row.distance_mpc, row.distance_sd_mpc
    kind = row.map_kind and MapKind(row.map_kind)
    return {
        "time": row.time,
        "significant": row.significant,
        "detectors": tuple(filter(None, row.detectors.split(","))),
        "details": Details(
            row.far_hz,
            row.search_group,
            row.pipeline,
            row.search,
            row.classification,
            row.properties,
        ),
        "map": MapSummary(row.skymap_id, *figures, kind, quantiles) if row.skymap_id else None,
    }
