"""Alerts, bare maps, chirp-mass bins and samples on disk, gathered first and then read together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain
from pathlib import Path

from lenspair.common.times import format_time
from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.events.alert import AlertType, Arrival, MassBins, check_event_id
from lenspair.formats import limits
from lenspair.formats.alerts import with_map
from lenspair.formats.names import absolute
from lenspair.formats.notices import SavedNotice
from lenspair.formats.provenance import FitsMap
from lenspair.ingest.files import bare_maps
from lenspair.ingest.files.bare_maps import MapOptions
from lenspair.ingest.files.companions import PIECES, Role
from lenspair.ingest.files.contents import Content, left_out, read_contents
from lenspair.ingest.files.gathering import Gathering
from lenspair.ingest.files.sample_files import SampleFile, read_sample_file
from lenspair.ingest.files.walk import Remark, walk


@dataclass(frozen=True)
class EventBins:
    """Chirp-mass bins that came without their map."""

    event_id: str
    bins: MassBins


Item = Arrival | EventBins | SampleFile | Remark | InputError


def read_files(
    files: Sequence[Path],
    options: MapOptions,
    progress: Progress = no_progress,
    label: str | None = None,
) -> Iterator[tuple[Path, Item]]:
    """Yield what the files hold, ready for the pipeline, each with the path that it came from."""
    return Reading(files, options, label).items(progress)


class Reading(Gathering):
    """Holds one map at a time, but for those that wait for their event's time."""

    def __init__(
        self, files: Sequence[Path], options: MapOptions, label: str | None = None
    ) -> None:
        super().__init__()
        self.files, self._options, self._label = files, options, label
        self._sampled: list[tuple[Path, Item]] = []
        self._times: dict[str, datetime] = {}

    def items(self, progress: Progress = no_progress) -> Iterator[tuple[Path, Item]]:
        """Yield what `read_files` does."""
        for path, content, owner in self._contents(progress):
            try:
                items = self._items_of(content, path, owner)
            except InputError as error:
                items = [error]
            for item in items:
                if isinstance(item, Arrival) and (time := item.alert.time):
                    name = item.alert.event_id
                    self._times[name] = min(time, self._times.get(name, time))
                yield path, item
        yield from self._sampled  # Last, to find the events that came with them.

    def _contents(self, progress: Progress) -> Iterator[tuple[Path, Content, str | None]]:
        """Yield alerts and maps as they come, then undated maps, then what no map has taken."""
        undated, room = [], limits.MAP_FILE_BYTES
        for path, file in walk(self.files, self.add, progress):
            if not isinstance(file, InputError) and file.role in PIECES:
                for piece in self.keep(path, file):
                    piece.met_at = path
                continue
            if not isinstance(file, InputError) and file.role == Role.SAMPLES:
                self._sampled.append(
                    (path, read_sample_file(path, file, self._options, self._label))
                )
                continue
            for found in [file] if isinstance(file, InputError) else read_contents(file):
                if isinstance(found, FitsMap) and not found.header.observed and room > 0:
                    undated.append((path, found, None))
                    room -= found.skymap.ends.nbytes + found.skymap.density.nbytes
                else:
                    yield path, found, None
        yield from undated
        for piece in chain(*self.pieces.values()):
            if piece.met_at and not piece.is_used:
                yield piece.met_at, self.sidecars.content(piece), piece.owner

    def _items_of(self, content: Content, path: Path, owner: str | None) -> list[Item]:
        match content:
            case FitsMap():
                return self.map_items(content, path)
            case Arrival():
                return [self._alert_item(content, path)]
            case MassBins():
                return [_bins_item(content, self._options.event_id or owner, path)]
            case dict():
                return [left_out("no map takes its class from this file")]
        return [content]

    def _time_of(self, event_id: str) -> datetime | None:
        return self.notices.times.get(event_id) or self._times.get(event_id)

    def _alert_item(self, arrival: Arrival, path: Path) -> Item:
        alert, flags = arrival.alert, self._options
        if isinstance(arrival, SavedNotice):
            if flags != MapOptions() and list(self.files) != [path]:
                return left_out("the flags describe the map; ingest this notice without them")
            # With the name of a map, it would count as an alert that has lost its map.
            alert = replace(alert, time=alert.time or self._time_of(alert.event_id), origin=None)
        if alert.time is None and alert.type != AlertType.RETRACTION:
            raise InputError("it does not give its event's time; ingest it with the map")
        if flags.event_id or flags.time or flags.snr:
            raise InputError("it is an alert; --id, --time and --snr are for a bare map")
        return replace(arrival, alert=alert, user_chirp_mass=flags.chirp_mass, use_map=flags.use)

    def map_items(self, found: FitsMap, path: Path) -> list[Item]:
        """Read a map as the alerts that it came with, or else as a bare map."""
        named, flags, place = found.named(path.name), self._options, absolute(path)
        if (other := named.other_instrument) and named.is_joint:
            reason = f"it is a joint map with {other}, which is never an event's map"
            return [Remark(f"skipped: {reason}") if flags == MapOptions() else InputError(reason)]
        if other and flags.event_id is None:
            reason = f"it is a map from {other}, not from gravitational-wave detectors"
            raise InputError(f"{reason}; give --id to store it all the same")
        named = bare_maps.dated_by_name(named, path, flags.event_id)
        owners = self.notices.owners(named, place) if flags == MapOptions() else {}
        name = next((alert.event_id for alert in owners.values()), flags.event_id)
        name = name or bare_maps.name_of(named, path)
        bare = bare_maps.as_arrival(bare_maps.dated(named, self._time_of(name or "")), path, flags)
        time, arrivals = bare.alert.time, []
        for piece, alert in owners.items():
            piece.is_used = True
            notice = replace(piece.content, alert=replace(alert, time=alert.time or time))
            arrivals.append(with_map(notice, found, path.name))
        # A catalogue's name is worth keeping beside the superevent's.
        if not owners or bare.alert.event_id.startswith("GW"):
            is_settled = flags.event_id or flags.time
            arrivals.append(bare if is_settled else self.notices.checked(bare, place))
        items: list[Item] = [self.sidecars.attach(each, place) for each in arrivals]
        if time and not (found.header.observed or flags.time or owners):
            given = f"its name or its event's other files give {format_time(time)}"
            items.append(Remark(f"{found.header.time_problem}; {given}"))
        return items


def _bins_item(bins: MassBins, event_id: str | None, path: Path) -> Item:
    if event_id is None and len(names := bare_maps.names_in(path)) == 1:
        event_id = names[0].id
    if event_id:
        return EventBins(check_event_id(event_id), bins)
    return left_out("neither its name nor its folder's says whose bins these are; give --id")
