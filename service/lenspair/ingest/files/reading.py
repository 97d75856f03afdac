"""Alerts, bare maps and chirp-mass bins on disk, gathered first and then read together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from lenspair.common.times import format_time
from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.events.alert import AlertType, Arrival, MassBins, as_test_id, check_event_id
from lenspair.events.event import same_signal
from lenspair.formats import limits
from lenspair.formats.alerts import with_map
from lenspair.formats.names import absolute
from lenspair.formats.notices import SavedNotice
from lenspair.formats.provenance import FitsMap
from lenspair.ingest.files.bare_maps import (
    MapOptions,
    as_arrival,
    dated,
    dated_by_name,
    name_of,
    names_in,
)
from lenspair.ingest.files.companions import Role
from lenspair.ingest.files.contents import left_out, read_contents
from lenspair.ingest.files.gathering import Gathering
from lenspair.ingest.files.walk import Remark, walk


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
    return Reading(files, options).items(progress)


class Reading:
    """Holds one map at a time, but for those that wait for their event's time."""

    def __init__(self, files: Sequence[Path], options: MapOptions) -> None:
        self._files, self._options, self._gathered = files, options, Gathering()
        self._sidecars, self._notices = self._gathered.sidecars, self._gathered.notices
        self._times: dict[str, datetime] = {}
        self._joined: set[str] = set()

    def items(self, progress: Progress = no_progress) -> Iterator[tuple[Path, Item]]:
        """Yield alerts and maps as they come, and then whatever had to wait for the others."""
        maps, notices, held_bytes = [], [], 0
        for path, found in self._contents(progress):
            if isinstance(found, Arrival) and self._may_get_a_map(found, path):
                notices.append((path, found))
            elif (
                isinstance(found, FitsMap)
                and not found.header.observed
                and held_bytes < limits.MAP_FILE_BYTES
            ):
                maps.append((path, found))
                held_bytes += found.skymap.ends.nbytes + found.skymap.density.nbytes
            else:
                yield from self._take(path, found)
        for path, found in maps:
            yield from self._take(path, found)
        for path, notice in notices:
            if notice.alert.digest not in self._joined:
                yield from self._take(path, notice)
        for path, owner, bins in self._sidecars.unattached():
            yield path, _bins_item(bins, self._options.event_id or owner, path)

    def _contents(self, progress: Progress) -> Iterator[tuple[Path, FitsMap | Item]]:
        for path, file in walk(self._files, self._gathered.add, progress):
            if isinstance(file, InputError):
                yield path, file
            elif file.role in (Role.BINS, Role.CLASS):
                self._sidecars.keep(absolute(path), file).is_met = True
            else:
                yield from ((path, found) for found in read_contents(file))

    def _may_get_a_map(self, arrival: Arrival, path: Path) -> bool:
        is_waiting = not arrival.alert.map and arrival.alert.type != AlertType.RETRACTION
        return is_waiting and absolute(path) in self._gathered.seen

    def _take(self, path: Path, found: FitsMap | Item) -> Iterator[tuple[Path, Item]]:
        try:
            if isinstance(found, FitsMap):
                items = self._map_items(found, path)
            else:
                items = [self._alert_item(found, path) if isinstance(found, Arrival) else found]
        except InputError as error:
            items = [error]
        for item in items:
            if isinstance(item, Arrival) and (time := item.alert.time):
                self._times[item.alert.event_id] = min(
                    time, self._times.get(item.alert.event_id, time)
                )
            yield path, item

    def _time_of(self, event_id: str) -> datetime | None:
        return self._notices.times.get(event_id) or self._times.get(event_id)

    def _alert_item(self, arrival: Arrival, path: Path) -> Item:
        alert, options = arrival.alert, self._options
        if isinstance(arrival, SavedNotice):
            if options != MapOptions() and list(self._files) != [path]:
                return left_out("the flags describe the map; ingest this notice without them")
            # With the name of a map, it would count as an alert that has lost its map.
            alert = replace(alert, time=alert.time or self._time_of(alert.event_id), origin=None)
        if alert.time is None and alert.type != AlertType.RETRACTION:
            raise InputError("it does not give its event's time; ingest it with the map")
        if options.event_id or options.time or options.snr:
            raise InputError("it is an alert; --id, --time and --snr are for a bare map")
        return replace(
            arrival, alert=alert, user_chirp_mass=options.chirp_mass, use_map=options.use
        )

    def _map_items(self, found: FitsMap, path: Path) -> list[Item]:
        named, options, place = found.named(path.name), self._options, absolute(path)
        if named.is_joint:
            reason = (
                f"it is a joint map with {named.other_instrument}, which is never an event's map"
            )
            return [Remark(f"skipped: {reason}") if options == MapOptions() else InputError(reason)]
        if named.other_instrument and options.event_id is None:
            reason = (
                f"it is a map from {named.other_instrument}, not from gravitational-wave detectors"
            )
            raise InputError(f"{reason}; give --id to store it all the same")
        named = named if options.time else dated_by_name(named, path, options.event_id)
        owners = self._notices.owners(named, place) if options == MapOptions() else []
        name = owners[0].alert.event_id if owners else options.event_id or name_of(named, path)
        bare = as_arrival(dated(named, self._time_of(name or "")), path, options)
        alert, arrivals = bare.alert, []
        for notice in owners:
            self._joined.add(notice.alert.digest)
            said = replace(notice.alert, time=notice.alert.time or alert.time)
            arrivals.append(with_map(replace(notice, alert=said), found, path.name))
        # A catalogue's name is worth keeping beside the superevent's.
        if not owners or alert.event_id.startswith("GW"):
            arrivals.append(self._checked(bare, place))
        items: list[Item] = [self._sidecars.attach(each, place) for each in arrivals]
        if alert.time and not (found.header.observed or options.time or owners):
            given = f"its name or its event's other files give {format_time(alert.time)}"
            items.append(Remark(f"{found.header.time_problem}; {given}"))
        return items

    def _checked(self, bare: Arrival, place: Path) -> Arrival:
        """Hold a map that no notice has taken against its event's notices."""
        alert = bare.alert
        if not self._options.event_id and self._notices.is_test(alert, place):
            return replace(bare, alert=replace(alert, event_id=as_test_id(alert.event_id)))
        said = self._notices.times.get(alert.event_id)
        if said and not self._options.time and not same_signal(said, alert.time):
            raise InputError(
                f"a notice of {alert.event_id} is of {format_time(said)}, but this map is not; "
                "give --id if it is another event, or --time if its time is wrong"
            )
        return bare


def _bins_item(bins: MassBins | InputError, event_id: str | None, path: Path) -> Item:
    if isinstance(bins, InputError):
        return left_out(bins)
    if event_id is None and len(names := names_in(path)) == 1:
        event_id = names[0].id
    if event_id:
        return EventBins(check_event_id(event_id), bins)
    return left_out("neither its name nor its folder's says whose bins these are; give --id")
