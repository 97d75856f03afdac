"""Alerts that were saved without their map: VOEvents, and gocart's meta.yaml."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import yaml

from lenspair.common.text import decode
from lenspair.common.times import parse_event_time
from lenspair.errors import InputError
from lenspair.events.alert import Arrival
from lenspair.formats import limits
from lenspair.formats.alerts import parse_record
from lenspair.formats.names import dated_names
from lenspair.formats.voevents import voevent_record

_VOEVENT = re.compile(r"<(\w+:)?VOEvent[\s/>]")
# The other sections describe the map, and may hold Python objects that no safe loader reads.
_ALERT_SECTION = re.compile(r"""^["']?ALERT["']?:(\s.*?)(?=^[^\s#]|\Z)""", re.M | re.DOTALL)


@dataclass(frozen=True)
class SavedNotice(Arrival):
    """An alert from such a file. It may lack its event's time."""


def is_notice(text: str) -> bool:
    """Tell whether text opens a VOEvent or a meta.yaml."""
    return bool((_VOEVENT if text.lstrip().startswith("<") else _ALERT_SECTION).search(text))


def notice_record(data: bytes) -> Any:
    """Restate either kind of file as an ``igwn.gwalert`` record."""
    text = decode(data, errors="replace")
    if text.lstrip().startswith("<"):
        return voevent_record(data)
    if len(data) > limits.YAML_BYTES:
        raise limits.too_large("the YAML", limits.YAML_BYTES)
    if (section := _ALERT_SECTION.search(text)) is None:
        raise InputError("it has no section ALERT, as gocart's meta.yaml does")
    return _load_yaml(section[1])


def parse_notice(record: Any) -> SavedNotice:
    """Read such a record. A retraction keeps its time, to withdraw maps under other names."""
    arrival = parse_record(record, needs_time=False)
    alert = arrival.alert
    with suppress(InputError, KeyError, TypeError):
        alert = replace(alert, time=parse_event_time(str(record["event"]["time"])))
    for name in dated_names(alert.event_id):
        if alert.time and not name.fits(alert.time):
            raise InputError(f"it is named {name}, but its event's time is {alert.time:%F %T}")
    return SavedNotice(**vars(replace(arrival, alert=alert)))


def _load_yaml(text: str) -> Any:
    loader, depth = getattr(yaml, "CSafeLoader", yaml.SafeLoader), 0
    try:
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            # Aliases can expand without bound, and no alert has one.
            if depth > limits.JSON_DEPTH or isinstance(event, yaml.AliasEvent):
                raise ValueError(
                    f"it has aliases, or passes the limit of {limits.JSON_DEPTH} levels"
                )
        return yaml.load(text, loader)
    except Exception as error:  # Beside its own errors, PyYAML passes on those of int and date.
        raise InputError(f"the YAML cannot be read: {' '.join(str(error).split()):.200}") from error
