"""Writing down what one alert or bare map says, before anything is derived from it."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from lenspair.archive.database import Transaction
from lenspair.archive.maps import StoredMap
from lenspair.common.times import format_time
from lenspair.errors import InputError
from lenspair.events.alert import Alert, AlertType, Arrival, Details, MapKind, split_version
from lenspair.events.event import SAME_SIGNAL_S, current_state, same_signal
from lenspair.events.grouping import group_by_time
from lenspair.events.history import Choices, History

log = logging.getLogger(__name__)

_KINDS_BY_RANK = (None, MapKind.SEARCH, MapKind.BAYESTAR, MapKind.PE, MapKind.MIXED)


def record(tx: Transaction, arrival: Arrival, stored_map: StoredMap | None) -> bool:
    """Store an arrival with its bins and the user's choices. Tell whether its alert is news."""
    alert, name = arrival.alert, arrival.alert.event_id
    history = {known.digest: known for known in tx.events.history(name)}
    known, removals = history.pop(alert.digest, None), tx.statements.removals(name)
    alert = _merged(alert, known) if known else alert
    is_new = known != alert
    if is_new:
        _check_time(alert, History(list(history.values())).without(removals).alerts)
    if alert.map and stored_map:
        tx.maps.add(alert.map, stored_map)
    if is_new or (known and _labels(known) != _labels(alert)):
        tx.events.add_alert(alert)
    if arrival.mass_bins:
        tx.statements.add_bins(name, replace(arrival.mass_bins, alert_digest=alert.digest))
    if arrival.has_unusable_bins or (known and arrival.mass_bins):
        _note_bins(tx, arrival)
    chosen_map = alert.map.id if arrival.use_map and alert.map else None
    choices = Choices(arrival.user_snr, arrival.user_chirp_mass, chosen_map)
    if choices != Choices():
        tx.statements.choose(name, choices, instead_of=_names_of_signal(tx, alert))
    for removal in removals:
        if removal.key in (alert.map and alert.map.id, *choices.labels().values()):
            log.warning("This %s of %s stays removed; see `lenspair remove`", removal.kind, name)
    return is_new


def _note_bins(tx: Transaction, arrival: Arrival) -> None:
    """Make it known that an alert's bins were left out, until a copy with usable ones comes."""
    alert, text = arrival.alert, None
    if arrival.has_unusable_bins:
        text = (
            f"The {alert.type.lower()} alert of {alert.event_id} is stored without its chirp-mass "
            "bins, because mchirp_source holds no usable bin_edges and probabilities."
        )
    if tx.gaps.note(f"the bins of {alert.digest}", text) and text:
        log.warning("%s", text)


def _names_of_signal(tx: Transaction, alert: Alert) -> tuple[str, ...]:
    near = tx.events.around(alert.time, timedelta(seconds=SAME_SIGNAL_S)) if alert.time else []
    names = {alert.event_id: current_state([alert])} | {each.id: each for each in near}
    groups = (tuple(each.id for each in group) for group in group_by_time(names.values()))
    return next((ids for ids in groups if alert.event_id in ids), ())


def _merged(alert: Alert, known: Alert) -> Alert:
    """Let a second copy of a map add to what the first said, but take nothing away."""
    if alert.map is None or known.map is None:
        return alert
    better = max(known, alert, key=_how_well_named)
    details = alert.details if alert.details != Details() else known.details
    merged = {key: value or vars(known.details)[key] for key, value in vars(details).items()}
    return replace(
        alert,
        significant=known.significant if alert.details.far_hz is None else alert.significant,
        details=Details(**merged) if alert.type == AlertType.MAP else details,
        map=better.map,
        map_name=alert.map_name or known.map_name,
        origin=better.origin or alert.origin,
    )


def _how_well_named(alert: Alert) -> tuple[int, int]:
    version = split_version(alert.origin or "")[1]
    return _KINDS_BY_RANK.index(_labels(alert)[0]), -1 if version is None else version


def _labels(alert: Alert) -> tuple[MapKind | None, str | None, str | None]:
    return alert.map.kind if alert.map else None, alert.map_name, alert.origin


def _check_time(alert: Alert, others: Sequence[Alert]) -> None:
    """Refuse a bare map at another time than its name's. An alert is never refused, only noted."""
    time = current_state(others).time if others else None
    if time is None or alert.time is None or same_signal(time, alert.time):
        return
    clash = f"{alert.event_id} is an event at {format_time(time)}, but"
    if alert.type == AlertType.MAP:
        raise InputError(
            f"{clash} this map is of {format_time(alert.time)}; "
            "give --id if it is another event, or --time if its time is wrong"
        )
    log.warning(
        "%s an alert puts it at %s; the newest alert counts", clash, format_time(alert.time)
    )
