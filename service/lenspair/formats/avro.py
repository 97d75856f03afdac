"""Avro containers. fastavro sets no limits, so each is measured before it is decoded."""

import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

from lenspair.errors import InputError
from lenspair.formats import limits

AVRO_MAGIC = b"Obj\x01"

_SYNC_BYTES = 16
_WIDTHS = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_PRIMITIVES = {*_WIDTHS, "int", "long", "bytes", "string"}
_NEXT = re.compile(rb"\s*(?=%s|\Z)" % AVRO_MAGIC)


def avro_containers(stream: IO[bytes]) -> Iterator[bytes]:
    """Split saved Avro messages. ``hop subscribe`` writes each as a container and a newline."""
    data, start, more = b"", 0, True
    while True:
        if more and len(data) - start <= limits.ALERT_BYTES:
            data, start = data[start:] + (added := stream.read(limits.ALERT_BYTES + 1)), 0
            more = bool(added)
        if start == len(data):
            return
        end, following = _container_end(data, start)
        if end - start > limits.ALERT_BYTES:
            raise limits.too_large("the alert", limits.ALERT_BYTES)
        yield data[start:end]
        start = following


def decode_avro(data: bytes) -> list[Any]:
    """Return the records in one container."""
    import fastavro

    try:
        _measure(data)
        return list(fastavro.reader(io.BytesIO(data)))
    except InputError:
        raise
    except Exception as error:  # fastavro has no error type of its own for damaged input.
        raise InputError(f"the Avro data is cut off or damaged ({error!r:.100})") from error


def _header(data: bytes, start: int = 0) -> tuple[Any, int]:
    """Return a reader that knows a container's schema and codec, and where its blocks begin."""
    import fastavro

    stream = io.BytesIO(data[start : start + limits.AVRO_HEADER_BYTES])
    return fastavro.reader(stream), start + stream.tell()


def _container_end(data: bytes, start: int) -> tuple[int, int]:
    """Find where a container ends, and where the next begins."""
    with suppress(Exception):  # Decoding will name the damage.
        # The header and every block end with the container's own random marker.
        end = _header(data, start)[1]
        marker = data[end - _SYNC_BYTES : end]
        for _ in range(limits.JSON_VALUES):
            if following := _NEXT.match(data, end):
                return end, following.end()
            end = data.index(marker, end) + _SYNC_BYTES
    end = data.find(b"\n" + AVRO_MAGIC, start)
    return (end, end + 1) if end >= 0 else (len(data), len(data))


def _measure(data: bytes) -> None:
    from fastavro import parse_schema

    reader, blocks_at = _header(data)
    if reader.codec not in ("null", "deflate"):
        raise InputError(
            f"the Avro codec {reader.codec!r:.40} is not supported; use null or deflate"
        )
    counter, room = _ValueCounter(), limits.ALERT_MAP_BYTES
    schema = parse_schema(json.loads(reader.metadata["avro.schema"]), counter.named)
    stream = io.BytesIO(data)
    stream.seek(blocks_at)
    while stream.tell() < len(data):
        counter.count()
        records, block = _long(stream), stream.read(_size(stream))
        stream.read(_SYNC_BYTES)
        if reader.codec == "deflate":
            block = zlib.decompressobj(-15).decompress(block, room + 1)
        if (room := room - len(block)) < 0:
            raise limits.too_large("the decompressed Avro data", limits.ALERT_MAP_BYTES)
        values = io.BytesIO(block)
        for _ in range(records):
            counter.skip(values, schema, 0)


class _ValueCounter:
    """Steps over values without building them. Sizes are no guide: a null takes no bytes."""

    def __init__(self) -> None:
        self.named: dict[str, Any] = {}
        self._values = 0

    def count(self) -> None:
        self._values += 1
        if self._values > limits.JSON_VALUES:
            raise InputError(f"the Avro has more values than the limit of {limits.JSON_VALUES:,}")

    def skip(self, stream: IO[bytes], schema: Any, depth: int) -> None:
        self.count()
        if depth > limits.JSON_DEPTH:
            raise InputError(f"the Avro is nested deeper than the limit of {limits.JSON_DEPTH}")
        if isinstance(schema, list):
            return self.skip(stream, schema[_size(stream)], depth + 1)
        if isinstance(schema, str):
            schema = {"type": schema} if schema in _PRIMITIVES else self.named[schema]
        if schema.get("logicalType") == "decimal":  # It takes quadratic time to convert.
            raise InputError("the Avro holds a decimal, which no alert does")
        match kind := schema["type"]:
            case "record" | "error":
                for field in schema["fields"]:
                    self.skip(stream, field["type"], depth + 1)
            case "array" | "map":
                parts = [schema["items"]] if kind == "array" else ["string", schema["values"]]
                while count := _long(stream):
                    if count < 0:  # The block's size follows.
                        _long(stream)
                    for part in (part for _ in range(abs(count)) for part in parts):
                        self.skip(stream, part, depth + 1)
            case "int" | "long" | "enum":
                _long(stream)
            case "bytes" | "string":
                stream.seek(_size(stream), io.SEEK_CUR)
            case _:
                stream.seek(schema["size"] if kind == "fixed" else _WIDTHS[kind], io.SEEK_CUR)
        return None


def _long(stream: IO[bytes]) -> int:
    zigzag = 0
    for shift in range(0, 64, 7):
        if not (byte := stream.read(1)):
            raise EOFError
        zigzag |= (byte[0] & 127) << shift
        if byte[0] < 128 and zigzag < 2**64:
            return (zigzag >> 1) ^ -(zigzag & 1)
    raise ValueError("a number is too long")


def _size(stream: IO[bytes]) -> int:
    if (size := _long(stream)) < 0:
        raise ValueError("a size is negative")
    return size
