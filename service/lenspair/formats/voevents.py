"""LIGO/Virgo's notices as VOEvents, which link to a map and do not hold one."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree

from lenspair.common.text import decode
from lenspair.common.times import parse_event_time
from lenspair.errors import ForeignFileError, InputError
from lenspair.events.alert import as_test_id
from lenspair.formats import limits
from lenspair.formats.alerts import parse_probabilities


@dataclass(frozen=True)
class Notice:
    """What a VOEvent adds to GraceDB's listing; any of it may be missing."""

    created: datetime | None
    map_file: str | None
    classification: dict[str, float]
    properties: dict[str, float]


def parse_voevent(data: bytes) -> Notice:
    """Read a LIGO/Virgo VOEvent."""
    root = _root(data)
    link = _group(root, "GW_SKYMAP").get("skymap_fits")
    return Notice(
        created=_created(root),
        map_file=unquote(link.rpartition("/")[2]) if link else None,
        classification=parse_probabilities(_group(root, "Classification")),
        properties=parse_probabilities(_group(root, "Properties")),
    )


def voevent_record(data: bytes) -> dict[str, Any]:
    """Restate a VOEvent as an ``igwn.gwalert`` record without a map."""
    root = _root(data)
    said = {name.lower(): value for name, value in _parameters(root.find("{*}What")).items()}
    name = said.get("graceid")
    if not name:
        raise ForeignFileError("it is a VOEvent without a GraceID, perhaps another observatory's")
    if root.get("role", "").strip().lower() == "test" or said.get("hardwareinj") == "1":
        name = as_test_id(name)
    event: dict[str, Any] = {
        key: said.get(key)
        for key in ("far", "significant", "instruments", "group", "pipeline", "search")
    }
    event["time"] = root.findtext("{*}WhereWhen//{*}ISOTime")
    event |= {kind.lower(): _group(root, kind) for kind in ("Classification", "Properties")}
    return {
        "superevent_id": name,
        "alert_type": "RETRACTION" if said.get("retraction") == "1" else said.get("alerttype"),
        "time_created": root.findtext("{*}Who/{*}Date"),
        "event": event,
        "urls": {"skymap": _group(root, "GW_SKYMAP").get("skymap_fits")},
    }


def _root(data: bytes) -> ElementTree.Element:
    if len(data) > limits.SIDECAR_BYTES:
        raise limits.too_large("the VOEvent", limits.SIDECAR_BYTES)
    text = decode(data, errors="replace")
    # Entities, which can expand without bound, need a DOCTYPE. No VOEvent has one.
    if "<!DOCTYPE" in text or "VOEvent" not in text:
        raise InputError("it is not a VOEvent")
    try:
        return ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"the VOEvent is cut off or invalid: {error}") from error


def _parameters(parent: ElementTree.Element | None) -> dict[str, str]:
    return {
        each.get("name", "").strip(): each.get("value", each.findtext("{*}Value", "")).strip()
        for each in (() if parent is None else parent.iterfind("{*}Param"))
    }


def _group(root: ElementTree.Element, kind: str) -> dict[str, str]:
    groups = [g for g in root.iterfind(".//{*}Group") if kind in (g.get("type"), g.get("name"))]
    return {name: value for group in groups for name, value in _parameters(group).items()}


def _created(root: ElementTree.Element) -> datetime | None:
    try:
        return parse_event_time(root.findtext("{*}Who/{*}Date", ""))
    except InputError:
        return None
