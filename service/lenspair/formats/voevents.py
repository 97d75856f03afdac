"""O3's notices, VOEvents, which link to a map and do not hold one."""

from dataclasses import dataclass
from datetime import datetime
from urllib.parse import unquote
from xml.etree import ElementTree

from lenspair.common.text import decode
from lenspair.common.times import parse_event_time
from lenspair.errors import InputError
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
    if len(data) > limits.SIDECAR_BYTES:
        raise limits.too_large("the VOEvent", limits.SIDECAR_BYTES)
    text = decode(data, errors="replace")
    # Entities, which can expand without bound, need a DOCTYPE. No VOEvent has one.
    if "<!DOCTYPE" in text or "VOEvent" not in text:
        raise InputError("it is not a VOEvent")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"the VOEvent is cut off or invalid: {error}") from error
    link = _group(root, "GW_SKYMAP").get("skymap_fits")
    return Notice(
        created=_created(root),
        map_file=unquote(link.rpartition("/")[2]) if link else None,
        classification=parse_probabilities(_group(root, "Classification")),
        properties=parse_probabilities(_group(root, "Properties")),
    )


def _group(root: ElementTree.Element, kind: str) -> dict[str, str]:
    groups = [g for g in root.iterfind(".//{*}Group") if kind in (g.get("type"), g.get("name"))]
    parameters = (each for group in groups for each in group.iterfind("{*}Param"))
    return {each.get("name", ""): each.get("value", "") for each in parameters}


def _created(root: ElementTree.Element) -> datetime | None:
    try:
        return parse_event_time(root.findtext("{*}Who/{*}Date", ""))
    except InputError:
        return None
