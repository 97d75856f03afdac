"""Events' names, as they appear in the names of files and in FITS headers."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from lenspair.events.alert import is_event_id, is_mock
from lenspair.events.event import SAME_SIGNAL_S

# A superevent's letters run straight into whatever a script appended, so only known words end them.
_APPENDED = (
    "amplfi|bayestar|bilby|combined|cwb|early|fits|flat|initial|lalinf|map|mchirp|mly|multiorder"
    "|offline|olib|p_?astro|prelim|retraction|skymap|update"
)
_DATED_NAME = re.compile(
    rf"""
    (?P<prefix> (?<![A-Z])[MT]S | S | (?<![A-Za-z0-9])s ) (?P<day>\d{{6}})
    (?P<letters> [a-z]{{1,3}}?(?={_APPENDED}) | [a-z]{{1,4}}(?![a-z]) )
    |
    (?:GW|gw) (?P<gw_day>\d{{6}})(?!\d)
    (?: _(?P<clock>\d{{6}})(?!\d) | (?P<gw_letters>(?!{_APPENDED})[A-Za-z]{{1,2}})(?![A-Za-z0-9]) )?
    """,
    re.VERBOSE,
)
# Longer numbers are LIGO's documents.
_SEARCH_EVENT = re.compile(r"(?<![A-Za-z0-9])G\d{5,6}(?!\d)")
_PLACEHOLDER = re.compile(
    r"[\d_.+-]*|none|null|nan|na|unknown|undefined|default|event|gw|sky_?map|map|fullsky|partial",
    re.IGNORECASE,
)
# A superevent keeps its name when a later search moves its time across midnight.
_NEAR_MIDNIGHT = timedelta(minutes=1)


@dataclass(frozen=True)
class DatedName:
    """A superevent's or a catalogue's name, which gives a UTC day and perhaps a second."""

    id: str
    day: datetime
    time: datetime | None = None

    @property
    def is_superevent(self) -> bool:
        """Whether GraceDB gave this name."""
        return not self.id.startswith("GW")

    def fits(self, time: datetime) -> bool:
        """Tell whether an event at this time could have the name."""
        if self.time:
            return -SAME_SIGNAL_S <= (time - self.time).total_seconds() <= SAME_SIGNAL_S + 1
        return -_NEAR_MIDNIGHT <= time - self.day <= timedelta(days=1) + _NEAR_MIDNIGHT

    def __str__(self) -> str:
        return f"{self.id} ({self.time:%F %T})" if self.time else f"{self.id} ({self.day:%F})"


def dated_names(text: str) -> list[DatedName]:
    """Find each superevent and GW name once, in order, even if glued to other words."""
    names = []
    for match in _DATED_NAME.finditer(text):
        with suppress(ValueError):  # Six digits that are no date.
            names.append(_dated_name(match))
    return list(dict.fromkeys(names))


def search_event_name(text: str) -> str | None:
    """Find the id of one search's event, such as G184098."""
    match = _SEARCH_EVENT.search(text)
    return match and match[0]


def identifying(name: str | None) -> str | None:
    """Return a header's name, unless it is a row number or the like, which other events share."""
    return name if name and is_event_id(name) and not _PLACEHOLDER.fullmatch(name) else None


def other_name(in_header: str | None, event_id: str, time: datetime) -> str | None:
    """Return a header's name if it is a further name that this event can have."""
    name = identifying(in_header)
    if name is None or name == event_id or is_mock(name) != is_mock(event_id):
        return None
    return name if all(each.fits(time) for each in dated_names(name)) else None


def name_from_time(time: datetime) -> str:
    """Name an event that has no name, without claiming that it is in a catalogue."""
    return f"UTC{time:%y%m%d_%H%M%S}"


def absolute(path: Path) -> Path:
    """Spell out the folders above a file. A link keeps its own name, unlike with ``resolve``."""
    return Path(os.path.normpath(path.absolute()))


def _dated_name(match: re.Match[str]) -> DatedName:
    if match["prefix"]:
        name = match["prefix"].upper() + match["day"] + match["letters"]
        return DatedName(name, _utc(match["day"]))
    digits = match["gw_day"]
    if clock := match["clock"]:
        with suppress(ValueError):
            return DatedName(f"GW{digits}_{clock}", _utc(digits), _utc(digits, clock))
    return DatedName(f"GW{digits}{match['gw_letters'] or ''}", _utc(digits))


def _utc(day: str, clock: str = "000000") -> datetime:
    return datetime.fromisoformat(f"20{day}T{clock}").replace(tzinfo=UTC)
