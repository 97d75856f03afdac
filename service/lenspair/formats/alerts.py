"""The ``igwn.gwalert`` record.

Real alerts stray from their published schema, so only the fields that decide an event's state
are required. The rest are kept if they make sense and dropped if not.
"""

import base64
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any
from urllib.parse import unquote

import pybase64

from lenspair.common.text import printable
from lenspair.common.times import parse_event_time
from lenspair.errors import InputError
from lenspair.events.alert import (
    Alert,
    AlertType,
    Arrival,
    Details,
    MapKind,
    MassBins,
    as_test_id,
    check_event_id,
    detector_names,
    is_mock,
    summarize,
)
from lenspair.formats.encodings import decode_records
from lenspair.formats.names import other_name
from lenspair.formats.provenance import FitsMap
from lenspair.formats.skymaps import parse_skymap

_TYPES = {kind.value: kind for kind in AlertType if kind != AlertType.MAP}
# The words that later steps act on, as the schema spells them.
_KEYWORDS = ("BNS", "NSBH", "BBH", "MassGap", "Terrestrial", "CBC", "Burst", "EarlyWarning", "MDC")
_SPELLINGS = {word.lower(): word for word in _KEYWORDS}
_LONGEST_LABEL = 200
_MOST_EDGES = 1001


def parse_message(data: bytes) -> list[Arrival]:
    """Read the alerts in one JSON or Avro message."""
    return [parse_record(record) for record in decode_records(data)]


def parse_record(record: Any, *, needs_time: bool = True) -> Arrival:
    """Read one decoded alert, and its map if it has one. A test alert gets a test event's id."""
    event_id = _event_id(record)
    kind = _alert_type(record.get("alert_type"))
    created = _time(record, "time_created")
    if kind == AlertType.RETRACTION:
        return Arrival(Alert(event_id, kind, created))
    event = record.get("event")
    if not isinstance(event, dict):
        raise InputError(f"the {kind} alert of {event_id} has no event")
    time = _time(event, "time") if needs_time or event.get("time") else None
    details = parse_details(event)
    alert = Alert(
        event_id=as_test_id(event_id) if details.search == "MDC" else event_id,
        type=kind,
        created=created,
        time=time,
        significant=_significance(event.get("significant")),
        detectors=detector_names(str(event.get("instruments") or "")),
        details=details,
        origin=_map_file(record) or None,
    )
    bins = parse_mass_bins(given := event.get("mchirp_source"))
    arrival = Arrival(alert, mass_bins=bins, has_unusable_bins=not (bins or states_no_mass(given)))
    found = _localization(event.get("skymap"))
    return with_map(arrival, found) if found else arrival


def with_map(arrival: Arrival, found: FitsMap, file_name: str = "") -> Arrival:
    """Put a map into its alert, whether it came inside that or in a file of its own."""
    alert, header = arrival.alert, found.header
    event_id = as_test_id(alert.event_id) if is_mock(header.name or "") else alert.event_id
    # AMPLFI and oLIB make maps from samples too, and only they can be so quick.
    is_early = alert.type in (AlertType.EARLYWARNING, AlertType.PRELIMINARY)
    is_sampler = str(alert.details.pipeline).lower() in ("aframe", "olib")
    if header.kind == MapKind.PE and (is_early or (is_sampler and alert.type != AlertType.UPDATE)):
        found = replace(found, header=replace(header, kind=MapKind.SEARCH))
    alert = replace(
        alert,
        event_id=event_id,
        detectors=alert.detectors or header.detectors,
        map=summarize(found.named(alert.origin or "")),
        map_name=other_name(header.name, event_id, alert.time) if alert.time else None,
        origin=alert.origin or printable(file_name) or None,
    )
    return replace(arrival, alert=alert, skymap=found.skymap)


def parse_details(event: Mapping[str, Any]) -> Details:
    """Keep what is usable of the search pipeline's report."""
    return Details(
        far_hz=_number(event.get("far")),
        group=_label(event.get("group")),
        pipeline=_label(event.get("pipeline")),
        search=_label(event.get("search")),
        classification=parse_probabilities(event.get("classification")),
        properties=parse_probabilities(event.get("properties")),
    )


