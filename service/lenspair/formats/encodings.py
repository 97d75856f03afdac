"""The two encodings of an alert, JSON and Avro, decoded within limits."""

import io
import json
from typing import Any

from lenspair.common.text import decode
from lenspair.errors import InputError
from lenspair.formats import limits
from lenspair.formats.avro import AVRO_MAGIC, decode_avro
from lenspair.formats.sniffing import describe_foreign
from lenspair.formats.streams import read_within


def decode_records(data: bytes) -> list[Any]:
    """Return the records in one message: usually a single one."""
    data = read_within(io.BytesIO(data), limits.ALERT_BYTES, "the alert")
    if data.startswith(AVRO_MAGIC):
        documents = decode_avro(data)
    elif looks_like_json(data[:2048]):
        documents = [decode_json(decode(data))]
    else:
        raise InputError(describe_foreign(data[:2048], "a JSON or Avro alert"))
    records = [record for document in documents for record in as_records(document)]
    if not records:
        raise InputError("it holds no alert")
    return records


def as_records(document: Any) -> list[Any]:
    """Accept a list of alerts wherever one alert is."""
    return document if isinstance(document, list) else [document]


def looks_like_json(start: bytes) -> bool:
    """Tell whether text opens an object or an array."""
    return decode(start, errors="replace").lstrip().startswith(("{", "["))


def decode_json(text: str, most_values: int = limits.JSON_VALUES) -> Any:
    """Parse one JSON document."""
    too_deep = InputError(f"the JSON is nested deeper than the limit of {limits.JSON_DEPTH}")
    if text.count(",") > most_values:
        raise InputError(f"the JSON has more values than the limit of {most_values:,}")
    try:
        document = json.loads(text, strict=False)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        cut_off = not text.rstrip().endswith(("}", "]"))
        raise InputError(f"the JSON is {'cut off' if cut_off else 'invalid'}: {error}") from error
    level = [document]
    for _ in range(limits.JSON_DEPTH + 1):
        containers = [value for value in level if isinstance(value, dict | list)]
        if not containers:
            return document
        level = [v for c in containers for v in (c.values() if isinstance(c, dict) else c)]
    raise too_deep
