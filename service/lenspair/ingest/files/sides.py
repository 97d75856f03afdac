"""One file as one side of a comparison, without an archive."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lenspair.common.text import printable
from lenspair.common.times import now
from lenspair.errors import InputError
from lenspair.events.alert import Localization
from lenspair.events.derive import derive_signal
from lenspair.events.history import History
from lenspair.events.mass_sources import MassSources
from lenspair.events.runs import RUNS, Run
from lenspair.ingest.files.bare_maps import MapOptions, name_of
from lenspair.ingest.files.reading import as_arrival, read_file
from lenspair.ingest.files.sidecars import Sidecars
from lenspair.report.comparison import Side
from lenspair.sky.packing import pack, unpack
from lenspair.sky.screen import downsample

log = logging.getLogger(__name__)


def file_side(path: Path, runs: Sequence[Run] = RUNS) -> Side:
    """Load a bare map, which here needs neither name nor time, or one event's alerts."""
    arrivals, dated, sidecars = [], True, Sidecars()
    for item in read_file(path, sidecars):
        if isinstance(item, InputError):
            raise item
        if isinstance(item, Localization):
            fallback = re.sub(r"^[^A-Za-z0-9]+|[^A-Za-z0-9_.+-]", "", path.name)[:64] or "map"
            dated = item.header.observed is not None
            options = MapOptions(name_of(item, path) or fallback, item.header.observed or now())
            item = as_arrival(item, path, options, sidecars)
        arrivals.append(item)
    if len({arrival.alert.event_id for arrival in arrivals}) > 1:
        raise InputError(f"{path}: it holds several events; ingest it and compare them by id")
    # Through the stored form, so that a file and its archived copy give the same digits.
    skymaps = {a.alert.map.id: unpack(pack(a.skymap)) for a in arrivals if a.skymap and a.alert.map}
    bins = [replace(a.mass_bins, alert_digest=a.alert.digest) for a in arrivals if a.mass_bins]
    for file, owner, content in sidecars.unattached():
        if isinstance(content, InputError):
            log.warning("%s: left out: %s", printable(str(file)), content)
        elif owner:
            bins.append(content)
    history = History([arrival.alert for arrival in arrivals], bins)

    def downsampled(map_id: str) -> bytes:
        return downsample(skymaps[map_id])

    (event,) = derive_signal({arrivals[0].alert.event_id: history}, [], downsampled, runs)
    if event.map is None:
        raise InputError(f"{path}: the {event.alert_type} alert of {event.id} holds no sky map")
    skymap = skymaps[event.map.id]
    if not dated:
        event = replace(event, time=None)
        event = replace(
            event, mass=MassSources(event, history.alerts, bins, downsampled, runs).best(None, [])
        )
    return Side(event, skymap)
