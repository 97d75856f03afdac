"""Turning a bare map into an alert: whose map it is, and of when."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from lenspair.common.text import printable
from lenspair.errors import InputError
from lenspair.events.alert import (
    Alert,
    AlertType,
    Arrival,
    Details,
    Localization,
    check_event_id,
    is_mock,
    summarize,
)
from lenspair.formats.names import (
    DatedName,
    absolute,
    dated_names,
    identifying,
    name_from_time,
    other_name,
    search_event_name,
)
from lenspair.formats.provenance import FitsMap

# In a file's name, or at the end of its folder's, as in gocart's 20250301T010159_earlywarning.
_EARLY_WARNING = re.compile(r"early[-_ ]?warning(/[^/]*|[^/]*)$", re.IGNORECASE)


@dataclass(frozen=True)
class MapOptions:
    """What the user says of a file. The id and the time overrule a bare map's name and header."""

    event_id: str | None = None
    time: datetime | None = None
    snr: float | None = None
    chirp_mass: float | None = None
    use: bool = False


def as_arrival(localization: Localization, path: Path, options: MapOptions) -> Arrival:
    """Turn a bare map into an alert, naming and dating it."""
    header = localization.header
    time = options.time or header.observed
    if time is None:
        named = options.event_id or name_of(localization, path)
        advice = "give --time" if named else "give --time, and --id to name its event"
        raise InputError(f"{header.time_problem}; {advice}")
    event_id = options.event_id or _name_at(localization, path, time)
    if options.event_id is None and (conflict := _conflict(localization, path, event_id, options)):
        raise InputError(conflict)
    alert = Alert(
        event_id=check_event_id(event_id or name_from_time(time)),
        type=AlertType.MAP,
        created=header.created or time,
        time=time,
        detectors=header.detectors,
        details=Details(search="EarlyWarning" if _is_named_early(path) else None),
        map=summarize(localization),
        map_name=other_name(header.name, event_id or "", time),
        origin=printable(path.name),
    )
    return Arrival(
        alert,
        localization.skymap,
        options.snr,
        user_chirp_mass=options.chirp_mass,
        use_map=options.use,
    )


def name_of(localization: Localization, path: Path) -> str | None:
    """Find the event's id in the file's name, else its folder's, else the header."""
    return _name_at(localization, path, localization.header.observed)


def dated_by_name(localization: FitsMap, path: Path, event_id: str | None = None) -> FitsMap:
    """Give a map without a usable time the one in a name such as GW200105_162426."""
    names = dated_names(event_id) if event_id else names_in(path)
    times = {name.time for name in names if name.time}
    return dated(localization, times.pop() if len(times) == 1 else None)


def dated(localization: FitsMap, time: datetime | None) -> FitsMap:
    """Give a map a time, unless it has one."""
    header = replace(localization.header, observed=localization.header.observed or time)
    return replace(localization, header=header)


def names_in(path: Path) -> list[DatedName]:
    """Return the names in a file's own name, else in the nearer of the two folders above it."""
    return next(filter(None, map(dated_names, _nearest_parts(path))), [])


def _is_named_early(path: Path) -> bool:
    return bool(_EARLY_WARNING.search("/".join(absolute(path).parts[-2:])))


def _nearest_parts(path: Path) -> list[str]:
    return list(reversed(absolute(path).parts[-3:]))


def _name_at(localization: Localization, path: Path, time: datetime | None) -> str | None:
    own, names = identifying(localization.header.name), names_in(path)
    fitting = [name for name in names if time and name.fits(time)] or names
    # A folder named for two events of one day says nothing of which this is.
    if len({name.id for name in fitting if name.is_superevent}) > 1:
        fitting = [name for name in fitting if name.id == own]
    in_path = fitting[0].id if fitting else None
    # Mock maps get renamed to try out software, and must not become real by that.
    if own and is_mock(own) and not is_mock(in_path or ""):
        return own
    return in_path or own or search_event_name("/".join(_nearest_parts(path)[:2]))


def _conflict(
    localization: Localization, path: Path, event_id: str | None, options: MapOptions
) -> str | None:
    """Say how the name that was found disagrees with the header, and what settles it."""
    header = localization.header
    name = next((each for each in dated_names(event_id or "") if each.id == event_id), None)
    if name is None or options.time or header.observed is None:
        return None
    place = "OBJECT header" if name not in names_in(path) else "folder"
    place = "name" if name in dated_names(path.name) else place
    if not name.fits(header.observed):
        return (
            f"its {place} says {name}, but its header's time is {header.observed:%F %T}; "
            "give --id if that time is right, or --time if the name is"
        )
    for rival in dated_names(header.name or ""):
        same_sort = rival.is_superevent and name.is_superevent
        if same_sort and rival != name and rival.fits(header.observed):
            return f"its {place} says {name.id}, but its header says {rival.id}; give --id"
    return None
