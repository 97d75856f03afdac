"""One signal from the histories of its names."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from lenspair.events.alert import (
    Alert,
    AlertType,
    CatalogEntry,
    Details,
    is_event_id,
    is_superevent,
)
from lenspair.events.event import (
    PE_KINDS,
    Event,
    by_authority,
    current_state,
    estimate_snr,
    precedence,
    same_signal,
)
from lenspair.events.history import Downsampled, History, best_rows_first, first_known
from lenspair.events.mass_sources import MassSources, posterior_of
from lenspair.events.masses.posterior import Samples
from lenspair.events.p_astro import OMITTED, p_astro_of
from lenspair.events.runs import Run
from lenspair.events.snr import SnrSource


def mentioned_names(alerts: Iterable[Alert], catalog: Iterable[CatalogEntry]) -> set[str]:
    """Return the names that maps' headers and catalogues give to a signal."""
    names = {alert.map_name for alert in alerts}
    names.update(name for row in catalog for name in (row.name, row.gracedb_id))
    return {name for name in names if name and is_event_id(name) and not name[0].isdigit()}


def derive_signal(
    histories: Mapping[str, History],
    catalog: Sequence[CatalogEntry],
    downsampled: Downsampled,
    runs: Sequence[Run],
    covered_by: str | None = None,
    samples: Samples | None = None,
) -> list[Event]:
    """Return the signal's state under each of its names, first the one that stands for it.

    ``covered_by`` names a catalogue that would list the signal if it had been confirmed.
    """
    histories = {name: each.in_version_order() for name, each in histories.items()}
    names = sorted(
        (current_state(each.alerts) for each in histories.values() if each.alerts), key=precedence
    )
    heard = _without_faint_twins(names)
    alerts = [
        alert
        for name in heard
        for alert in by_authority(histories[name.id].alerts)
        if alert.type != AlertType.MAP
        or alert.time == name.time
        or same_signal(alert.time, name.time)
    ]
    choices, rows = [histories[name.id].choices for name in names], best_rows_first(catalog)
    signal = _described(names, alerts, rows, first_known(choices, "skymap_id"))
    for snr, source in (
        (first_known(rows, "snr"), SnrSource.CATALOG),
        (first_known(choices, "snr"), SnrSource.USER),
    ):
        if snr:
            signal = replace(signal, snr=snr, snr_source=source)
    unheard = {name.id for name in names if name not in heard}
    bins = [each for name in histories.keys() - unheard for each in histories[name].bins]
    sources = MassSources(signal, alerts, bins, downsampled, runs)
    user_mass, details = first_known(choices, "chirp_mass"), signal.details
    mass = sources.best(user_mass, rows, samples)
    p_astro = p_astro_of(first_known(rows, "p_astro"), details.classification, details.far_hz)
    omitted_by = covered_by if all(row.is_outside for row in rows) else None
    signal = replace(
        signal,
        mass=mass,
        posterior=posterior_of(user_mass, rows, samples),
        mass_bins=sources.newest_bins,
        p_astro=min(p_astro, OMITTED) if omitted_by and not rows else p_astro,
        omitted_by=omitted_by,
        reach_ratio=sources.reach_ratio(mass),
    )
    # An alert that is sent again becomes the newest, but has measured no mass anew.
    said_once = {name: each.without_repeats() for name, each in histories.items()}
    if said_once != histories:
        once = derive_signal(said_once, catalog, downsampled, runs, samples=samples)[0]
        signal = replace(
            signal, mass=once.mass, mass_bins=once.mass_bins, reach_ratio=once.reach_ratio
        )
    known = mentioned_names(alerts, rows) | histories.keys()
    return [
        replace(
            signal,
            id=name.id,
            time=name.time,
            duplicate_of=None if name is names[0] else names[0].id,
            aliases=tuple(sorted(known - {name.id})),
        )
        for name in names
    ]


def _without_faint_twins(names: Sequence[Event]) -> list[Event]:
    """Leave out low-significance superevents, if a significant one has a map to lose to them."""
    if names[0].significant and names[0].map and is_superevent(names[0].id):
        return [name for name in names if name.significant or not is_superevent(name.id)]
    return list(names)


def _described(
    names: Sequence[Event],
    alerts: Sequence[Alert],
    rows: Sequence[CatalogEntry],
    map_id: str | None,
) -> Event:
    """Take the leading name's state, with the best map and any retraction under any name."""
    leader = names[0]
    pooled = current_state(alerts, map_id) if len(names) > 1 or map_id else leader
    detectors = first_known(names, "detectors") or ()
    if not detectors or (pooled.map and pooled.map.kind in PE_KINDS):
        detectors = first_known(rows, "detectors") or detectors
    snr, snr_source = pooled.snr, pooled.snr_source
    if pooled.map and snr_source == SnrSource.AREA:
        snr, snr_source = estimate_snr([pooled.map], len(detectors))
    details = next((name.details for name in names if name.details != Details()), Details())
    classified = (a.details.classification for a in alerts if a.details.classification)
    if leader.alert_type == AlertType.MAP and not details.classification:
        details = replace(details, classification=next(classified, {}))
    return replace(
        leader,
        alert_type=AlertType.RETRACTION if any(n.retracted for n in names) else leader.alert_type,
        # A catalogue's map makes a trigger significant; any other bare map is only assumed to be.
        significant=leader.significant
        or any(n.significant and n.id.startswith("GW") for n in names),
        detectors=detectors,
        details=details,
        map=pooled.map,
        snr=snr,
        snr_source=snr_source,
    )
