"""One file as one side of a comparison, without an archive."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lenspair.common.text import printable
from lenspair.common.times import now
from lenspair.errors import InputError
from lenspair.events.alert import Arrival
from lenspair.events.derive import derive_signal
from lenspair.events.history import History
from lenspair.events.mass_sources import MassSources
from lenspair.events.runs import RUNS, Run
from lenspair.formats.names import absolute
from lenspair.formats.provenance import FitsMap
from lenspair.ingest.files.bare_maps import MapOptions, as_arrival, dated_by_name, name_of
from lenspair.ingest.files.reading import EventBins, Item, Reading
from lenspair.ingest.files.sample_files import SampleFile
from lenspair.report.comparison import Side
from lenspair.sky.packing import pack, unpack
from lenspair.sky.screen import downsample

log = logging.getLogger(__name__)


class _AnyMap(Reading):
    """Takes a loose map that has no notice as it is, even without a name or a time."""

    is_dated = True

    def map_items(self, found: FitsMap, path: Path) -> list[Item]:
        named, place = dated_by_name(found.named(path.name), path), absolute(path)
        has_notice = not named.other_instrument and self.notices.owners(named, place)
        if has_notice or path not in self.files:
            return super().map_items(found, path)[:1]
        fallback = re.sub(r"^[^A-Za-z0-9]+|[^A-Za-z0-9_.+-]", "", path.name)[:64] or "map"
        self.is_dated = named.header.observed is not None
        options = MapOptions(name_of(named, path) or fallback, named.header.observed or now())
        return [self.sidecars.attach(as_arrival(named, path, options), place)]


def file_side(path: Path, runs: Sequence[Run] = RUNS) -> Side:
    """Load a bare map, which here needs neither name nor time, or one event's alerts."""
    reading, arrivals, loose = _AnyMap([path], MapOptions()), [], []
    for source, item in reading.items():
        if isinstance(item, InputError):
            raise InputError(f"{source}: {item}")
        if isinstance(item, Arrival):
            arrivals.append(item)
        elif isinstance(item, EventBins):
            loose.append(item)
        elif isinstance(item, SampleFile):
            log.warning("%s: samples count only once they are ingested", printable(str(source)))
        else:
            log.warning("%s", printable(f"{source}: {item.text}"))
    if not arrivals:
        raise InputError(f"{path}: it holds no alert and no event's sky map")
    name = arrivals[0].alert.event_id
    if any(arrival.alert.event_id != name for arrival in arrivals):
        raise InputError(f"{path}: it holds several events; ingest it and compare them by id")
    # Through the stored form, so that a file and its archived copy give the same digits.
    skymaps = {a.alert.map.id: unpack(pack(a.skymap)) for a in arrivals if a.skymap and a.alert.map}
    bins = [replace(a.mass_bins, alert_digest=a.alert.digest) for a in arrivals if a.mass_bins]
    bins += [each.bins for each in loose if each.event_id == name]
    history = History([arrival.alert for arrival in arrivals], bins)

    def downsampled(map_id: str) -> bytes:
        return downsample(skymaps[map_id])

    (event,) = derive_signal({name: history}, [], downsampled, runs)
    if event.map is None:
        raise InputError(f"{path}: the {event.alert_type} alert of {event.id} holds no sky map")
    skymap = skymaps[event.map.id]
    if not reading.is_dated:
        event = replace(event, time=None)
        event = replace(
            event, mass=MassSources(event, history.alerts, bins, downsampled, runs).best(None, [])
        )
    return Side(event, skymap)
