"""Alerts, bare maps and chirp-mass bins on disk, loose or in tar and zip archives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from lenspair.common.times import format_time
from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.events.alert import AlertType, Arrival, Localization, MassBins, check_event_id
from lenspair.formats.notices import SavedNotice
from lenspair.formats.provenance import FitsMap
from lenspair.ingest.files import bare_maps
from lenspair.ingest.files.bare_maps import MapOptions, dated_by_name, names_in
from lenspair.ingest.files.sidecars import Sidecars
from lenspair.ingest.files.walk import Remark, Walk, left_out


@dataclass(frozen=True)
class EventBins:
    """Chirp-mass bins that came without their map."""

    event_id: str
    bins: MassBins


Item = Arrival | EventBins | Remark | InputError


def read_files(
    files: Sequence[Path], options: MapOptions, progress: Progress = no_progress
) -> Iterator[tuple[Path, Item]]:
    """Yield what the files hold, ready for the pipeline, each with the path that it came from."""
    sidecars, undated = Sidecars(), []
    times: dict[str, datetime] = {}
    for path, found in Walk(sidecars, progress).through(files):
        for item in _items(found, path, options, sidecars, alone=len(files) == 1 and path in files):
            if isinstance(item, Arrival) and item.alert.time:
                times[item.alert.event_id] = item.alert.time
            elif isinstance(item, Arrival) and item.alert.type != AlertType.RETRACTION:
                undated.append((path, item))
                continue
            yield path, item
    for path, notice in undated:
        if time := times.get(notice.alert.event_id):
            yield path, replace(notice, alert=replace(notice.alert, time=time))
        else:
            yield path, left_out("it does not give its event's time; ingest it with the map")
    for path, owner, bins in sidecars.unattached():
        yield path, _bins_item(bins, options.event_id or owner, path)


def read_file(
    path: Path, sidecars: Sidecars | None = None
) -> Iterator[Arrival | Localization | InputError]:
    """Yield each alert or map in a file, or the reason why one of them cannot be used.

    Maps in an archive come as alerts, since only their names there tell them apart.
    """
    sidecars, empty = sidecars or Sidecars(), True
    for source, found in Walk(sidecars).through([path]):
        items: Sequence[Item | FitsMap] = [found]
        if isinstance(found, FitsMap) and source == path:
            items = [dated_by_name(found, path)]
        elif isinstance(found, FitsMap):
            items = _map_items(found, source, MapOptions(), sidecars)
        for item in items:
            if isinstance(item, Arrival | FitsMap | InputError):
                empty = False
                yield InputError(f"{source}: {item}") if isinstance(item, InputError) else item
    if empty:
        yield InputError(f"{path}: it holds no alert and no event's sky map")


def as_arrival(
    localization: Localization, path: Path, options: MapOptions, sidecars: Sidecars | None = None
) -> Arrival:
    """Turn a bare map into an alert, with its name, its time and what lies beside it."""
    try:
        arrival = bare_maps.as_arrival(localization, path, options)
        return (sidecars or Sidecars()).attach(arrival, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _items(
    found: FitsMap | Item, path: Path, options: MapOptions, sidecars: Sidecars, *, alone: bool
) -> list[Item]:
    if isinstance(found, FitsMap):
        return _map_items(found, path, options, sidecars)
    if isinstance(found, SavedNotice) and options != MapOptions() and not alone:
        return [left_out("the flags describe the map; ingest this notice without them")]
    return [_with_options(found, options) if isinstance(found, Arrival) else found]


def _map_items(found: FitsMap, path: Path, options: MapOptions, sidecars: Sidecars) -> list[Item]:
    if found.is_joint:
        reason = f"it is a joint map with {found.other_instrument}, which is never an event's map"
        return [Remark(f"skipped: {reason}") if options == MapOptions() else InputError(reason)]
    if found.other_instrument and options.event_id is None:
        reason = f"it is a map from {found.other_instrument}, not from gravitational-wave detectors"
        return [InputError(f"{reason}; give --id to store it all the same")]
    dated = found if options.time else dated_by_name(found, path, options.event_id)
    try:
        items: list[Item] = [sidecars.attach(bare_maps.as_arrival(dated, path, options), path)]
    except InputError as error:
        return [error]
    if (time := dated.header.observed) and not found.header.observed:
        items.append(Remark(f"{found.header.time_problem}; its name gives {format_time(time)}"))
    return items


def _with_options(arrival: Arrival, options: MapOptions) -> Arrival | InputError:
    if options.event_id or options.time or options.snr:
        return InputError("it is an alert; --id, --time and --snr are for a bare map")
    return replace(arrival, user_chirp_mass=options.chirp_mass, use_map=options.use)


def _bins_item(bins: MassBins | InputError, event_id: str | None, path: Path) -> Item:
    if isinstance(bins, InputError):
        return left_out(bins)
    if event_id is None and len(names := names_in(path)) == 1:
        event_id = names[0].id
    if event_id:
        return EventBins(check_event_id(event_id), bins)
    return left_out("neither its name nor its folder's says whose bins these are; give --id")