def parse_mass_bins(document: Any) -> MassBins | None:
    """Read ``{bin_edges, probabilities}``; None if it is anything else."""
    try:
        edges = tuple(map(float, document["bin_edges"]))
        given = [math.nan if each is None else float(each) for each in document["probabilities"]]
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    probabilities = tuple(0.0 if math.isnan(each) else each for each in given)
    usable = (
        len(edges) == len(probabilities) + 1 <= _MOST_EDGES
        # A NaN can be taken for zero only if the other bins hold everything.
        and (sum(probabilities) > 0.99 or not any(map(math.isnan, given)))
        and all(0 < low < high < 1e6 for low, high in pairwise(edges))
        and all(0 <= probability <= 1 for probability in probabilities)
        and any(probabilities)
    )
    return MassBins(edges, probabilities) if usable else None


def states_no_mass(document: Any) -> bool:
    """Tell whether bins are empty on purpose, as when cWB's estimate lies outside them all."""
    shares = document.get("probabilities", document) if isinstance(document, dict) else document
    if isinstance(shares, list):
        return all(str(each).lower() in ("nan", "none", "0", "0.0") for each in shares)
    return not shares


def parse_probabilities(value: Any) -> dict[str, float]:
    """Keep the entries of an object that are numbers."""
    entries = value.items() if isinstance(value, dict) else ()
    numbers = {_label(name): _number(number) for name, number in entries}
    return {name: number for name, number in numbers.items() if name and number is not None}


def _event_id(record: Any) -> str:
    """Take the id as it is stated, or else from the link to the event's page."""
    name = record.get("superevent_id") if isinstance(record, dict) else None
    if isinstance(name, str) and name.strip():
        return check_event_id(name.strip())
    if page := re.search(r"/superevents/([^/]+)", _link(record, "gracedb")):
        return check_event_id(page[1])
    raise InputError("it has no superevent_id, so it is no igwn.gwalert alert")


def _map_file(record: Mapping[str, Any]) -> str:
    """Name the map's file in GraceDB. Newer alerts only link to it."""
    linked = unquote(_link(record, "skymap").partition("?")[0].rpartition("/")[2])
    return _label(record["event"].get("skymap_filename")) or _label(linked) or ""


def _link(record: Any, name: str) -> str:
    urls = record.get("urls") if isinstance(record, dict) else None
    link = urls.get(name) if isinstance(urls, dict) else None
    return link if isinstance(link, str) else ""


def _alert_type(value: Any) -> AlertType:
    name = re.sub(r"[\s_-]", "", str(value)).upper()
    if name not in _TYPES:
        raise InputError(f"alert_type is {value!r:.40}, not one of {', '.join(_TYPES)}")
    return _TYPES[name]


def _time(record: Mapping[str, Any], key: str) -> datetime:
    if record.get(key) is None:
        raise InputError(f"the alert has no {key}")
    try:
        return parse_event_time(str(record[key]))
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def _significance(value: Any) -> bool:
    # The flag came with low-significance alerts; all before it were significant.
    word = str(value).strip().lower()
    if word not in ("none", "true", "1", "false", "0"):
        raise InputError(f"significant is {value!r:.40}, not true or false")
    return word not in ("false", "0")


def _localization(value: Any) -> FitsMap | None:
    if value is None or value in ("", b""):
        return None
    if not isinstance(value, str | bytes):
        raise InputError("event.skymap is neither base64 text nor bytes")
    try:
        data = _from_base64(value) if isinstance(value, str) else value
    except ValueError as error:
        raise InputError(f"event.skymap is cut off or not base64 ({error})") from error
    try:
        return parse_skymap(data)
    except InputError as error:
        raise InputError(f"event.skymap: {error}") from error


def _from_base64(text: str) -> bytes:
    try:
        return pybase64.b64decode(text, validate=True)
    except ValueError:  # Line breaks and the like need the slower, forgiving decoder.
        return base64.b64decode(text)


def _label(value: Any) -> str | None:
    if not isinstance(value, str):
        return None
    text = printable(value[:_LONGEST_LABEL]).strip()
    return _SPELLINGS.get(text.lower(), text)


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
