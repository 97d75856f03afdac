"""The two encodings of an alert, JSON and Avro, decoded within limits."""

import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

from lenspair.common.text import decode
from lenspair.errors import InputError
from lenspair.formats import limits
from lenspair.formats.sniffing import describe_foreign

AVRO_MAGIC = b"Obj\x01"

_AVRO_SYNC_BYTES = 16


def decode_records(data: bytes) -> list[Any]:
    """Return the records in one message: usually a single one."""
    if len(data) > limits.ALERT_BYTES:
        raise limits.too_large("the alert", limits.ALERT_BYTES)
    data = limits.gunzip(data, limits.ALERT_BYTES)
    if data.startswith(AVRO_MAGIC):
        documents = _decode_avro(data)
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


def decode_json(text: str) -> Any:
    """Parse one JSON document."""
    too_deep = InputError(f"the JSON is nested deeper than the limit of {limits.JSON_DEPTH}")
    if text.count(",") > limits.JSON_VALUES:
        raise InputError(f"the JSON has more values than the limit of {limits.JSON_VALUES:,}")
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


def avro_containers(stream: IO[bytes]) -> Iterator[bytes]:
    """Split saved Avro messages. ``hop subscribe`` writes each as a container and a newline."""
    data = b""
    while data := data + stream.read(limits.ALERT_BYTES + 1 - len(data)):
        end, following = _container_end(data)
        if end > limits.ALERT_BYTES:
            raise limits.too_large("the alert", limits.ALERT_BYTES)
        yield data[:end]
        data = data[following:]


def _container_end(data: bytes) -> tuple[int, int]:
    """Find where the first container ends, and where the next begins."""
    import fastavro

    with suppress(Exception):  # Decoding will name the damage.
        header = io.BytesIO(data)
        fastavro.reader(header)
        # The header and every block end with the container's own random marker.
        at = header.tell() - _AVRO_SYNC_BYTES
        marker = re.escape(data[at : header.tell()])
        if match := re.compile(rb"(%s)\s*(?=%s|\Z)" % (marker, AVRO_MAGIC)).search(data, at):
            return match.end(1), match.end()
    end = data.find(b"\n" + AVRO_MAGIC)
    return (end, end + 1) if end >= 0 else (len(data), len(data))


def _decode_avro(data: bytes) -> list[Any]:
    import fastavro

    try:
        stream = io.BytesIO(data)
        codec = fastavro.reader(stream).codec
        if codec not in ("null", "deflate"):
            raise InputError(f"the Avro codec {codec!r} is not supported; use null or deflate")
        _check_avro_blocks(stream, compressed=codec == "deflate")
        return list(fastavro.reader(io.BytesIO(data)))
    except InputError:
        raise
    except Exception as error:  # fastavro has no error type of its own for damaged input.
        raise InputError(f"the Avro data is cut off or damaged ({error!r:.100})") from error


def _check_avro_blocks(stream: io.BytesIO, *, compressed: bool) -> None:
    """Measure the blocks before fastavro inflates them, which it would do without limit."""
    from fastavro import schemaless_reader

    room, records = limits.ALERT_MAP_BYTES, 0
    while stream.tell() < len(stream.getbuffer()):
        count: Any = schemaless_reader(stream, "long")
        block: Any = schemaless_reader(stream, "bytes")
        stream.read(_AVRO_SYNC_BYTES)
        records += abs(count)
        room -= len(zlib.decompressobj(-15).decompress(block, room + 1) if compressed else block)
        if room < 0 or records > limits.JSON_VALUES:
            raise limits.too_large("the decompressed Avro data", limits.ALERT_MAP_BYTES)
